package trust

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// space is a problem with a unit of length for each variable.
type space struct {
	*Problem
	// A variable's unit is at least its size, and at most the wider of that and its reach.
	size, reach, unit []float64
	scratch           []float64
	work              float64 // multiplications since the step began
}

// tired reports whether a step has had about a second of arithmetic, after which it settles for what it has.
func (s *space) tired() bool { return s.work > 2e9 }

func newSpace(p *Problem) *space {
	n := len(p.Start)
	s := &space{Problem: p, size: make([]float64, n), reach: make([]float64, n), scratch: make([]float64, n)}
	largest := 0.0
	for j, x := range p.Start {
		if !p.Logarithmic[j] {
			largest = max(largest, math.Abs(x))
		}
	}
	for j, step := range p.Steps(p.Start) {
		size, width := math.Abs(p.Start[j]), p.Upper[j]-p.Lower[j]
		switch {
		case p.Logarithmic[j]:
			size, s.reach[j] = 1, 1
		case size == 0: // then the other variables are the best guess, unless the bounds say otherwise
			size = max(1, largest)
			if width < size || width < 1e6*size && width > 100*size {
				size = width
			}
		default:
			s.reach[j] = min(largest, width)
		}
		s.size[j] = max(min(size, width), step)
	}
	s.unit = s.sizes(p.Start)
	return s
}

func (s *space) sizes(x []float64) []float64 {
	sizes := make([]float64, len(x))
	for j, size := range s.size {
		if sizes[j] = size; !s.Logarithmic[j] {
			// A fit's parameter, or a quantity that must be positive, may be orders of magnitude below its first guess.
			if s.Start[j] != 0 && (s.isFit() || s.Lower[j] > 0) {
				size *= 0.01
			}
			sizes[j] = max(size, min(math.Abs(x[j]), s.Upper[j]-s.Lower[j]))
		}
	}
	return sizes
}

// rescale widens the units of the variables that have little effect, such as those that start near 0 by chance.
func (s *space) rescale(g Goal, x []float64, slopes matrix) {
	s.unit = s.sizes(x)
	effects, scaled := make([]float64, len(x)), make([]float64, len(x))
	for i := range slopes.rows() {
		floats.MulTo(scaled, slopes.row(i), s.unit)
		floats.Mul(scaled, scaled)
		if i < g.Terms {
			floats.Add(effects, scaled)
			if sum := floats.Sum(effects); i == g.Terms-1 && sum > 0 {
				floats.Scale(1/sum, effects)
			}
		} else if sum := floats.Sum(scaled); sum > 0 {
			floats.AddScaled(effects, 1/sum, scaled)
		}
	}
	strongest := floats.Max(effects)
	for j, size := range s.unit {
		if wider := 0.01 * size * math.Sqrt(strongest/effects[j]); wider > size {
			s.unit[j] = max(size, min(wider, s.reach[j]))
		}
	}
}

// distance is measured in units.
func (s *space) distance(a, b []float64) float64 { return norm(over(minus(a, b), s.unit)) }
