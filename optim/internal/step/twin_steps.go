package step

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// follow takes steps for as long as they repay their cost, beside that of probing HF, and promise a part of what is aimed for.
// It returns the best share of its promise that a step kept.
func (g *guide) follow(aim func(value float64) float64) (bestShare float64) {
	s, d, start, n := g.s, g.inner, g.Base, g.s.HF.SlopesPrice()
	g.found = math.Inf(1)
	for misses := 0.0; misses < g.mostMisses() && g.whyNot == "" && s.Running(); {
		from, p := g.Base, g.propose(aim(g.Base.Value))
		before := d.merit(from.Y)
		promise, length, gained := before-d.merit(p.Y), s.Units.Distance(from.X, p.X), d.merit(start.Y)-before
		// The n evaluations of new slopes would gain most of a fit's value, and a little of what a design has gained.
		worth := max(gained, 0) * tuned.SlopesWorth / n
		if s.IsFit() {
			worth = min(gained, before) / n
		}
		if !(promise > max(worth/1000, d.negligible(), aim(from.Value)/4)) {
			if length < g.radius/2 && d.Combine != history.Squares {
				g.found = max(promise, 0) + aim(from.Value)/10
			}
			break
		}
		share := math.Inf(-1)
		answered := g.ask(p)
		// Any model gains on a wild first guess of a fit. A design that gains has an LF worth keeping.
		if answered && (s.IsFit() || before-d.merit(g.Base.Y) < tuned.PoorShare*promise) {
			g.compare(from)
		}
		if answered && g.whyNot == "" {
			if promise < 0.1*gained || before-d.merit(g.Base.Y) < 0.5*promise || s.Left() < 5 {
				g.project()
			}
			share = (before - d.merit(g.Base.Y)) / promise
		}
		if !(share > 0) {
			g.Base = from
		}
		bestShare, misses = max(bestShare, share), misses+1
		switch {
		case share > tuned.GoodShare:
			g.radius = max(g.radius, 1.5*length)
			if s.IsOneNumber() {
				g.allowance *= 2
			}
		case share < tuned.PoorShare:
			g.radius, g.allowance = length/2, g.leastAllowance()
		}
		g.keptPromise = share > tuned.GoodShare/2 && share < 2/tuned.GoodShare
		if share*promise > worth && share > tuned.PoorShare && (g.keptPromise || !g.quadraticIsCheap()) {
			misses = max(0, misses-2)
		}
		if share > tuned.PoorShare && s.slopesTakeOneRound() && s.Feasible(g.Base.Y) {
			return bestShare
		}
	}
	if g.whyNot == "" {
		g.project()
	}
	return bestShare
}

// mostMisses is how many poor steps in a row make HF's slopes worth their price.
func (g *guide) mostMisses() float64 {
	switch {
	case g.quadraticIsCheap():
		return 1
	case g.quadraticFollows(), g.checked.isAt(g.Base) && !g.s.IsFit() && g.s.IsConstrained():
		return tuned.MostMisses
	}
	return tuned.MostMisses + math.Sqrt(g.s.HF.SlopesPrice())*tuned.MissesPerRoot
}

// quadraticIsCheap reports whether HF alone would finish for the price of a few steps on the LF.
func (g *guide) quadraticIsCheap() bool { return g.s.IsOneNumber() && g.s.Dim <= tuned.LeastProbes }

// quadraticFollows reports whether all the digits of one number are wanted. A quadratic finds those sooner, and needs no probes.
func (g *guide) quadraticFollows() bool {
	return g.s.IsOneNumber() && !g.s.Rule.IsLoose() && g.s.Dim <= tuned.FewVariables
}

// lastStep takes what the probes have found, if that is a notable part of the target. One evaluation of HF is little beside them.
func (g *guide) lastStep(target float64) {
	from, promise := g.Base, g.planWidely()
	if promise < target/4 {
		return
	}
	p := g.propose(target)
	if g.inner.merit(p.Y) < g.inner.merit(from.Y)-target/8 {
		g.ask(p)
		g.project()
	}
	if !(g.Base.Value < from.Value) || !g.s.Feasible(g.Base.Y) {
		g.Base = from
	}
}

// returnToBase puts the inner descent at the base, under the present correction.
func (g *guide) returnToBase() {
	d := g.inner
	g.Store(d.slopes)
	d.here, *d.work = g.Base, 0
	d.setAnchor(g.Correct(g.MeasuredAt.X, g.MeasuredAt.Raw))
	d.fresh = g.slopesStillServe(g.Base)
	d.due = !d.fresh
}

// slopesStillServe reports whether the LF's slopes have drifted too little, since they were measured, to be worth their price at p.
func (g *guide) slopesStillServe(p history.Point) bool {
	s, d := g.s, g.inner
	if slices.Equal(p.X, g.MeasuredAt.X) || s.Left() < g.LF.SlopesPrice()+tuned.KeptForHF {
		return true
	}
	if g.LF.SlopesPrice() < tuned.CheapSlopes {
		return false
	}
	drift := g.Drift(p, g.size)
	if !s.IsFit() && d.last.multipliers != nil {
		// The slopes of the Lagrangian are small, so they drift first.
		drift = max(drift, g.Drift(p, func(change []float64) float64 { return math.Abs(floats.Dot(change, d.last.multipliers)) }))
	}
	return drift < min(tuned.DriftOverMiss*g.miss, tuned.MostDrift)
}

// propose descends on the corrected LF, until more of that is not worth its cost.
func (g *guide) propose(aim float64) history.Point {
	s, d := g.s, g.inner
	g.returnToBase()
	d.radius = max(d.radius, min(g.radius, s.firstRadius())/10)
	until := s.Cost() + min(g.allowance, s.Left()/4)
	tolerance := dense.Clamp(tuned.InnerTolerance*g.LF.SlopesPrice(), tuned.InnerTolerance/10, 3*tuned.InnerTolerance)
	// Whatever happens, HF can check the proposal.
	s.Until(s.Cost()+max(s.Left()-1, 0), func() {
		for steps, going := 0, true; going && steps < 100 && s.Running(); steps++ {
			gain := d.merit(g.Base.Y) - d.merit(d.here.Y)
			room := g.radius - s.Units.Distance(d.here.X, g.Base.X)
			isDone := d.due && s.Cost() >= until || d.isOverworked() || room < g.radius/10 || s.IsFit() && gain > (1-1e-3)*d.merit(g.Base.Y)
			if gain > 0 && (isDone || d.due && g.slopesStillServe(d.here)) {
				return
			}
			if s.IsFit() {
				gain = min(gain, d.merit(d.here.Y))
			}
			going = d.step(room, max(aim/10, tolerance*gain))
		}
	})
	return d.here
}

// ask evaluates HF at a point of the corrected LF, and makes that the base unless it fails.
func (g *guide) ask(p history.Point) (answered bool) {
	if g.s.slopesTakeOneRound() {
		g.s.guessSlopes(g.Base, p.X)
	}
	answer := g.s.HF.At(p.X)
	if answer.Failed() {
		return false
	}
	answer.Raw = p.Raw
	change := dense.Minus(answer.Y, g.Base.Y)
	g.miss = max(g.size(dense.Minus(answer.Y, p.Y))/g.size(change), dense.Epsilon)
	if g.teaches(answer) {
		// Each lesson undoes a little of the earlier ones, so those are repeated.
		for _, lesson := range slices.Concat([]history.Point{answer}, g.recent, []history.Point{answer}) {
			g.Learn(lesson)
		}
		g.recent = append(g.recent[max(0, len(g.recent)-tuned.RepeatedLessons):], answer)
	}
	g.Base = answer
	return true
}

// teaches reports whether to learn from an answer of HF. A solver's jumps may be as large as the last steps of a fit.
func (g *guide) teaches(answer history.Point) bool {
	if g.s.Combine != history.Squares {
		// Where the slopes are HF's own, a step that fails shows the LF's curvature to be wrong, and no tilt mends that.
		return !g.s.IsConstrained() || !g.checked.isAt(g.Base) || g.inner.merit(answer.Y) < g.inner.merit(g.Base.Y)
	}
	change := dense.Minus(answer.Y, g.Base.Y)
	return g.checked.at.X == nil || floats.Dot(change, change) > g.s.Rule.Enough(g.Base.Value)
}

// project looks for a feasible point next to the base, since only such a point is a result. It keeps the one of best merit.
func (g *guide) project() {
	d, best := g.inner, g.Base
	for margin := 2 * tuned.ProjectionMargin; !d.Feasible(g.Base.Y) && g.s.Running(); margin = min(2*margin, 0.5) {
		g.returnToBase()
		p, before, projector := g.Base, d.Violation(g.Base.Y), d.projector(g.Base, margin)
		for k := 0; k == 0 || k < 3 && !p.Failed() && !d.isOverworked(); k++ {
			p = g.At(projector(p))
		}
		if p.Failed() || d.Violation(p.Y) > before/2 {
			break
		}
		answered := g.ask(p)
		if d.merit(g.Base.Y) < d.merit(best.Y)+g.s.Rule.Target(best.Value)/2 {
			best = g.Base
		}
		if !answered || d.Violation(g.Base.Y) > 0.7*before {
			break
		}
	}
	g.Base = best
}
