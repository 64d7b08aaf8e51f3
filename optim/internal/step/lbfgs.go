package step

import (
	"cmp"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// gradientStepper makes L-BFGS steps on whole gradients.
type gradientStepper struct {
	*lineDescent
	newton      quasiNewton
	partialStep float64 // the last good step along part of a gradient
	// uneven is set after a gradient whose entries suggest that the variables' units differ.
	uneven    bool
	gradients int
	// firstSlope and lastSlope are the lengths of the gradients that HF gave itself, within the bounds.
	firstSlope, lastSlope float64
}

func (s *gradientStepper) step(g *lineGuide) {
	slopes := s.slopes()
	gradient := dense.Times(slopes.Data, s.Units.Of)
	s.gradients++
	s.uneven = s.gradients%tuned.UnitsPeriod == 1 && measure.IsUneven(gradient)
	g.witnessSlopes(slopes)
	s.newton.observe(s.lineDescent, s.Here.X, gradient)
	best := s.newton.descend(s.lineDescent, s.HF.Curvature, s.direction, func(slope float64) lineSample {
		return s.searchAlong(s.direction, slope).from(1)
	})
	if best.step != 0 {
		s.moveAlong(s.direction, best)
	}
}

// settle has nothing to do: the next gradient makes the guided step part of a pair.
func (s *gradientStepper) settle(float64) {}

// isLevel reports whether HF's own gradient has all but vanished. Differences cannot be trusted so far.
func (s *gradientStepper) isLevel() bool {
	return s.firstSlope > 0 && (s.lastSlope < tuned.LevelSlope*s.firstSlope || s.Rule.IsLoose() && s.stalls == 0)
}

// slopes measures HF's gradient at the current point. So that a run which
// ends in the middle of it has something to show, it tries a step along the
// part known so far whenever the run's cost has grown by a twentieth.
func (s *gradientStepper) slopes() dense.Matrix {
	// Parts are multiples of this, which keeps parallel workers busy between the single steps.
	const part = 64
	slopes := dense.NewMatrix(1, s.Dim)
	own := s.HF.Own(s.Here, slopes)
	if own {
		s.noteOwn(slopes.Data)
	}
	for known := 0; !own && known < s.Dim && s.Running(); {
		count := max(int(s.Cost()/20)/part, 1) * part
		if s.Dim-known < count*3/2 || s.Batch > 1 && count < 16*s.Batch && s.Dim < 32*s.Batch {
			count = s.Dim - known
		}
		s.HF.Columns(s.Here, dense.Span(known, count), slopes)
		known += count
		if known < s.Dim {
			s.tryPartial(dense.Times(slopes.Data, s.Units.Of))
		}
	}
	if s.Running() {
		s.keepSlopes(Slopes{Matrix: slopes, At: s.Current(), Accuracy: s.HF.Step(s.Here)})
	}
	return slopes
}

func (s *gradientStepper) noteOwn(slopes []float64) {
	free := dense.Times(slopes, s.Units.Of)
	for j, slope := range free {
		if s.Blocked(s.Here.X, j, slope) {
			free[j] = 0
		}
	}
	s.lastSlope = dense.Norm(free)
	s.firstSlope = cmp.Or(s.firstSlope, s.lastSlope)
}

// tryPartial does not move. The evaluator keeps what the search finds.
func (s *gradientStepper) tryPartial(gradient []float64) {
	squared := floats.Dot(gradient, gradient)
	if !dense.IsPositive(squared) {
		return
	}
	search := s.searchAlong(gradient, -squared)
	search.worth = tuned.RoughWorth
	best := search.from(cmp.Or(s.partialStep, 1/s.HF.Curvature))
	if best.step > 0 {
		s.partialStep = best.step
	}
}

// slopesPrice is what a set of an objective's slopes costs.
func (s *Search) slopesPrice(fid history.Fidelity) float64 {
	if fid == history.HF {
		return s.HF.SlopesPrice()
	}
	return measure.NewGauge(s.History, fid, s.Units).SlopesPrice()
}
