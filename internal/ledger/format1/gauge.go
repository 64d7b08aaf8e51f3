package format1

import (
	"math"
	"math/rand/v2"
	"slices"
)

// gauge is what has been measured about one objective near the current point.
// Every step of Auto follows from it, so none depends on the units of f or x.
type gauge struct {
	run *run
	fid fidelity
	rng *rand.Rand

	measuredNoise float64 // deviation of a value from a smooth function
	curvature     float64 // second derivative along a typical direction
	spacing       float64 // of the points that showed the noise
	// widening is 0 for forward differences. Otherwise they are central, with this many times their step.
	widening float64
}

// noise is the error to expect in a value near f.
func (g *gauge) noise(f float64) float64 {
	precision := g.run.Rounding(g.fid == low) / 10
	if g.fid == high {
		precision = max(precision, g.run.Precision/10)
	}
	return max(g.measuredNoise, max(precision, float64Epsilon)*math.Abs(f), math.SmallestNonzeroFloat64)
}

// resolution is a distance that rounding x does not blur.
func resolution(x []float64) float64 { return max(256*float64Epsilon*norm(x), 1e-140) }

// reach is the distance over which the curvature changes f by about rise.
// It is capped because a slight curvature can underflow to 0.
func (g *gauge) reach(rise float64) float64 { return min(math.Sqrt(rise/g.curvature), runaway) }

// step is the difference step at which noise and curvature spoil a slope equally.
func (g *gauge) step(x []float64, f float64) float64 {
	return max(2*g.reach(g.noise(f)), resolution(x)) * max(g.widening, 1)
}

// slopesAlong measures the slopes at x along unit directions.
func (g *gauge) slopesAlong(x []float64, f float64, directions [][]float64, slopes []float64) {
	h := g.step(x, f)
	g.measureSlopes(slopes, func(which []int, factor float64, central bool, found []float64) {
		chosen := make([][]float64, len(which))
		for k, i := range which {
			chosen[k] = directions[i]
		}
		g.run.directionalDifferences(g.fid, x, f, chosen, factor*h, central, found)
	})
}

// partials measures the derivatives at x along the coordinates from first on.
func (g *gauge) partials(x []float64, f float64, shape axisShape, first int, slopes []float64) {
	h := g.step(x, f)
	step := func(int) float64 { return h }
	if shape != nil {
		// One large coordinate must not coarsen the steps of the small ones.
		h = g.step(nil, f)
		step = func(i int) float64 { return max(h/math.Sqrt(shape[i]), resolution(x[i:i+1])) }
	}
	g.measureSlopes(slopes, func(which []int, factor float64, central bool, found []float64) {
		coordinates := slices.Clone(which)
		for k := range coordinates {
			coordinates[k] += first
		}
		g.run.coordinateDifferences(g.fid, x, f, coordinates, func(i int) float64 { return factor * step(i) }, central, found)
	})
}

// measureSlopes fills slopes by differences. A missing slope would spoil the
// curvature learnt from them, so failed probes are tried again elsewhere, as a
// factor on the step, and in the end on one side only.
func (g *gauge) measureSlopes(slopes []float64, differences func(which []int, factor float64, central bool, found []float64)) {
	which := span(nil, 0, len(slopes))
	for attempt, factor := range []float64{1, -0.9, 0.8, -0.7} {
		found := make([]float64, len(which))
		central := g.widening > 0 && attempt < 2
		if !central {
			factor /= max(g.widening, 1)
		}
		differences(which, factor, central, found)
		for k, i := range which {
			slopes[i] = found[k]
		}
		if which = slices.DeleteFunc(which, func(i int) bool { return !failed(slopes[i]) }); len(which) == 0 {
			return
		}
	}
	dropFailed(slopes)
}
