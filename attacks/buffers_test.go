//go:build !race

package attacks

import (
	"context"
	"fmt"
	"runtime"
	"testing"

	"github.com/bfml/bfml/optim"
)

// frugal is a linear classifier that allocates nothing, and notes the allocations made between two of its answers.
type frugal struct {
	*linear
	answers, from, to int
	before, after     runtime.MemStats
}

func (f *frugal) Scores(_ context.Context, pixels, scores []float32) error {
	size, classes := f.shape.Size(), f.Classes()
	for image := range len(pixels) / size {
		for class, weights := range f.weights {
			logit := f.bias[class]
			for i, w := range weights {
				logit += w * float64(pixels[image*size+i])
			}
			scores[image*classes+class] = float32(logit)
		}
		switch f.answers++; f.answers {
		case f.from:
			runtime.ReadMemStats(&f.before)
		case f.to:
			runtime.ReadMemStats(&f.after)
		}
	}
	return nil
}

func TestAQueryAllocatesNothing(t *testing.T) {
	// The warm-up is long enough to fill a belief.
	const warmUp, counted = 500, 2000
	check := func(method optim.Method, settings Settings) {
		t.Run(fmt.Sprint(method, " ", settings.Norm, " ", settings.Eps), func(t *testing.T) {
			problem, model := linearProblem(smallShape, 1)
			classifier := &frugal{linear: model, from: warmUp, to: warmUp + counted}
			problem.Classifier, problem.Surrogate = classifier, &frugal{linear: problem.Surrogate.(*linear)}
			settings.Search = optim.Settings{Method: method, Budget: 2 * (warmUp + counted)}
			mustRun(t, problem, settings)
			if classifier.answers < classifier.to {
				t.Fatalf("the attack ended after %d queries", classifier.answers)
			}
			// The trace grows now and then, and a restart of auto takes a few slices.
			if allocations := classifier.after.Mallocs - classifier.before.Mallocs; allocations > counted/10 {
				t.Errorf("%d allocations in %d queries", allocations, counted)
			}
		})
	}
	for _, method := range append(optim.PaperMethods(), optim.Auto, Square) {
		// These balls are too small for a success.
		check(method, Settings{Norm: Linf, Eps: 0.01})
		check(method, Settings{Norm: L2, Eps: 0.05})
	}
	// This one flips early, and spends the rest on shrinking.
	check(optim.BFSSD, Settings{Norm: L2})
}
