package measure

import (
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Scales follows how large each constraint is, so that its tolerance means something.
type Scales struct{ given, largest []float64 }

// NewScales starts from the history's tolerances.
func NewScales(h *history.History) *Scales {
	return &Scales{slices.Clone(h.Tolerances), make([]float64, h.Width())}
}

// Follow sets the history's tolerances from the slopes at p. None is finer than float64 can
// compute its constraint, and by default none is so coarse that it would hide a tiny constraint. Exact says that HF has no noise.
func (s *Scales) Follow(units *Units, p history.Point, slopes dense.Matrix, exact bool) {
	h, reach := units.h, units.Of
	if exact {
		// A variable far from 0 has a unit far longer than its moves, so those are the better measure.
		reach = dense.Minus(p.X, h.Start.X)
		for j, unit := range units.Of {
			reach[j] = min(math.Abs(reach[j])+tuned.CoarsestTolerance*unit, unit)
		}
	}
	for i := h.Terms; i < h.Width(); i++ {
		s.largest[i] = max(s.largest[i], math.Abs(p.Y[i]), dense.Norm(dense.Times(slopes.Row(i), reach)))
		tolerance := s.given[i]
		if !h.StatedTolerance && s.largest[i] > 0 {
			tolerance = min(tolerance, tuned.CoarsestTolerance*s.largest[i])
		}
		h.Tolerances[i] = max(tolerance, tuned.FinestTolerance*dense.Norm(dense.Times(slopes.Row(i), p.X)))
	}
	if h.IsConstrained() {
		h.Tolerate(h.Tolerances)
	}
}
