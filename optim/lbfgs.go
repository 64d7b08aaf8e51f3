package optim

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/floats"
)

// LBFGS is L-BFGS on finite differences whose step follows the measured noise and curvature.
const LBFGS Method = "l-bfgs"

func init() {
	registerSearch(LBFGS, math.MaxInt, func(s *search) { descendOnSlopes(s, slopePlan{guided: true, units: s.guessedUnits}) })
}

// gradientStepper makes L-BFGS steps on whole gradients.
type gradientStepper struct {
	*descent
	newton      quasiNewton
	partialStep float64 // the last good step along part of a gradient
	// uneven is set after a gradient whose entries suggest that the variables' units differ.
	uneven    bool
	gradients int
}

// Measuring the units costs two gradients or more, so it is considered only once in this many.
const unitsPeriod = 10

func (s *gradientStepper) step(g *guide) {
	gradient := s.gradient()
	s.gradients++
	s.uneven = s.gradients%unitsPeriod == 1 && isUneven(gradient)
	g.witnessGradient(gradient)
	s.newton.observe(s.descent, s.x, gradient)
	best, ok := s.newton.descend(s.descent, s.hf.curvature, s.direction, func(slope float64) lineSample {
		return s.searchAlong(s.direction, slope).from(1)
	})
	if ok {
		s.moveTo(s.direction, best.step, best.value)
	}
}

// settle has nothing to do: the next gradient makes the guided step part of a pair.
func (s *gradientStepper) settle(float64) {}

// Parts of a gradient are multiples of this, which keeps parallel workers busy between the single steps.
const gradientPart = 64

// gradient measures HF's gradient at the current point. So that a run which
// ends in the middle of it has something to show, it tries a step along the
// part known so far whenever the run's cost has grown by a twentieth.
func (s *gradientStepper) gradient() []float64 {
	gradient := make([]float64, s.dim)
	for known := 0; known < s.dim && s.Running(); {
		count := max(int(s.Cost()/20)/gradientPart, 1) * gradientPart
		if s.dim-known < count*3/2 || s.Batch > 1 && count < 16*s.Batch && s.dim < 32*s.Batch {
			count = s.dim - known
		}
		s.hf.partials(s.x, s.fx, known, gradient[known:known+count])
		if known += count; known < s.dim {
			s.tryPartial(gradient)
		}
	}
	return gradient
}

// tryPartial does not move. The evaluator keeps what the search finds.
func (s *gradientStepper) tryPartial(gradient []float64) {
	squared := floats.Dot(gradient, gradient)
	if !isPositive(squared) {
		return
	}
	search := s.searchAlong(gradient, -squared)
	search.worth = roughWorth
	if best := search.from(cmp.Or(s.partialStep, 1/s.hf.curvature)); best.step > 0 {
		s.partialStep = best.step
	}
}
