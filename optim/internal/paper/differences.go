package paper

import (
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
)

// stepRule is what the paper's methods have seen of HF's precision. They pay for no measurement of it.
type stepRule struct {
	probed    bool    // some probe has shown what HF's values look like
	flatRun   int     // coordinates in a row that HF did not react to
	stepFloor float64 // relative step that flat probes have forced
}

// slopesAlong sets slopes to HF's derivatives at x along orthonormal directions.
func (r *run) slopesAlong(directions [][]float64, slopes []float64) {
	r.withDifferenceStep(func(h float64) (flat bool) {
		r.probe.Step = h
		found, flat := r.probe.Slopes(r.History, history.Point{X: r.x, Value: r.fx, Y: append(r.outputs[:0], r.fx)}, directions)
		copy(slopes, found.Data)
		return flat
	}, slopes, r.Dim)
}

// partials sets slopes to HF's derivatives at x along the coordinates from first on.
func (r *run) partials(first int, slopes []float64) {
	n, count := len(slopes), len(slopes)
	if r.CentralDifferences {
		count *= 2
	}
	r.withDifferenceStep(func(h float64) (flat bool) {
		// The probes ahead come first, and then those behind.
		position := func(k int) float64 {
			j := first + k%n
			if k < n {
				return r.x[j] + r.Inward(r.x, j, h)
			}
			return dense.Clamp(r.x[j]-r.Inward(r.x, j, h), r.Lower[j], r.Upper[j])
		}
		values := r.Values(history.HF, count, func(k int, x []float64) {
			copy(x, r.x)
			x[first+k%n] = position(k)
		})
		for k := range slopes {
			slopes[k] = (values[k] - r.fx) / (position(k) - r.x[first+k])
			if r.CentralDifferences {
				slopes[k] = (values[k] - values[n+k]) / (position(k) - position(n+k))
			}
		}
		return !slices.ContainsFunc(values, func(v float64) bool { return v != r.fx })
	}, slopes, n)
}

// relativeStep balances the rounding error of a difference against its truncation error.
func (r *run) relativeStep() float64 {
	precision := max(r.Precision, dense.Epsilon)
	if r.Precision == 0 && r.probed {
		precision, _ = r.Rounding(history.HF)
	}
	if r.CentralDifferences {
		return max(math.Cbrt(precision), r.stepFloor)
	}
	return max(math.Sqrt(precision), r.stepFloor)
}

// withDifferenceStep calls differences, which fills slopes by moving that many
// coordinates, with a step that suits HF's precision.
func (r *run) withDifferenceStep(differences func(h float64) (flat bool), slopes []float64, coordinates int) {
	defer dense.ZeroFailed(slopes)
	if r.DifferenceStep > 0 {
		differences(r.DifferenceStep)
		return
	}
	scale := max(1, dense.Largest(r.x))
	step := r.relativeStep()
	flat := differences(step * scale)
	r.probed = true
	if wider := r.relativeStep(); wider > 10*step && r.Running() {
		// The values turned out coarser than assumed, so those slopes were rounding noise.
		step, flat = wider, differences(wider*scale)
	}
	r.flatRun += coordinates
	if !flat {
		r.flatRun = 0
	}
	// Single coordinates may well be flat, but not all of them.
	if r.flatRun >= r.Dim {
		if step >= 1 {
			r.OnFlat()
		}
		r.flatRun, r.stepFloor = 0, dense.Clamp(30*step, math.Sqrt(measure.Float32Epsilon), 1)
	}
}
