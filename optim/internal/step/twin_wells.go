package step

import (
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
	"github.com/bfml/bfml/optim/internal/model"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// OtherWellOfLF searches the LF alone for a well deeper than the current one, within a share of the cost so far.
// It returns HF's value at the bottom of the deepest, or a failed point if there is none.
func OtherWellOfLF(s *Search) history.Point {
	none := history.Point{Value: math.NaN()}
	twin, here := model.NewCorrected(s.History, measure.NewUnits(s.History)), s.withOutputs()
	allowance := min(tuned.LeastWellCost+tuned.WellShare*s.Cost(), tuned.MostWellShare*s.Cost(), s.Left()-tuned.KeptForHF)
	descentPrice := tuned.WellIterations * twin.LF.SlopesPrice()
	if here.Failed() || allowance < descentPrice {
		return none
	}
	low := twin.LF.At(slices.Clone(here.X))
	if low.Failed() {
		return none
	}
	// Far away a tilt would mislead, so the LF is only shifted.
	twin.Base, twin.Base.Raw = here, low.Y
	deepest, until := here, s.Cost()+allowance
	s.Until(until, func() {
		scatter, reach := Scatter{Fidelity: history.LF}, s.Units.Reach(here.X, 1)
		scatter.AddEnd(low)
		scatter.Spread(s, reach, min(int((allowance-descentPrice)/2/s.Price[history.LF])+s.Dim, tuned.ScatterPerVariable*4*s.Dim))
		for starts := 0; starts < tuned.MostWellStarts && s.Running() && s.Cost()+descentPrice/2 < until; starts++ {
			start := scatter.NextStart(s, reach)
			if start.Failed() || !scatter.Ridge && start.Value >= low.Value {
				return
			}
			bottom := descendOnTwin(s, twin, twin.At(start.X))
			if bottom.Failed() {
				continue
			}
			scatter.AddEnd(s.PointOf(bottom.X, bottom.Raw))
			if bottom.Value < deepest.Value && s.Feasible(bottom.Y) && s.ridgeParts(twin, here, bottom) {
				deepest = bottom
			}
		}
	})
	if !(here.Value-deepest.Value > s.Tolerance(here.Value)) {
		return none
	}
	return s.HF.At(deepest.X)
}

func descendOnTwin(s *Search, twin *model.Corrected, start history.Point) history.Point {
	if start.Failed() {
		return start
	}
	goal := s.Goal // a copy, so that the descent leaves the search's units alone
	d := newDescent(s, &goal, twin, twin.LF, start)
	for steps, going := 0, true; going && steps < 3*tuned.WellIterations && s.Running(); steps++ {
		*d.work = 0
		going = d.step(tuned.LongestStep, s.Tolerance(s.Here.Value))
	}
	return d.here
}

// ridgeParts reports whether the corrected LF is higher between two points than at both.
// The LF's own minimum in the current well is no news.
func (s *Search) ridgeParts(twin *model.Corrected, a, b history.Point) bool {
	between := slices.Clone(a.X)
	s.Units.Move(between, a.X, 0.5, s.Units.Between(s.direction, b.X, a.X))
	return !(twin.At(between).Value <= max(a.Value, b.Value))
}
