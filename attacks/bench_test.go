package attacks

import (
	"context"
	"fmt"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
	"github.com/bfml/bfml/weights"
)

// measure reports the time of a query, and how much of it lies outside the models.
func measure(b *testing.B, problem Problem, settings Settings) {
	b.ReportAllocs()
	var queries, inClassifier, inSurrogate float64
	for b.Loop() {
		result, err := Run(b.Context(), problem, settings)
		if err != nil {
			b.Fatal(err)
		}
		queries, inClassifier, inSurrogate = queries+float64(result.Queries), inClassifier+result.QueryTime.Seconds(), inSurrogate+result.SurrogateTime.Seconds()
	}
	b.ReportMetric(queries/b.Elapsed().Seconds(), "queries/s")
	b.ReportMetric(1e6*inClassifier/queries, "model-µs/query")
	b.ReportMetric(1e6*inSurrogate/queries, "surrogate-µs/query")
	b.ReportMetric(1e6*(b.Elapsed().Seconds()-inClassifier-inSurrogate)/queries, "own-µs/query")
}

func BenchmarkDefaultAttack(b *testing.B) {
	classifier, err := models.ParseCNN("hf", weights.MNISTHF())
	if err != nil {
		b.Fatal(err)
	}
	surrogate, err := models.ParseCNN("lf", weights.MNISTLF())
	if err != nil {
		b.Fatal(err)
	}
	problem := Problem{Classifier: classifier, Image: datasets.MNISTTest().Pixels(0), Label: 7, Surrogate: surrogate, SurrogateCost: 1 / 118.8}
	measure(b, problem, Settings{Search: optim.Settings{Budget: 2000, Seed: 1}})
}

// unmoved is a classifier that takes no time and never flips.
type unmoved struct{ shape datasets.ImageShape }

func (u unmoved) Shape() datasets.ImageShape { return u.shape }
func (unmoved) Classes() int                 { return 2 }

func (unmoved) Scores(_ context.Context, pixels, scores []float32) error {
	scores[0], scores[1] = 2, pixels[len(pixels)/2]
	return nil
}

func BenchmarkSquaresOwnWork(b *testing.B) {
	for _, side := range []int{32, 224} {
		b.Run(fmt.Sprint(side), func(b *testing.B) {
			problem, _ := linearProblem(datasets.ImageShape{Channels: 3, Height: side, Width: side}, 1)
			problem.Classifier, problem.Surrogate = unmoved{problem.Classifier.Shape()}, nil
			measure(b, problem, Settings{Eps: 8.0 / 255, Search: optim.Settings{Method: Square, Budget: 1000}})
		})
	}
}
