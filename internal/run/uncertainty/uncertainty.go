// Package uncertainty gives a finished fit its profile intervals and its confidence and prediction bands.
//
// A variable's interval holds the values at which χ², minimized over the other variables, is within a threshold of its
// least: the square of the normal quantile, or of Student's times χ²/freedom where the errors are estimated (Bates and
// Watts, Nonlinear Regression Analysis, chapter 6). That takes many evaluations. With a twin they go to the twin,
// corrected by two runs of HF on each axis of the covariance, and a few more runs of HF check the intervals' ends.
package uncertainty

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/bfml/bfml/optim"
)

const (
	// MaxVariables bounds the work, which grows with their fourth power.
	MaxVariables = 100
	// A twin that costs this much saves too little to be worth its error.
	dearTwin = 0.5
	// HF checks so many ends. If it differs by more than retryAbove, the twin learns from those runs and is checked again.
	firstChecks, secondChecks = 6, 4
	retryAbove, failAbove     = 0.02, 0.05
)

// Range is a lower and an upper end. One that the data leave open is a bound or an infinity.
type Range [2]float64

// Result is the uncertainty of a fit. Only Message is always set.
type Result struct {
	// Intervals has one for each variable. A fixed or stepped one is held at its value.
	Intervals []Range
	// Confidence holds the true value of each output, and Prediction a new measurement of it.
	Confidence, Prediction []Range
	// Reliable is set if the work was finished, and HF did it or confirmed it.
	Reliable bool
	// Checks counts the ends that HF checked. Error is the most by which it differed there, as a share of the width.
	Checks int
	Error  float64
	// Message says how the ranges were found, or why they were not.
	Message string
	// Cost, HFEvals, LFEvals and FailedEvals are what they took.
	Cost                          float64
	HFEvals, LFEvals, FailedEvals int
}

// Estimate works around the result of a fit without constraints, for a confidence level such as 0.95.
// Of the settings it takes Budget, Seed, Journal, Resume, Notice and Observe.
func Estimate(ctx context.Context, problem optim.Problem, fit optim.Result, level float64, settings optim.Settings) (Result, error) {
	switch {
	case !fit.Success || fit.Fit == nil || fit.Fit.Covariance == nil:
		return Result{Message: "There are no intervals, since those need a fit that has converged and has standard errors."}, nil
	case !fit.Fit.Absolute && fit.Fit.Freedom < 1:
		return Result{Message: "There are no intervals, since the errors cannot be estimated from so few residuals."}, nil
	case settings.Budget < 1:
		return Result{Message: budgetSpent}, nil
	}
	s := &study{problem: &problem, fit: &fit, level: level, notify: settings.Notice, result: Result{Message: budgetSpent}}
	if s.frame = newFrame(&problem, &fit, s.radius(fit.Value)); s.frame == nil {
		return Result{Message: "There are no intervals, since no variable is free or the errors are at the level of rounding."}, nil
	}
	own := optim.Settings{Solver: s, Budget: settings.Budget, Seed: settings.Seed, Journal: settings.Journal, Resume: settings.Resume}
	if settings.Observe != nil {
		own.Observe = s.observeAsFit(settings.Observe)
	}
	spent, err := optim.Minimize(ctx, s.rawProblem(), own)
	if err != nil {
		s.result = Result{Message: "The intervals were not finished."}
	}
	s.result.Cost, s.result.HFEvals, s.result.LFEvals, s.result.FailedEvals = spent.Cost, spent.HFEvals, spent.LFEvals, spent.FailedEvals
	return s.result, err
}

const budgetSpent = "The budget ended before the intervals were found. Raise it to go on."

// study is an [optim.Solver], so that the evaluator sees to the budget, the journal and failures.
type study struct {
	*frame
	problem *optim.Problem
	fit     *optim.Result
	level   float64
	notify  func(string)
	result  Result
}

func (*study) Info() optim.SolverInfo {
	return optim.SolverInfo{Name: "intervals", Revision: 1, UsesLF: true}
}

// rawProblem has the objectives' own numbers as its terms, since those are what the twin is corrected in.
func (s *study) rawProblem() optim.Problem {
	p, x := s.problem, s.fit.X
	raw := optim.Problem{
		HF: p.HF, LF: p.LF, LFCost: p.LFCost, Seeded: p.Seeded, Outputs: optim.Outputs{Combine: optim.Max},
		X0: x, Lower: slices.Clone(x), Upper: slices.Clone(x), Variables: make([]optim.Variable, len(x)),
	}
	for j, at := range s.free {
		raw.Lower[at], raw.Upper[at] = boundsOf(p, at)
		raw.Variables[at].Log = s.log[j]
	}
	if !p.Seeded {
		raw.Known = []optim.Known{{X: x, Outputs: s.fit.Outputs}}
	}
	return raw
}

// observeAsFit shows the paid evaluations with the values that they have in the fit.
func (s *study) observeAsFit(observe func(optim.Evaluation) error) func(optim.Evaluation) error {
	return func(e optim.Evaluation) error {
		if e.Known {
			return nil
		}
		if e.Best = false; !math.IsNaN(e.Value) {
			terms := s.problem.AppendTerms(nil, e.X, e.Outputs)
			e.Value = floats.Dot(terms, terms)
		}
		return observe(e)
	}
}

// radius is the root of the rise in χ² at which an interval ends.
func (s *study) radius(least float64) float64 {
	share, freedom := (1+s.level)/2, float64(s.fit.Fit.Freedom)
	if s.fit.Fit.Absolute {
		return distuv.UnitNormal.Quantile(share)
	}
	return distuv.StudentsT{Sigma: 1, Nu: freedom}.Quantile(share) * math.Sqrt(least/freedom)
}

// model gives the outputs at each point, or nil where it fails.
type model func(points [][]float64) [][]float64

func modelOf(e *optim.Evaluator, fidelity optim.Fidelity) model {
	return func(points [][]float64) [][]float64 {
		outputs := make([][]float64, len(points))
		for i, answer := range e.Answers(fidelity, points) {
			if !math.IsNaN(answer.Value) {
				outputs[i] = answer.Terms
			}
		}
		return outputs
	}
}

func (s *study) Solve(e *optim.Evaluator) optim.Verdict {
	_, start := e.Best()
	hf, dim := modelOf(e, optim.High), len(s.free)
	var twin *correctedTwin
	if e.LFCost() > 0 && e.LFCost() < dearTwin {
		twin = newCorrectedTwin(s.frame, modelOf(e, optim.Low), start.Terms, s.problem.Outputs.Sigma)
	}
	var found *profiles
	if twin != nil {
		found = s.profileTwin(twin, hf)
	} else {
		if s.notify != nil {
			s.notify(fmt.Sprintf("without a cheap LF the intervals take about %d more HF evaluations, and several times that if the model is far from linear", dim+2*dim*(2*min(dim, fewVariables)+4)))
		}
		found = s.profile(hf)
	}
	switch {
	case !e.Running():
	case found == nil:
		s.result.Message = "There are no intervals, since the objective fails next to the fit."
	default:
		s.describe(found, twin != nil)
	}
	return optim.Verdict{Stop: optim.StopConverged}
}

func (s *study) profileTwin(twin *correctedTwin, hf model) (found *profiles) {
	axes := s.axisPoints()
	twin.learn(axes, hf(axes))
	for round, checks := range []int{firstChecks, secondChecks} {
		if found = s.profile(twin.outputs); found == nil {
			return nil
		}
		ends := found.hardestEnds(checks)
		points := make([][]float64, len(ends))
		for i, end := range ends {
			points[i] = end.u
		}
		truth := hf(points)
		s.result.Checks, s.result.Error = len(ends), 0
		for i, end := range ends {
			s.result.Error = max(s.result.Error, found.disagreement(end, truth[i]))
		}
		if s.result.Error <= retryAbove || round > 0 {
			break
		}
		twin.learn(points, truth)
	}
	return found
}

func (s *study) describe(found *profiles, onTwin bool) {
	r := &s.result
	for _, x := range s.fit.X {
		r.Intervals = append(r.Intervals, Range{x, x})
	}
	for j, at := range s.free {
		r.Intervals[at] = Range{s.userValue(j, found.ends[2*j].value), s.userValue(j, found.ends[2*j+1].value)}
	}
	r.Confidence, r.Prediction = found.bands(s.problem.Outputs.Sigma)
	r.Reliable = !onTwin || r.Checks > 0 && r.Error <= failAbove
	what := fmt.Sprintf("The %.4g%% profile intervals and bands", 100*s.level)
	switch {
	case !onTwin:
		r.Message = what + " come from HF."
	case r.Reliable:
		r.Message = fmt.Sprintf("%s come from the corrected LF. HF checked %d ends, and agrees within %.1f%% of the width.", what, r.Checks, 100*r.Error)
	case r.Checks == 0 || math.IsInf(r.Error, 0):
		r.Message = what + " come from the corrected LF, and their check failed: HF has no value at their ends. Take them as rough."
	default:
		r.Message = fmt.Sprintf("%s come from the corrected LF, and their check failed: HF differs by %.0f%% of the width. Take them as rough, or compute them without the LF.", what, 100*r.Error)
	}
	if found.unfinished {
		r.Reliable, r.Message = false, r.Message+" Some profiles ended where the model fails, jumps or has no clear valley, so their intervals may be too narrow."
	}
	if found.foundBetter {
		r.Reliable, r.Message = false, r.Message+" A profile found a lower χ² than the fit's, so try other starts."
	}
}
