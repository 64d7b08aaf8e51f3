// Package bayes chooses the next point, and whether to spend it on the expensive function (HF) or on its cheap
// twin (LF), by the improvement that a Gaussian process over both expects. It evaluates nothing itself.
package bayes

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Variable is one coordinate. Its bounds are finite and differ.
type Variable struct {
	Lower, Upper float64
	// Unordered makes its values the whole numbers within the bounds, none nearer to one than to another.
	Unordered bool
}

// Problem is where to search for the lowest value.
type Problem struct {
	Variables []Variable
	// Start is the user's first guess.
	Start []float64
	// Snap, unless nil, moves a point to the nearest that its variables' steps allow.
	Snap func(x []float64)
	// Violation, unless nil, says by how much a point misses the constraints that cost nothing to check.
	Violation func(x []float64) float64
	// TwinCost is the price of LF in evaluations of HF, or 0 if LF cannot be evaluated.
	TwinCost float64
}

// Observation is an evaluation that was made or has begun.
type Observation struct {
	X   []float64
	Low bool
	// Value is NaN if the evaluation failed.
	Value float64
	// Constraints are at most 0 at a feasible point. Every evaluation that succeeded has as many.
	Constraints []float64
	Pending     bool
	// Known is set if this run did not pay for it.
	Known bool
}

func (o Observation) succeeded() bool { return !o.Pending && o.Value-o.Value == 0 }

func (o Observation) feasible() bool {
	return o.succeeded() && !slices.ContainsFunc(o.Constraints, func(c float64) bool { return c > 0 })
}

// Proposal is a batch of points for one fidelity.
type Proposal struct {
	Points [][]float64
	Low    bool
}

// Search proposes points. Between calls it keeps only its fitted kernels, which saves time.
type Search struct {
	space
	fits []fit // by output
}

// New returns a search whose random choices all come from rng.
func New(p Problem, rng *rand.Rand) *Search { return &Search{space: newSpace(p, rng)} }

// Propose returns up to count points, given all observations in the order of their making and the budget that is
// left after them. The twin's first points come together, and may be more. It returns none where the budget allows
// no evaluation of HF, or no new point can be found.
func (s *Search) Propose(observations []Observation, left float64, count int) Proposal {
	if left < 1-slack {
		return Proposal{}
	}
	seen := s.toCube(observations)
	purse := purse{tally(seen), left, s.problem.TwinCost, s.dim()}
	if missing := purse.twinOpeningLeft(); missing > 0 {
		if points := s.opening(seen, true, missing); len(points) > 0 {
			return s.proposal(points, true)
		}
	}
	count = min(count, int(left+slack))
	if purse.lowValues < 2 && purse.highValues < purse.openingSize() {
		return s.proposal(s.opening(seen, false, count), false)
	}

	m := s.newModel(seen)
	next, low := s.choose(m, purse)
	if low {
		count = min(count, purse.twinAllowance())
	}
	var points [][]float64
	for next.x != nil {
		points = append(points, next.x)
		if len(points) == count {
			break
		}
		m.expect(Observation{X: next.x, Low: low, Pending: true})
		next = s.maximize(m, low)
	}
	return s.proposal(points, low)
}

// choose returns the better buy: the best point for HF, or the best for LF.
func (s *Search) choose(m *model, purse purse) (best candidate, low bool) {
	high := s.maximize(m, false)
	if purse.twinAllowance() <= 0 || high.x == nil {
		return high, false
	}
	m.aimTwinBelow(high.x)
	twin := s.maximize(m, true)
	if twin.x != nil && twin.score-math.Log(purse.twinPrice()) > high.score {
		return twin, true
	}
	return high, false
}

func (s *Search) proposal(points [][]float64, low bool) Proposal {
	for i, u := range points {
		points[i] = s.fromCube(u)
	}
	return Proposal{points, low}
}

// bests has the best feasible value after each evaluation of HF, from the first feasible one on.
func bests(observations []Observation) (values []float64) {
	for _, o := range observations {
		switch last := len(values) - 1; {
		case o.Low || o.Pending:
		case o.feasible() && (last < 0 || o.Value < values[last]):
			values = append(values, o.Value)
		case last >= 0 && !o.Known:
			values = append(values, values[last])
		}
	}
	return values
}

// sinceGain counts the evaluations of HF after the best, known ones included.
func sinceGain(observations []Observation) (count int) {
	best := math.Inf(1)
	for _, o := range observations {
		if !o.Low && o.feasible() && o.Value < best {
			best, count = o.Value, 0
		} else if !o.Low {
			count++
		}
	}
	return count
}

// Stalled reports whether the last so many evaluations of HF have added less than a share to the gain before them.
func Stalled(observations []Observation, patience int, share float64) bool {
	values := bests(observations)
	last := len(values) - 1
	if last < 0 {
		return tally(observations).paidHigh > 3*patience
	}
	return last >= patience && values[last-patience]-values[last] <= share*(values[0]-values[last])
}
