package format1

import (
	"cmp"

	"gonum.org/v1/gonum/floats"
)

// gradientStepper makes L-BFGS steps on whole finite-difference gradients.
type gradientStepper struct {
	*adaptive
	newton      quasiNewton
	gradients   int
	nextShape   int     // the gradient at which the axes' curvatures are measured again
	partialStep float64 // the last good step along part of a gradient
}

func (s *gradientStepper) step(g *guide) {
	gradient := s.gradient()
	if s.gradients++; s.gradients >= max(s.nextShape, shapePeriod) || s.stalls == 1 {
		s.measureShape(gradient)
		if s.nextShape = s.gradients + shapePeriod; s.shape == nil {
			s.nextShape = s.gradients * shapePeriod
		}
	}
	g.witnessGradient(gradient)
	s.newton.observe(s.adaptive, s.x, gradient)
	best, ok := s.newton.descend(s.adaptive, s.hf.curvature, s.direction, func(slope float64) lineSample {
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
	for known := 0; known < s.dim && s.running(); {
		count := max(int(s.Cost()/20)/gradientPart, 1) * gradientPart
		if s.dim-known < count*3/2 {
			count = s.dim - known
		}
		s.hf.partials(s.x, s.fx, s.shape, known, gradient[known:known+count])
		if known += count; known < s.dim {
			s.tryPartial(gradient)
		}
	}
	return gradient
}

// tryPartial does not move. The evaluator keeps what the search finds.
func (s *gradientStepper) tryPartial(gradient []float64) {
	copy(s.direction, gradient)
	descent := floats.Dot(s.shape.divide(s.direction), gradient)
	if !isPositive(descent) {
		return
	}
	search := s.searchAlong(s.direction, -descent)
	search.worth = roughWorth
	if best := search.from(cmp.Or(s.partialStep, 1/s.hf.curvature)); best.step > 0 {
		s.partialStep = best.step
	}
}
