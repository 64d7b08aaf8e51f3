package attacks

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/datasets"
	"gonum.org/v1/gonum/floats"
)

// linear is a classifier whose smallest perturbations have a closed form.
type linear struct {
	shape   datasets.ImageShape
	weights [][]float64 // by class
	bias    []float64
	softmax bool
}

func (m *linear) Shape() datasets.ImageShape { return m.shape }
func (m *linear) Classes() int               { return len(m.bias) }

func (m *linear) logits(image []float32) []float64 {
	logits := slices.Clone(m.bias)
	for class, weights := range m.weights {
		for i, w := range weights {
			logits[class] += w * float64(image[i])
		}
	}
	return logits
}

func (m *linear) Scores(_ context.Context, pixels, scores []float32) error {
	for image := range slices.Chunk(pixels, m.shape.Size()) {
		logits := m.logits(image)
		for class, score := range logits {
			if m.softmax {
				score = math.Exp(score - floats.LogSumExp(logits))
			}
			scores[class] = float32(score)
		}
		scores = scores[len(logits):]
	}
	return nil
}

func (m *linear) InputGradient(pixels, weights, gradient []float32) {
	clear(gradient)
	for i := range pixels {
		for class, row := range m.weights {
			gradient[i] += weights[i/len(row)*m.Classes()+class] * float32(row[i%len(row)])
		}
	}
}

// distanceTo is the smallest norm that lifts class above class 0, where no pixel meets its range.
func (m *linear) distanceTo(class int, image []float32, norm Norm) float64 {
	logits := m.logits(image)
	dual := map[Norm]float64{L2: 2, Linf: 1}[norm]
	return (logits[0] - logits[class]) / floats.Distance(m.weights[0], m.weights[class], dual)
}

func (m *linear) distance(image []float32, norm Norm) float64 {
	return min(m.distanceTo(1, image, norm), m.distanceTo(2, image, norm))
}

// linearProblem has three classes, a grey 8-bit image of class 0, and a surrogate with noisy weights.
func linearProblem(shape datasets.ImageShape, seed uint64) (Problem, *linear) {
	rng := rand.New(rand.NewPCG(seed, 1))
	image := make([]float32, shape.Size())
	for i := range image {
		image[i] = float32(108+rng.IntN(40)) / 255
	}
	model, student := &linear{shape: shape, bias: make([]float64, 3)}, &linear{shape: shape, bias: make([]float64, 3)}
	for range model.bias {
		row, noisy := make([]float64, len(image)), make([]float64, len(image))
		for i := range row {
			row[i] = rng.NormFloat64()
			noisy[i] = row[i] + 0.7*rng.NormFloat64()
		}
		model.weights, student.weights = append(model.weights, row), append(student.weights, noisy)
	}
	for _, m := range []*linear{model, student} {
		lead := 0.08 * float64(len(image))
		floats.SubTo(m.bias, []float64{lead, 0, -lead / 4}, m.logits(image))
	}
	return Problem{Classifier: model, Image: image, Surrogate: student, SurrogateCost: 0.01}, model
}

var errBroken = errors.New("the classifier broke")

// witness keeps every image that it is shown, and fails once it has seen limit of them.
type witness struct {
	*linear
	seen  [][]float32
	limit int
}

func (w *witness) Scores(ctx context.Context, pixels, scores []float32) error {
	if w.limit > 0 && len(w.seen) >= w.limit {
		return errBroken
	}
	w.seen = slices.AppendSeq(w.seen, slices.Chunk(slices.Clone(pixels), w.shape.Size()))
	return w.linear.Scores(ctx, pixels, scores)
}

func distanceBetween(a, b []float32, norm Norm) float64 {
	difference := make([]float64, len(a))
	for i := range a {
		difference[i] = float64(a[i]) - float64(b[i])
	}
	return floats.Norm(difference, map[Norm]float64{L2: 2, Linf: math.Inf(1)}[norm])
}
