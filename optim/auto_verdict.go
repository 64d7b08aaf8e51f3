package optim

import (
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"
)

// remeasurement is a point with the values of fresh evaluations there.
type remeasurement struct {
	x      []float64 // in the user's units
	values []float64
}

// repeats is how many evaluations are set aside to measure a noisy result again.
func (a *auto) repeats() int { return min(max(int(a.Budget/50), 4), 30) }

// reserveRemeasurement makes the methods pause shortly before the budget ends. After a
// resume with a larger one they pause again each time that the cost has grown by a quarter.
func (a *auto) reserveRemeasurement() {
	if a.random {
		a.pauseAt = max(a.Budget, 1.25*a.Cost()) - float64(a.repeats())
		if a.pauseAt < a.Cost()+1 {
			a.pauseAt = 1.25*a.Cost() + float64(a.repeats())
		}
	}
}

// goesOn is Running, after it has dealt with a pause.
func (a *auto) goesOn() bool {
	if a.paused {
		a.remeasure()
		a.reserveRemeasurement()
	}
	return a.Running()
}

func (a *auto) remeasure() {
	a.paused, a.pauseAt = false, 0
	a.keepSettledUnlessBeaten()
	x := slices.Clone(a.x)
	a.Clip(x)
	if values := a.repeat(a.repeats()); len(values) > 1 {
		a.remeasured = &remeasurement{slices.Clone(a.toUser(x)), values}
	}
}

// verdict says how the run ended and what was seen.
func (a *auto) verdict() Verdict {
	exhausted := a.Running()
	if exhausted && a.random {
		a.remeasure()
	}
	var said []string
	say := func(sentence string) { said = append(said, sentence) }
	stop := StopStalled
	coarse := a.hf.noise(a.fx) > 1e-4*(a.top-a.fx)
	switch {
	case a.result.Stop == StopUnbounded:
		say("The value kept falling as the variables grew. Give them bounds.")
	case a.result.Stop == StopTarget:
	case !exhausted && a.checked && !a.random:
		say("A direct search found nothing better near the point, and the budget ended while looking further afield.")
	case !exhausted:
		say("The budget ended before the point was confirmed as a minimum. Raise it to go on.")
	case len(a.result.Trace) == 1 && len(a.seen.flat) == a.dim:
		return Verdict{StopFlat, "The value was the same at every point tried. Check that the objective reads its point and prints enough digits, or give bounds that hold a better region."}
	case !coarse && !a.seen.wall && (a.dim <= someVariables || !a.seen.kink):
		stop = StopConverged
	case !a.random && coarse:
		say(fmt.Sprintf("Values are uncertain by about %.2g, which hides any further gain. Print more digits, or tighten the objective's own tolerances.", a.hf.noise(a.fx)))
	case a.seen.kink && !a.seen.wall:
		say("The value has a kink or a jump here. If it is a maximum or a sum of absolute values, return its terms as separate outputs.")
	}
	if m := a.remeasured; m != nil && a.result.Stop != StopTarget {
		mean, deviation := stat.MeanStdDev(m.values, nil)
		deviation = max(deviation, (deviation+a.hf.measuredNoise)/2)
		a.recommend(m.x, mean, stat.StdErr(deviation, float64(len(m.values))), len(m.values))
		say(fmt.Sprintf("The objective is random, with a deviation of %.2g, so the result is a mean of %d fresh evaluations. Fix its seed, or average it, to get closer.", deviation, len(m.values)))
	}
	if a.seen.wall {
		say("The objective fails or is huge right beside the point. State that limit as a bound or a constraint, so that the search can follow it.")
	}
	if len(a.seen.flat) > 0 {
		say(fmt.Sprintf("Near the point the value does not depend on %s.", a.namesOf(a.seen.flat)))
	}
	if a.otherWells {
		say("Restarts ended at other, worse points, so a better well may exist: try other seeds, or narrower bounds.")
	}
	return Verdict{stop, strings.Join(said, " ")}
}

// namesOf lists the first few of some free variables.
func (e *Evaluator) namesOf(variables []int) string {
	const most = 5
	var names []string
	for _, i := range variables[:min(len(variables), most)] {
		if e.hasFixed() {
			i = e.free[i]
		}
		names = append(names, e.problem.nameOf(i))
	}
	if len(variables) > most {
		names = append(names, fmt.Sprintf("%d more", len(variables)-most))
	}
	return strings.Join(names, ", ")
}

// recommend makes a re-measured point the result, in place of the luckiest.
func (e *Evaluator) recommend(x []float64, mean, standardError float64, repeats int) {
	r := &e.result
	r.Noise = &Noise{Error: standardError, Repeats: repeats, Luckiest: e.problem.signed(e.best.Value), LuckiestX: r.X}
	r.X, r.Outputs, e.best.Value = x, nil, mean
}
