package optim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// typedSizes guesses each variable's size from what the user typed: its value, or else its bounds. It is 0 where those say nothing.
func (s *search) typedSizes() []float64 {
	sizes, steps := make([]float64, s.dim), s.Steps(s.x)
	for i, x := range s.x {
		size, width := math.Abs(x), s.width(i)
		switch {
		case s.axes != nil && s.axes[i].Log:
			size = logScaleSize / s.unit(i)
		case size == 0 && width < runaway:
			size = width
		}
		sizes[i] = max(min(size, width), steps[i])
	}
	return sizes
}

func (s *search) width(i int) float64 {
	if !s.bounded() {
		return math.Inf(1)
	}
	return s.upper[i] - s.lower[i]
}

// reachTimes is a multiple of how far a wide search looks along each coordinate: a quarter of its range, or else half its size.
func (s *search) reachTimes(factor float64) []float64 {
	reach := s.Steps(s.x)
	for i, x := range s.x {
		size, fromZero := max(math.Abs(x), math.Abs(s.origin[i])), s.origin[i] == 0
		switch {
		case s.axes != nil && s.axes[i].Log:
			size = logScaleSize / s.unit(i)
		case fromZero && s.firstSteps != nil:
			size = max(size, s.firstSteps[i]/s.unit(i))
		case fromZero:
			size = max(size, 1)
		}
		if s.width(i) < 100*size || fromZero && s.width(i) < runaway {
			size = s.width(i) / 2
		}
		reach[i] = factor * max(size/2, reach[i])
	}
	return reach
}

// A variable on a log scale has no size of its own, so it counts as this one: a factor of 20.
const logScaleSize = 3

// isUneven reports whether magnitudes, zeros aside, differ far more than those of one distribution would.
func isUneven(v []float64) bool {
	var logs []float64
	for _, element := range v {
		if element != 0 {
			logs = append(logs, math.Log(math.Abs(element)))
		}
	}
	return len(logs) > 1 && (stat.StdDev(logs, nil) > 3 || floats.Max(logs)-floats.Min(logs) > math.Log(1e4*float64(len(logs))))
}

// rescale makes the given sizes the units that the search works in. A size of 0 leaves its unit.
func (s *search) rescale(sizes []float64) {
	for i, size := range sizes {
		if size > 0 {
			factor := s.multiplyUnit(i, size)
			for _, x := range [][]float64{s.x, s.origin, s.settled.x} {
				x[i] /= factor
			}
		}
	}
	s.hf.curvature, s.hf.spacing, s.hf.leastSpacing = 0, 0, 0
}

// measureUnits gives the coordinates equal curvature where theirs differ widely, and reports whether they did.
func (s *search) measureUnits() bool {
	if !s.random {
		// In the wrong units, the curvature of the smallest variable passes for noise.
		s.hf.measuredNoise = 0
	}
	steps, axes := s.probeAxes()
	var known []float64
	for i, a := range axes {
		if steps[i] = 0; math.Abs(a.bend) > 10*s.hf.noise(s.fx) {
			steps[i] = a.step / math.Sqrt(math.Abs(a.bend))
			known = append(known, steps[i])
		}
	}
	if slices.Sort(known); len(known) == 0 || known[len(known)-1] < minUnitSpread*known[0] {
		return false
	}
	floats.Scale(1/known[len(known)/2], steps)
	s.rescale(steps)
	return true
}

// Rescaling is a risk unless the coordinates' units differ by this factor.
const minUnitSpread = 10
