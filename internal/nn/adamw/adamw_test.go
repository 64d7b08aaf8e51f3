package adamw

import (
	"math"
	"slices"
	"testing"
)

// With a constant gradient the corrected moments are g and g², so each step is the rate times g's sign.
func TestConstantGradientFollowsTheClosedForm(t *testing.T) {
	const rate, decay, steps = 0.01, 0.5, 20
	gradient := slices.Repeat([]float32{3, -0.02}, span)
	weights := slices.Repeat([]float32{1}, len(gradient))
	var moments Moments
	for range steps {
		moments.Update(weights, gradient, Step{Rate: rate, WeightDecay: decay, Epsilon: 1e-9})
	}
	kept := math.Pow(1-rate*decay, steps)
	for i, w := range weights {
		if want := kept - math.Copysign((1-kept)/decay, float64(gradient[i])); math.Abs(float64(w)-want) > 1e-5 {
			t.Fatalf("weight %d is %v, not %v", i, w, want)
		}
	}
}
