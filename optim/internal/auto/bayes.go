package auto

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/bayes"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/step"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Survey is what the Gaussian process has learnt of HF's trials. Twin is nil without LF.
type Survey struct {
	Points                   [][]float64
	Values, Twin, Importance []float64
}

// processLeads reports whether the Gaussian process comes first. In more than a few variables a smooth twin's slopes lead further.
func (r *run) processLeads() bool {
	if r.twinLeads() {
		return r.processPays(tuned.ProcessVariablesBeforeTwin)
	}
	return r.processPays(tuned.ProcessVariablesAlone)
}

// processFollows reports whether it takes over a twin whose slopes were of no use.
func (r *run) processFollows() bool {
	return r.box == nil && r.found.End == step.SetAside && r.Guided.Gain <= 0 && r.processPays(tuned.ProcessVariablesAfterTwin)
}

// processPays reports whether a model of the whole box is worth more than slopes: where variables have no
// order, or the budget would not buy many differences. The limit is for variables that may well be smooth.
func (r *run) processPays(mostVariables int) bool {
	switch {
	case r.OnlySQP || r.Dim > tuned.MostProcessVariables:
		return false
	case r.hasChoices():
		return true
	case r.Budget > tuned.SmallBudget || !r.HasOneTerm() || r.Width() > r.Terms+r.Inequalities || r.OwnSlopesPrice != [2]float64{}:
		return false
	case slices.ContainsFunc(dense.Span(0, r.Dim), func(j int) bool { return math.IsInf(r.Range(j), 1) }):
		return false
	}
	// Bounds far beyond the start say nothing of where to look. Smooth constraints are met sooner by their slopes.
	isVast := func(j int) bool { return r.Range(j) > tuned.VastRange*max(math.Abs(r.Start.X[j]), 1) }
	return r.looksLikeTuning() || r.Dim <= mostVariables && !r.IsConstrained() && !slices.ContainsFunc(dense.Span(0, r.Dim), isVast)
}

func (r *run) hasChoices() bool { return slices.Max(r.Choices) > 0 }

// looksLikeTuning reports whether the variables are those of a training, whose values are too rough for slopes, or earlier evaluations can be used.
func (r *run) looksLikeTuning() bool {
	return len(r.Stepped()) > 0 || slices.Contains(r.Logarithmic, true) || r.hasKnown
}

// boxSearch is the state of the Gaussian process's stage.
type boxSearch struct {
	*run
	search  *bayes.Search
	seen    []bayes.Observation
	pending [][]float64
	// horizon is the cost that it plans for.
	horizon  float64
	patience int
}

// searchBox spends the budget by expected improvement, unless that stops gaining while a descent can still be afforded.
func (r *run) searchBox() step.Outcome {
	b := r.newBoxSearch()
	r.box = b
	before := step.Account{Cost: r.Cost(), Gain: r.Here.Value}
	if r.Budget >= tuned.LeastBudgetToRepeat {
		r.atStart = r.DetectRandomness()
	}
	for more := true; more && r.Running(); {
		more = b.advance()
	}
	b.moveToBest()
	if slices.ContainsFunc(b.seen, func(o bayes.Observation) bool { return o.Low && !o.Known }) {
		r.found.WhyNoLF = ""
		r.Guided = step.Account{Cost: r.Cost() - before.Cost, Gain: max(before.Gain-r.Here.Value, 0)}
	}
	if !r.Running() {
		return step.Outcome{End: step.Stopped}
	}
	return step.Outcome{End: step.Slowed}
}

func (r *run) newBoxSearch() *boxSearch {
	b := &boxSearch{run: r, horizon: r.Budget, patience: tuned.SmoothPatience + r.Dim}
	if r.looksLikeTuning() {
		b.patience = tuned.RoughPatience + 2*r.Dim + min(slices.Max(r.Choices), tuned.MostProcessTrials)
	}
	problem := bayes.Problem{Start: slices.Clone(r.Here.X), Snap: r.Clip, TwinCost: r.Price[history.LF]}
	for j, x := range r.Start.X {
		v := bayes.Variable{Lower: r.Lower[j], Upper: r.Upper[j], Unordered: r.Choices[j] > 0}
		// Beside choices a variable may lack a bound. The descents go further if need be.
		reach := tuned.UnboundedReach * max(r.Units.Of[j], r.Steps(r.Start.X)[j])
		if math.IsInf(v.Lower, -1) {
			v.Lower = x - reach
		}
		if math.IsInf(v.Upper, 1) {
			v.Upper = x + reach
		}
		problem.Variables = append(problem.Variables, v)
	}
	if len(r.Linear) > 0 {
		problem.Violation = r.linearViolation
	}
	b.search = bayes.New(problem, r.Rand)

	// The first trial is the start, which is among the others too if it was known.
	for i, p := range r.Trials(history.HF) {
		if i > 0 || r.Cost() > 0 {
			b.observe(history.HF, p, i > 0)
		}
	}
	for _, p := range r.Trials(history.LF) {
		b.observe(history.LF, p, true)
	}
	return b
}

func (r *run) linearViolation(x []float64) (worst float64) {
	move := dense.Minus(x, r.Start.X)
	for output, slopes := range r.Linear {
		worst = max(worst, r.Miss(output, r.Start.Y[output]+floats.Dot(slopes, move))-r.Tolerances[output])
	}
	return worst
}

func (b *boxSearch) observe(fid history.Fidelity, p history.Point, known bool) {
	o := bayes.Observation{X: p.X, Low: fid == history.LF, Value: p.Value, Known: known}
	for i := b.Terms; i < len(p.Y); i++ {
		c := p.Y[i]
		if b.IsEquality(i) {
			c = math.Abs(c)
		}
		o.Constraints = append(o.Constraints, c-b.Tolerances[i])
	}
	b.seen = append(b.seen, o)
}

func (b *boxSearch) left() float64 {
	left := b.horizon - b.Cost() - float64(len(b.pending))
	if b.Random {
		// One more meets the pause before the reserve.
		return left - float64(b.Repeats()) + 1
	}
	return left
}

// descentPaysMore reports whether to hand over to the local methods.
func (b *boxSearch) descentPaysMore() bool {
	// A start that nothing in the box beats lies in a narrow well, which a few differences can follow.
	isInWell := !b.looksLikeTuning() && b.Best().Value == b.Start.Value && b.left() > float64(b.Dim+1)
	canDescend := isInWell || b.left() >= tuned.DescentPerVariable*float64(b.Dim+1)
	return canDescend && (bayes.Stalled(b.seen, b.patience, tuned.StalledShare) || b.Cost() > tuned.MostProcessTrials)
}

// advance makes one proposal or takes one answer, and reports whether to go on.
func (b *boxSearch) advance() bool {
	if b.left() < 1-1e-9 && len(b.pending) == 0 {
		// The next evaluation ends the run, unless a resume has raised its budget.
		b.horizon = 2*max(b.horizon, b.Cost()) + 1
	}
	var next bayes.Proposal
	if room := b.Batch - len(b.pending); room > 0 && !b.descentPaysMore() {
		seen := slices.Clip(b.seen)
		for _, x := range b.pending {
			seen = append(seen, bayes.Observation{X: x, Pending: true})
		}
		next = b.search.Propose(seen, b.left(), min(room, tuned.MostProcessBatch))
	}
	switch {
	case len(next.Points) == 0 && len(b.pending) == 0:
		return false
	case len(next.Points) == 0:
		i, p := b.First(b.pending)
		b.pending = slices.Delete(b.pending, i, i+1)
		b.observeIfMade(history.HF, p)
	case next.Low:
		b.observeIfMade(history.LF, b.At(history.LF, next.Points...)...)
	case b.mayOverlap():
		b.pending = append(b.pending, next.Points...)
	default:
		b.observeIfMade(history.HF, b.At(history.HF, next.Points...)...)
	}
	return true
}

// mayOverlap is false where the budget is not known, if LF could then spend what pending points need.
func (b *boxSearch) mayOverlap() bool {
	return b.Overlaps && !b.Random && (b.horizon == b.Budget || b.Price[history.LF] == 0)
}

func (b *boxSearch) observeIfMade(fid history.Fidelity, points ...history.Point) {
	for _, p := range points {
		if !p.Failed() || b.Running() {
			b.observe(fid, p, false)
		}
	}
}

// moveToBest prefers, under random noise, the trial that the process believes in to the luckiest.
func (b *boxSearch) moveToBest() {
	b.MoveTo(b.Best())
	if !b.Random {
		return
	}
	x := b.search.Likeliest(b.seen)
	for _, p := range b.Trials(history.HF) {
		if slices.Equal(p.X, x) && !p.Failed() {
			b.MoveTo(p)
		}
	}
}

// survey covers the stage's own trials, and the best point if a later stage found it.
func (b *boxSearch) survey() (s Survey) {
	if best := b.Best(); !slices.ContainsFunc(b.seen, func(o bayes.Observation) bool { return !o.Low && slices.Equal(o.X, best.X) }) {
		b.observe(history.HF, best, false)
	}
	b.seen = b.seen[max(len(b.seen)-tuned.MostSurveyedTrials, 0):]
	importance, twin := b.search.Survey(b.seen)
	for i, o := range b.seen {
		if o.Low || dense.Failed(o.Value) {
			continue
		}
		s.Points, s.Values = append(s.Points, o.X), append(s.Values, o.Value)
		if twin != nil {
			s.Twin = append(s.Twin, twin[i])
		}
	}
	s.Importance = importance
	return s
}

// tryOtherChoices gives each variable every other choice in turn. The descents take them for whole numbers, and so try only neighbours.
func (r *run) tryOtherChoices() step.Outcome {
	for j, count := range r.Choices {
		var others [][]float64
		for choice := r.Lower[j]; count > 0 && choice <= r.Upper[j]; choice++ {
			if x := slices.Clone(r.Here.X); x[j] != choice {
				x[j], others = choice, append(others, x)
			}
		}
		for _, p := range r.At(history.HF, others...) {
			if !p.Failed() && r.Feasible(p.Y) {
				r.Adopt(p)
			}
		}
	}
	return r.found.Outcome
}
