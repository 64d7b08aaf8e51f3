package attack

import (
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/run/results"
)

const tinyModels = "../../nn/vision/testdata/"

// run returns the result of a job with the default method, and its notices.
func run(t *testing.T, config Config, options job.Options, budget float64) (*results.Document, string) {
	t.Helper()
	var notices strings.Builder
	search, _ := config.Defaults()
	search.Budget = budget
	options.Methods, options.Notice = append(options.Methods, search), func(notice string) { notices.WriteString(notice + "\n") }
	result, err := Run(t.Context(), options, config)
	if err != nil {
		t.Fatal(err)
	}
	return result.Document, notices.String()
}

// brightness says class 1 where the mean pixel is above a half.
type brightness struct {
	mu    sync.Mutex
	calls int
	alter func(scores []float32)
}

func (*brightness) Shape() datasets.ImageShape {
	return datasets.ImageShape{Channels: 1, Height: 2, Width: 2}
}
func (*brightness) Classes() int { return 2 }

func (b *brightness) Scores(_ context.Context, pixels, scores []float32) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	for image := range slices.Chunk(pixels, 4) {
		scores[0], scores[1] = 20, 10*(image[0]+image[1]+image[2]+image[3])
		b.alter(scores[:2])
		b.calls, scores = b.calls+1, scores[2:]
	}
	return nil
}

func ownConfig(alter func([]float32)) (Config, *brightness) {
	model := &brightness{alter: alter}
	config := Config{Settings: attacks.Settings{Eps: 51.0 / 255}, LFModel: NoSurrogate}
	config.Model.Own = &imagemodel.Own{ImageClassifier: model, Name: "brightness"}
	config.Own, _ = datasets.NewImages(model.Shape(), slices.Concat(slices.Repeat([]float32{0.2}, 4), slices.Repeat([]float32{0.48}, 4)), nil)
	return config, model
}

func TestPoorScoresGetANoticeAndRepeats(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for notice, alter := range map[string]func([]float32){
		"":                  func([]float32) {},
		"different answers": func(s []float32) { s[0] += 0.01 * rng.Float32() },
		"one-hot": func(s []float32) {
			if s[1] > s[0] {
				s[0], s[1] = 0, 1
			} else {
				s[0], s[1] = 1, 0
			}
		},
	} {
		config, model := ownConfig(alter)
		options := job.Options{Out: t.TempDir(), Resume: true}
		for _, budget := range []float64{5, 100} {
			document, notices := run(t, config, options, budget)
			if !strings.Contains(notices, notice) || (notice == "") != (notices == "") || (notice == "") != (document.Problem.Repeats == 0) {
				t.Errorf("want %q; got %q and %d repeats", notice, notices, document.Problem.Repeats)
			}
			far, near := document.Runs[0], document.Runs[1]
			if far.HFEvals+near.HFEvals != model.calls || far.HFEvals != int(budget) || far.Success {
				t.Errorf("%q: %d calls for %d and %d queries", notice, model.calls, far.HFEvals, near.HFEvals)
			}
			if budget == 100 && (!near.Success || *near.QueriesToSuccess < 2+document.Problem.Repeats) {
				t.Errorf("%q: success is %v after %d queries", notice, near.Success, near.HFEvals)
			}
		}
	}
}

func TestAnEpsBetweenLevelsGetsANotice(t *testing.T) {
	for eps, levels := range map[float64]int{0.031: 7, 0.03137: 7, 8.0 / 255: 8, 0.0314: 8} {
		config, _ := ownConfig(func([]float32) {})
		config.Settings.Eps = eps
		if document, notices := run(t, config, job.Options{}, 2); document.Problem.Levels != levels || strings.Contains(notices, "--eps 8/255") != (levels == 7) {
			t.Errorf("eps %v: %d levels, and %q", eps, document.Problem.Levels, notices)
		}
	}
}

func TestSurrogatesOfOtherSizesAreFreeAndASuccessHoldsWhenSaved(t *testing.T) {
	config := Config{Settings: attacks.Settings{Eps: 0.5}, LFModel: tinyModels + "resnet, " + tinyModels + "vit", NoPixels: true}
	config.Model.File, config.Image = tinyModels+"vit", tinyModels+"picture.png"
	out := t.TempDir()
	document, _ := run(t, config, job.Options{Out: out}, 200)
	got := document.Runs[0]
	if !got.Success || got.LFEvals == 0 || got.Cost != float64(got.HFEvals) || got.Adversarial != nil || document.Problem.Agreement == nil {
		t.Fatalf("got %+v, %+v", got, got.AttackRun)
	}
	config.Image = filepath.Join(out, got.File)
	if saved, err := imagemodel.Classify(t.Context(), config.Source); err != nil || saved.Results[0].Label != got.Predicted {
		t.Errorf("the saved image gives %+v, %v; the run says %d", saved, err, got.Predicted)
	}
	if page, err := os.ReadFile(filepath.Join(out, "report.html")); err != nil || !strings.Contains(string(page), "data:image/png") {
		t.Errorf("the report shows no picture (%v)", err)
	}
}

func TestDistillingOnTheAttackedImagesIsSaid(t *testing.T) {
	t.Setenv("BFML_CACHE", t.TempDir())
	config := Config{Settings: attacks.Settings{Eps: 0.2}}
	config.Model.File, config.Own = imagemodel.BuiltInLF, datasets.MNISTTest().Select([]int{0, 1})
	if document, notices := run(t, config, job.Options{}, 2); document.Problem.LFModel != nil || !strings.Contains(notices, "No surrogate") {
		t.Errorf("two images: %q", notices)
	}
	config.DistillQueries = 4
	if document, notices := run(t, config, job.Options{}, 2); document.Problem.Agreement == nil || !strings.Contains(notices, "images that it helps to attack") {
		t.Errorf("when asked for: %q", notices)
	}
}
