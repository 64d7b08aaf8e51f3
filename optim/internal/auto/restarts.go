package auto

import (
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/step"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// restartWhileItPays descends from other starts, until several in a row have found nothing better.
func (r *run) restartWhileItPays() {
	if r.goesOn() && r.needsCautiousRefit() {
		r.cautious = true
		// It leaves some of the budget unspent.
		price := r.HF.SlopesPrice() + 1
		r.Until(min(r.Cost()+tuned.RefitIterations*price, r.Budget-10*price), func() { r.restartFrom(r.Start) })
		r.cautious = false
		if r.found.End == step.Stopped {
			r.descend()
			r.settle()
		}
	}
	if r.goesOn() && r.lfMaySeeOtherWells() {
		if start := r.findStart("wells of the LF", func() history.Point { return step.OtherWellOfLF(r.Search) }); r.isPromising(start) {
			r.restartFrom(start)
		}
	}
	for round, fruitless := 0, 0; r.goesOn() && r.wantsRestart(round, fruitless); round++ {
		r.scatter.AddEnd(r.Current())
		gained := r.restartFrom(r.findStart("scatter", func() history.Point { return r.nextStart(round) }))
		fruitless++
		if gained {
			fruitless = 0
		}
	}
}

// needsCautiousRefit reports whether a bold step may have led a fit to where variables merge or lose their effect.
// A fit of many variables leaves some undetermined as a matter of course.
func (r *run) needsCautiousRefit() bool {
	mayRestart := r.Restarts == nil || *r.Restarts > 0
	return r.Combine == history.Squares && mayRestart && r.Price[history.LF] == 0 && r.Dim <= tuned.MostRefitVariables && !r.Random && r.Slopes != nil &&
		r.Here.Value > 1e-20*r.Start.Value && r.Left() > 20*(r.HF.SlopesPrice()+1) && r.IsUndetermined(r.Slopes)
}

// lfMaySeeOtherWells is false for an LF that did not lead to this well.
func (r *run) lfMaySeeOtherWells() bool {
	return r.rule.IsLoose() && r.Restarts == nil && r.Price[history.LF] > 0 && r.found.WhyNoLF == "" && r.found.Checked && !r.Random && r.Guided.Gain > r.Fall()/2
}

// isPromising reports whether HF is lower at the bottom of another well of the LF, or so near to it that HF's own bottom may be.
func (r *run) isPromising(start history.Point) bool {
	return !start.Failed() && start.Value < r.Here.Value+tuned.PromisingShare*r.Fall()
}

func (r *run) wantsRestart(round, fruitless int) bool {
	switch {
	case r.found.End == step.Unbounded:
		return false
	case r.Restarts != nil:
		return round < *r.Restarts
	}
	return !r.rule.IsLoose() && r.HasOneTerm() && r.valuesCanCheck() && fruitless < r.patience()
}

// patience is how many restarts in a row must find nothing better.
func (r *run) patience() int {
	switch {
	case r.Dim > tuned.SomeVariables && r.found.Ridge && r.Guided.Gain > 0:
		return 1
	case r.Dim > tuned.SomeVariables, r.found.Cusp:
		return 0
	case r.found.OtherWells:
		return tuned.RestartsAmongWells
	case r.found.Ridge || r.scatter.Ridge || r.found.IsRough() || len(r.found.Idle) > 0 || r.Random:
		return tuned.RestartsIfRough
	}
	return tuned.RestartsIfSmooth
}

// findStart runs a search for a start as a stage of its own.
func (r *run) findStart(name string, find func() history.Point) (start history.Point) {
	r.runStage(stage{name: name, run: func(*run) step.Outcome {
		start = find()
		return step.Outcome{End: step.Done}
	}})
	return start
}

// nextStart takes turns in how it finds one.
func (r *run) nextStart(round int) history.Point {
	factor := []float64{1, 1, 2}[round%3]
	switch {
	case round == 0 && r.Guided.Gain > 0:
		// The LF may have led into a worse well than HF's own slopes would.
		return r.Start
	case r.Dim <= tuned.MostDenseVariables && (round%4 == 3 || round == 1 && !r.scatter.Ridge):
		enough := r.Here.Value - r.Tolerance(r.Here.Value)
		return step.CMAES(r.Search, step.Sampling{Reach: factor, Growth: 1 << (round / 4 % 5), Narrow: 0.2, Enough: enough})
	}
	reach := r.Units.Reach(r.Here.X, factor)
	r.scatter.Spread(r.Search, reach, min(max(tuned.LeastScatter, tuned.ScatterPerVariable*r.Dim), tuned.KeptNumbers/r.Dim))
	return r.scatter.NextStart(r.Search, reach)
}

// restartFrom descends from a start, and stays there, with checks, only if that ends clearly lower.
func (r *run) restartFrom(start history.Point) (gained bool) {
	if start.Failed() {
		return false
	}
	found := r.found
	r.Restart(start)
	r.Remeasure()
	r.found.Checked = false
	r.descend()
	isFeasible := !r.IsInfeasible(r.Here)
	gained = isFeasible && (r.IsBelow(r.Rival.Value) || r.IsInfeasible(*r.Rival))
	if gained {
		r.Rival = nil
		r.settle()
		return true
	}
	found.OtherWells = found.OtherWells || isFeasible && r.IsAbove(r.Rival.Value) && r.Running() && !r.cautious
	found.Result = r.found.Result
	r.found = found
	r.scatter.AddEnd(r.Current())
	r.returnToRivalUnlessBeaten()
	r.Rival = nil
	return false
}

// returnToRivalUnlessBeaten goes back to the best point of earlier descents, unless the current one is better. Under noise it must be clearly so.
func (r *run) returnToRivalUnlessBeaten() {
	if r.Rival == nil {
		return
	}
	if r.IsInfeasible(r.Here) || r.Here.Value >= r.Rival.Value || r.Random && !r.IsBelow(r.Rival.Value) {
		r.MoveTo(*r.Rival)
	}
}
