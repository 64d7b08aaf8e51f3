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
	StopConverged Stop = "converged"   // a check of another kind than the search found nothing better nearby
	StopStalled   Stop = "stalled"     // the method could not go on, and the point may be no minimum
	StopTarget    Stop = "target"      // a value reached Settings.StopAt
	StopFlat      Stop = "flat"        // the objective had one value wherever it was probed
	StopUnbounded Stop = "unbounded"   // the objective kept falling as the point ran off to infinity
	StopCancelled Stop = "interrupted" // the context ended
	StopError     Stop = "error"       // see the error returned with the result
)

// Result is the outcome of a run.
type Result struct {
	// X is the best point evaluated and Value its HF value. If no evaluation
	// succeeded, X is the starting point and Value is +Inf, or −Inf when maximizing.
	X     []float64
	Value float64
	Stop  Stop
	// Success is set if X is a checked minimum or meets Settings.StopAt, even if the budget ended while looking for a better one.
	Success bool
	// Message says what the method saw and what to try. It may be empty.
	Message string
	// Outputs are the numbers that HF returned at X.
	Outputs []float64
	// Gradient holds the value's slopes at X, if the method ended with them.
	Gradient []float64
	// Known is set if X is one of Problem.Known, and nothing that the run paid for was better.
	Known bool

	// Violation is the most by which X misses a constraint, and Feasible whether that is
	// within the tolerance. If no point was feasible, X has the least violation.
	Feasible  bool
	Violation float64
	// Binding lists the constraints among HF's numbers, counted from 0 and without equalities, that hold X back.
	Binding []int
	// Noise is set where HF gave different values at one point. Value is then a mean of fresh evaluations at X.
	Noise *Noise
	// Fit is set where a method has slopes for a sum of squares.
	Fit *Fit

	// Cost is HFEvals, plus LFEvals and LFGradients at their prices.
	Cost                          float64
	HFEvals, LFEvals, LFGradients int
	// HFJacobians counts the calls of Problem.HFJacobian, which are part of Cost too.
	HFJacobians int
	// FailedEvals counts the HF and LF evaluations that gave NaN or an infinity. They are paid for.
	FailedEvals int

	// Trace has a sample for every evaluation that improved the best feasible value.
	Trace []Sample
	// Violations has the best point's violation whenever that point changed. It is nil without constraints.
	Violations []Sample
	// Stages lists what [Auto] or [Trust] did, in order.
	Stages []Stage
	// Survey is set where Auto has used its Gaussian process, and HF gave at least three values.
	Survey *Survey
	// Guidance says how much the LF helped. It is nil unless Auto ran with an LF.
	Guidance *Guidance
	// LineSearch is one line search of BFSSD, for drawing: the first that
	// backtracked, or else the first. It is nil for other methods.
	LineSearch *LineSearch
}

// Survey is what a search of the whole box has learnt, in the user's units.
type Survey struct {
	// Importance is each variable's share in the variation of HF within the bounds.
	Variables  []Variable
	Importance []float64
	// Values are HF's at Points. Twin has LF's there, interpolated from its own evaluations, and is nil without those.
	Points       [][]float64
	Values, Twin []float64
}

// Stage is one part of a method's work.
type Stage struct {
	Name string
	// Cost is what it spent, and Gain how much it improved the best feasible value.
	Cost, Gain float64
	// End says why it ended.
	End string
}

// Sample is the best HF value after a given cost.
type Sample struct{ Cost, Best float64 }

// Evaluation is one paid evaluation of HF, in the user's units. Its slices are valid during the call that receives it.
type Evaluation struct {
	X, Outputs []float64
	// Value is NaN if it failed.
	Value, Violation float64
	// Cost is the run's, with this evaluation.
	Cost float64
	// Best is set if no point before it was as good.
	Best bool
	// Known is set for one of Problem.Known, which was not paid for.
	Known bool
}

// Noise describes a result whose objective is random.
type Noise struct {
	// Error is the standard error of the result's Value, a mean of Repeats evaluations.
	Error   float64
	Repeats int
	// Luckiest is the best single value seen, at LuckiestX. It flatters that point.
	Luckiest  float64
	LuckiestX []float64
}

// Fit describes how well data determine the variables, in the user's units.
type Fit struct {
	// Residuals are the terms at X, less Observed and over Sigma.
	Residuals []float64
	// Jacobian has the slopes of each residual in the variables. As in SciPy, a robust loss weighs them by the root of its curvature.
	Jacobian [][]float64
	// Freedom is the number of residuals and priors less that of the free variables. The result's Value is χ².
	Freedom int
	// Absolute is set if the errors were given, and not estimated from the residuals.
	Absolute bool
	// Covariance is that of the variables, (JᵀJ + the priors' precision)⁻¹, and StandardErrors the roots of its diagonal. Unless the errors
	// are Absolute it is multiplied by χ²/Freedom. Entries that the data leave open are +Inf; a fixed variable's are 0.
	Covariance     [][]float64
	StandardErrors []float64
	// Undetermined lists the variables, counted from 0, that the data do not determine.
	Undetermined []int
	// Slopes says where the slopes behind these figures came from: "differences of HF",
	// "differences of HF at an earlier point" or "the corrected LF".
	Slopes string
	// SlopeError is about how far the standard errors may be off because of those slopes, as a share of them. It is 0 if that was not measured.
	SlopeError float64
}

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
