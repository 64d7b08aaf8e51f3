// Package auto chooses among the methods by what it sees. It descends, checks the point by other
// means, and restarts elsewhere. stages.go has the table of methods, and docs/auto.md the reasons.
package auto

import (
	"slices"

	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
	"github.com/bfml/bfml/optim/internal/step"
	"github.com/bfml/bfml/optim/internal/tuned"
	"github.com/bfml/bfml/optim/internal/verdict"
)

// Options are what the caller adds to the problem.
type Options struct {
	// OnlySQP leaves out the methods that read only values.
	OnlySQP bool
	// Restarts, if not nil, is how many other wells to try with HF.
	Restarts *int
	// IsUndetermined reports whether the slopes of a fit leave a variable open.
	IsUndetermined func(*step.Slopes) bool
	// OnStage is told of each stage as it ends.
	OnStage func(name string, spent step.Account, end string)
	// OnSurvey is told at the end what the Gaussian process has learnt, if that had a part.
	OnSurvey func(Survey)
}

// run is the state of the rule that moves between stages.
type run struct {
	*step.Search
	Options
	rule  *verdict.Rule
	found verdict.Findings

	descents int
	// outdone counts the checks that gained more than the descent after them.
	outdone  int
	cautious bool
	scatter  step.Scatter
	atStart  measure.Sample
	box      *boxSearch
	hasKnown bool
}

// Solve searches until the run stops or there is nothing left to try, and returns what it saw.
func Solve(s *step.Search, rule *verdict.Rule, options Options) verdict.Findings {
	r := &run{Search: s, Options: options, rule: rule, hasKnown: len(s.Trials(history.HF)) > 1}
	if why := s.WhyLFCannotPay(); s.Price[history.LF] > 0 {
		r.found.WhyNoLF = why
	}
	if r.seedsPair() {
		s.MarkRandom()
	}
	r.open()
	r.settle()
	r.restartWhileItPays()
	if s.Random && s.Running() {
		r.remeasure()
	}
	if r.box != nil {
		r.OnSurvey(r.box.survey())
	}
	return r.found
}

// open runs the openings, and the first descent unless one of those has done its work.
func (r *run) open() {
	for _, opening := range openings {
		if r.found.End != step.Level && r.goesOn() && opening.suits(r) {
			r.found.Outcome = r.runStage(opening)
		}
	}
	if r.found.End != step.Level {
		r.descend()
	}
}

func (r *run) descend() {
	if !r.goesOn() {
		r.found.End = step.Stopped
		return
	}
	if !r.seedsPair() && !r.outputsSayMore() && (r.descents == 0 || !r.IsOneNumber()) {
		r.runStage(stage{name: "repeat", run: (*run).detectRandomness})
		if !r.Random && len(r.Stepped()) > 0 {
			r.RememberAll()
		}
	}
	r.found.Outcome = r.runStage(descents[slices.IndexFunc(descents, func(d stage) bool { return d.suits(r) })])
	r.descents++
}

func (r *run) detectRandomness() step.Outcome {
	isAtStart := slices.Equal(r.Here.X, r.Start.X)
	sample := r.DetectRandomness()
	if isAtStart && sample != nil {
		r.atStart = sample
	}
	if r.Random {
		return step.Outcome{End: step.Noisy}
	}
	return step.Outcome{End: step.Done}
}

// settle checks the end of a descent by methods of other kinds, and descends again for as long as those gain.
func (r *run) settle() {
	r.found.Checked = r.slopesVouch()
	for r.goesOn() && r.found.End != step.Unbounded {
		if r.seedsPair() {
			r.descend()
			continue
		}
		before, wasCrawling := r.Here.Value, r.found.IsRough() && r.IsOneNumber()
		switchesMethod := !r.IsOneNumber() && r.descents == 1 && !r.outputsSayMore()
		for _, check := range checks {
			if !switchesMethod && r.goesOn() && check.suits(r) {
				r.adoptCheck(r.runStage(check))
			}
		}
		if r.found.Cusp || !r.IsBelow(before) && !wasCrawling && !switchesMethod {
			r.found.Checked = r.found.Checked || r.Running()
			return
		}
		if r.IsOneNumber() && !r.Random && (r.found.End == step.Kink || r.Dim > tuned.FewVariables) {
			r.HF.AllowForRipples(r.Here)
		}
		afterChecks := r.Here.Value
		r.descend()
		if wasCrawling && r.found.IsRough() {
			r.found.End = step.Slowed
		}
		r.found.Checked = r.slopesVouch()
		if before-afterChecks > afterChecks-r.Here.Value {
			r.outdone++
		}
	}
}

// slopesVouch reports whether the descent's own test is proof enough, should the budget end during the checks.
func (r *run) slopesVouch() bool { return r.found.End == step.Level && len(r.found.Idle) == 0 }

// adoptCheck keeps what the descent saw if a check was cut short.
func (r *run) adoptCheck(outcome step.Outcome) {
	if outcome.End != step.Stopped {
		r.found.Outcome = outcome
	}
}

// goesOn is Running, after it has dealt with a pause for the sake of a noisy result.
func (r *run) goesOn() bool {
	if r.Paused() && r.Random {
		r.remeasure()
		r.MarkRandom()
	}
	return r.Running()
}

func (r *run) remeasure() {
	r.Release()
	r.returnToRivalUnlessBeaten()
	r.runStage(stage{name: "remeasure", run: func(r *run) step.Outcome {
		var result *verdict.Measurement
		if r.seedsPair() {
			result = verdict.CompareOnSeeds(r.Search)
		} else {
			result = verdict.Remeasure(r.Search, r.atStart)
		}
		if result != nil {
			r.found.Result = result
		}
		return step.Outcome{End: step.Done}
	}})
}

var endings = map[step.End]string{
	step.Stopped:    "the run was stopped",
	step.Slowed:     "it no longer gained enough",
	step.Level:      "it found no way down",
	step.Kink:       "it met a kink or a jump",
	step.Wall:       "evaluations fail beside the point",
	step.Noisy:      "noise hides the rest",
	step.Flat:       "nothing changes with the variables",
	step.Infeasible: "it found no feasible point",
	step.Unbounded:  "the variables ran off",
	step.Done:       "it was done",
	step.SetAside:   "the LF was set aside, because ",
}

func (r *run) runStage(s stage) step.Outcome {
	cost, before := r.Cost(), r.Best()
	outcome := s.run(r)
	spent := step.Account{Cost: r.Cost() - cost}
	if r.Feasible(before.Y) {
		spent.Gain = before.Value - r.Best().Value
	}
	if spent.Cost > 0 || outcome.End == step.SetAside {
		r.OnStage(s.name, spent, endings[outcome.End]+outcome.Why)
	}
	return outcome
}
