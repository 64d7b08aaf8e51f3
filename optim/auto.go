package optim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Auto chooses among the other methods by what it sees. It ignores the tuning fields of [Settings].
const Auto Method = "auto"

var autoSolver = solver{SolverInfo{Name: Auto, Revision: 2, UsesLF: true, Constraints: true}, func(e *Evaluator) Verdict {
	if _, start := e.Best(); len(start.Terms) > 1 || e.Outputs().Combine == Squares || e.Outputs().Combine == Abs || e.problem.constrained() {
		return solveTrust(e)
	}
	a := &auto{search: newSearch(e)}
	defer a.reportGuidance()
	return a.solve()
}}

// Up to fewVariables, a quadratic model repays its points. Up to someVariables, a covariance and restarts do.
const fewVariables, someVariables = 16, 100

// auto descends, checks the point by other means, and restarts elsewhere. docs/auto.md has the reasons.
type auto struct {
	*search
	// seen is what the checks saw at the best point, and checked whether it passed them.
	seen    sighting
	checked bool
	// otherWells is set once a restart has ended above the best point.
	otherWells bool
	scatter    scatter
	// remeasured is the last result under random noise.
	remeasured *remeasurement
}

func (a *auto) solve() Verdict {
	a.detectRandomness()
	a.reserveRemeasurement()
	a.settle(a.descend(true))
	for round, fruitless := 0, 0; ; round++ {
		a.scatter.addEnd(a.search)
		a.keepSettledUnlessBeaten()
		if a.settled = a.current(); !a.goesOn() || fruitless >= a.patience() {
			return a.verdict()
		}
		if seen := a.restart(round); a.gained(a.settled.value) {
			a.settle(seen)
			fruitless = 0
		} else {
			a.otherWells = a.otherWells || a.isAbove(a.settled.value) && a.Running()
			fruitless++
		}
	}
}

// patience is how many restarts in a row must find nothing better.
func (a *auto) patience() int {
	switch {
	case a.dim > someVariables && a.seen.ridge && a.guidance.gain > 0:
		return 1
	case a.dim > someVariables:
		return 0
	case a.otherWells:
		return 16
	case a.seen.ridge || a.scatter.ridge || a.seen.rough() || len(a.seen.flat) > 0 || a.random:
		return 6
	}
	return 2
}

// descend runs the method that suits a smooth function of this size, and returns what that saw.
func (a *auto) descend(first bool) sighting {
	small := a.dim <= fewVariables && a.Batch == 1 || a.dim <= 2*fewVariables && a.isLoud()
	if !small {
		descendOnSlopes(a.search, slopePlan{guided: first, sweeps: first, units: !first || a.guessedUnits})
		return sighting{}
	}
	if first && a.LFCost() > 0 {
		descendOnSlopes(a.search, slopePlan{guided: true, whileGuided: true, units: a.guessedUnits})
	}
	return stepOnQuadratics(a.search)
}

// settle checks the end of a descent by methods of other kinds, and descends again for as long as those gain.
func (a *auto) settle(byDescent sighting) {
	a.seen, a.checked = byDescent, false
	for outdone := 0; a.goesOn(); {
		before, crawled := a.fx, a.seen.rough()
		if !a.random && !crawled {
			// Where it keeps gaining more than a descent does, it is not cut short for one.
			a.seen = compassSearch(a.search, outdone > 1)
		}
		if (a.seen.rough() || a.random) && a.dim <= someVariables && a.goesOn() {
			a.adoptSample(sample(a.search, a.reachTimes(0.1), 1, 1e-6, math.Inf(-1)))
		}
		if !a.gained(before) && !crawled {
			a.checked = a.Running()
			return
		}
		if !a.random && (a.seen.kink || a.dim > fewVariables) {
			// Ripples may have passed for the function itself. Seen from further apart they are noise, and can be allowed for.
			a.hf.leastSpacing = floats.Min(a.reachTimes(1e-6))
			a.hf.measure(a.x, a.fx)
		}
		afterChecks := a.fx
		if a.seen = a.descend(false); crawled {
			a.seen = sighting{}
		}
		if before-afterChecks > afterChecks-a.fx {
			outdone++
		}
	}
}

// restart descends from another start. The rounds take turns in how they find one.
func (a *auto) restart(round int) sighting {
	reach := a.reachTimes([]float64{1, 1, 2}[round%3])
	var start point
	switch {
	case round == 0 && a.guidance.gain > 0:
		// The LF may have led into a worse well than HF's own slopes would.
		start = point{slices.Clone(a.origin), a.originValue}
	case round%4 == 3, round == 1 && !a.scatter.ridge:
		start = sample(a.search, reach, 1<<(round/4%5), 0.2, a.settled.value-a.tolerance(a.settled.value))
	default:
		a.scatter.spread(a.search, reach, max(24, 4*a.dim))
		start = a.scatter.nextStart(a.search, reach)
	}
	if failed(start.value) {
		return sighting{}
	}
	a.fx, a.top, a.restarted = math.Inf(1), max(a.top, start.value), true
	a.adoptSample(start)
	return a.descend(false)
}

// keepSettledUnlessBeaten returns to the best point of earlier rounds, unless the current one is better. Under noise it must be clearly so.
func (a *auto) keepSettledUnlessBeaten() {
	if a.restarted && (a.fx >= a.settled.value || a.random && !a.gained(a.settled.value)) {
		a.moveToPoint(a.settled)
	}
}

// adoptSample moves to a sample if it is better. Under noise it may only have been lucky, so it is measured again.
func (a *auto) adoptSample(p point) {
	before := a.current()
	if a.moveIfLower(p); a.random && p.value < before.value {
		if a.measureRandomNoise(4); !a.gained(before.value) {
			a.moveToPoint(before)
		}
	}
}
