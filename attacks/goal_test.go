package attacks

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/softmax"
)

func TestLossGradientMatchesDifferences(t *testing.T) {
	logits := []float64{2, -1, 0.5, 1.2}
	for _, g := range []goal{{0, untargeted, Margin}, {0, untargeted, CrossEntropy}, {0, 1, Margin}, {0, 1, CrossEntropy}} {
		want := fd.Gradient(nil, g.loss, logits, &fd.Settings{Formula: fd.Central})
		if got := g.lossGradient(nil, logits); !floats.EqualApprox(got, want, 1e-7) {
			t.Errorf("%+v: got %v, want %v", g, got, want)
		}
	}
}

func TestCrossEntropyOfANearlyCertainClass(t *testing.T) {
	if got, want := softmax.CrossEntropy([]float64{50, 0}, 0), math.Exp(-50); math.Abs(got/want-1) > 1e-12 {
		t.Errorf("got %v, want %v", got, want)
	}
}
