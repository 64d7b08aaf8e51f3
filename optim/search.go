package optim

import (
	"fmt"
	"slices"
)

// search is what Auto's methods share: a current point, and what has been learnt about HF.
// Each method is a function that moves the point downhill, and returns when it stalls.
type search struct {
	*run
	hf gauge
	// random is set if HF gave different values at one point. Then fx is an estimate.
	random bool
	// noiseLevel is the size of HF where the random noise was measured.
	noiseLevel float64

	origin      []float64
	originValue float64
	// settled is the best point that an earlier round ended at, once the search has restarted.
	settled   point
	restarted bool
	// top is the highest value that a descent began at, which gives differences in HF a scale.
	top float64

	// guessedUnits is set if the numbers that the user typed were so uneven that they were made the units.
	guessedUnits bool
	// firstSteps are those of the first probes along the axes, times their units; nil before any.
	firstSteps []float64
	guidance   account
	direction  []float64 // scratch
}

// maxDenseDim bounds the methods that keep a matrix of variables by variables.
const maxDenseDim = 500

// registerSearch makes one of Auto's methods available alone.
func registerSearch(name Method, maxDim int, method func(*search)) {
	Register(solver{SolverInfo{Name: name, Revision: 1, UsesLF: name == LBFGS || name == Sweep}, func(e *Evaluator) Verdict {
		if e.dim > maxDim {
			e.fail(fmt.Errorf("%s takes at most %d variables, not %d; %s takes any number", name, maxDim, e.dim, Auto))
			return Verdict{}
		}
		s := newSearch(e)
		defer s.reportGuidance()
		if method(s); !e.Running() {
			return Verdict{}
		}
		return Verdict{StopStalled, fmt.Sprintf("%s found no way on. %s would check this point by other means.", name, Auto)}
	}})
}

func newSearch(e *Evaluator) *search {
	s := &search{run: newRun(e), direction: make([]float64, e.dim)}
	s.hf, s.origin, s.originValue = gauge{run: s.run, fid: High, rng: s.rng}, slices.Clone(s.x), s.fx
	s.screen, s.settled, s.top = &screen{}, s.current(), s.fx
	if sizes := s.typedSizes(); isUneven(sizes) {
		s.rescale(sizes)
		s.guessedUnits = true
	}
	return s
}

// point is an evaluation that succeeded.
type point struct {
	x     []float64
	value float64
}

func (s *search) current() point { return point{slices.Clone(s.x), s.fx} }

// valueAt evaluates HF without rounding x to the variables' steps, so a method sees those as it would the program's own rounding.
func (s *search) valueAt(x []float64) float64 {
	copy(s.trial, x)
	return s.Value(High, s.trial)
}

func (s *search) moveToPoint(p point) {
	copy(s.x, p.x)
	s.fx = p.value
}

func (s *search) moveIfLower(p point) {
	if p.value < s.fx {
		s.moveToPoint(p)
	}
}
