package history

import (
	"cmp"
	"math"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// reserve keeps the methods from spending what is needed after them.
type reserve struct {
	// Random is set once HF has given different values at one point, and Repeated once a point has been tried twice.
	Random, Repeated bool
	// A batch that would pass the cost pauseAt, unless that is 0, is cut there and sets paused.
	pauseAt float64
	paused  bool
}

// Running reports whether evaluations are still made.
func (h *History) Running() bool { return h.Objectives.Running() && !h.paused }

// Paused reports whether the methods have stopped only for the sake of a reserve.
func (h *History) Paused() bool { return h.paused }

// Repeats is how many evaluations are set aside to measure a noisy result again.
func (h *History) Repeats() int {
	repeats := int(dense.Clamp(h.Budget*tuned.RepeatShare, tuned.LeastRepeats, tuned.MostRepeats))
	if h.Seeded {
		// The start is measured as often.
		return 2 * repeats
	}
	return repeats
}

// MarkRandom notes that HF is random, and makes the methods pause shortly before the budget ends. After
// a resume with a larger one they pause again each time that the cost has grown by a quarter.
func (h *History) MarkRandom() {
	h.Random, h.Repeated, h.keepsAll, h.outputs = true, true, false, nil
	repeats, later := float64(h.Repeats()), 1.25*h.Cost()
	h.paused, h.pauseAt = false, max(h.Budget, later)-repeats
	if h.pauseAt < h.Cost()+1 {
		h.pauseAt = later + repeats
	}
}

// Release ends a pause, and lets the reserve be spent.
func (h *History) Release() { h.paused, h.pauseAt = false, 0 }

// Until runs work, and makes it pause where it would pass a cost.
func (h *History) Until(cost float64, work func()) {
	outer := h.pauseAt
	if h.paused || math.IsInf(cost, 1) || outer > 0 && outer <= cost {
		work()
		return
	}
	h.pauseAt = cost
	work()
	if h.pauseAt == cost {
		h.paused, h.pauseAt = false, outer
	}
}

func (h *History) pay(fid Fidelity, points [][]float64, answers dense.Matrix) {
	if affordable := (h.pauseAt-h.Cost())/h.Price[fid] + 1e-9; h.pauseAt > 0 && affordable < float64(len(points)) {
		points, h.paused = points[:max(int(affordable), 0)], true
	}
	if len(points) > 0 {
		h.Evaluate(fid, points, h.Seed, answers)
	}
}

// ReserveBegins is the cost at which the methods will pause, or the budget.
func (h *History) ReserveBegins() float64 { return cmp.Or(h.pauseAt, h.Budget) }
