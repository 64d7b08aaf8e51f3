package paper

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
)

// spsa follows Spall's 1998 guidelines with the paper's gains. It evaluates
// only its probes, never the iterate itself.
func spsa(r *run) {
	gain, stability := cmp.Or(r.Step, 0.16), r.Budget/10
	firstWidth := cmp.Or(r.DifferenceStep, 0.01)
	signs, lastSound := make([]float64, r.Dim), slices.Clone(r.x)
	for k := 1.0; r.Running(); k++ {
		for i := range signs {
			signs[i] = dense.RandomSign(r.Rand)
		}
		width := firstWidth / math.Pow(k, 0.101)
		values := r.Values(history.HF, 2, func(i int, point []float64) {
			floats.AddScaledTo(point, r.x, float64(1-2*i)*width, signs)
		})
		rise := values[0] - values[1]
		if dense.Failed(rise) {
			floats.Add(r.x, lastSound)
			floats.Scale(0.5, r.x)
			continue
		}
		copy(lastSound, r.x)
		floats.AddScaled(r.x, -gain/math.Pow(stability+k, 0.602)*dense.Ratio(rise, 2*width), signs)
		r.Clip(r.x)
		if !dense.IsFinite(r.x) {
			copy(r.x, lastSound)
		}
	}
}
