package optim

import (
	"math"
	"sort"
)

// Stop says why a run ended.
type Stop string

// The reasons for which a run ends.
const (
	StopBudget    Stop = "budget"      // the next evaluation would have exceeded the budget
	StopConverged Stop = "converged"   // no decrease can be told from the objective's noise
	StopFlat      Stop = "flat"        // the objective had one value wherever it was probed
	StopUnbounded Stop = "unbounded"   // the objective kept falling as the point ran off to infinity
	StopCancelled Stop = "interrupted" // the context ended
	StopError     Stop = "error"       // see the error returned with the result
)

// Result is the outcome of a run.
type Result struct {
	// X is the best point evaluated and Value its HF value. If no evaluation
	// succeeded, X is the starting point and Value is +Inf.
	X     []float64
	Value float64
	Stop  Stop

	// Cost is HFEvals, plus LFEvals and LFGradients at their prices.
	Cost                          float64
	HFEvals, LFEvals, LFGradients int
	// FailedEvals counts the HF and LF evaluations that gave NaN or an infinity. They are paid for.
	FailedEvals int

	// Trace has a sample for every evaluation that lowered the best value.
	Trace []Sample
	// Guidance says how much the LF helped. It is nil unless Auto ran with an LF.
	Guidance *Guidance
	// LineSearch is one line search of BFSSD, for drawing: the first that
	// backtracked, or else the first. It is nil for other methods.
	LineSearch *LineSearch
}

// Sample is the best HF value after a given cost.
type Sample struct{ Cost, Best float64 }

// Guidance is the account of the steps that Auto took on the LF's advice.
type Guidance struct {
	// CostShare is the part of the run's cost that they took, from 0 to 1.
	CostShare float64
	// DecreaseShare is the part of the decrease in HF that they gave, from 0 to 1.
	DecreaseShare float64
}

// BestAt returns the best value seen within the given cost, or +Inf if there was none.
func (r *Result) BestAt(cost float64) float64 {
	n := sort.Search(len(r.Trace), func(i int) bool { return r.Trace[i].Cost > cost })
	if n == 0 {
		return math.Inf(1)
	}
	return r.Trace[n-1].Best
}
