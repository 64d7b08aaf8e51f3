package format1

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// axisShape is HF's curvature along each coordinate, over their mean. It is nil
// unless those differ widely, as they do where variables have different units.
type axisShape []float64

// divide scales a gradient into a step, in place.
func (s axisShape) divide(v []float64) []float64 {
	if s != nil {
		floats.Div(v, s)
	}
	return v
}

const (
	// Measuring the shape costs as much as a gradient, so it waits for this many.
	shapePeriod = 10
	// Rescaling the coordinates is a risk unless their curvatures differ by this factor.
	minShapeSpread = 100
)

// measureShape takes one longer difference along each coordinate, and compares it with the gradient.
func (a *adaptive) measureShape(gradient []float64) {
	noise := a.hf.noise(a.fx)
	rise := max(a.lastGain, 1e4*noise)
	h := max(a.hf.reach(rise), 100*resolution(a.x))
	step := func(i int) float64 {
		if a.shape == nil {
			return h
		}
		return h / math.Sqrt(a.shape[i])
	}
	shape := make([]float64, a.dim)
	a.coordinateDifferences(high, a.x, a.fx, span(nil, 0, a.dim), step, false, shape)
	for i, secant := range shape {
		taken := a.inwardStep(a.x, i, step(i))
		// The gradient's own error hides any curvature below this.
		least := 10 * math.Sqrt(noise*rise) / (step(i) * step(i))
		if failed(secant) {
			shape[i] = rise / (step(i) * step(i))
			continue
		}
		shape[i] = max(math.Abs(2*slope(secant-gradient[i], taken)), least)
	}
	sorted := slices.Sorted(slices.Values(shape))
	mean := stat.Mean(shape, nil)
	spread := sorted[a.dim-1] / sorted[a.dim/10]
	if isPositive(spread) && (spread >= minShapeSpread || a.shape != nil) {
		floats.Scale(1/mean, shape)
		a.shape, a.hf.curvature = shape, mean
	}
}
