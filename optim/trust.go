package optim

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/trust"
)

// Trust is a trust-region method that reads all of an objective's numbers and heeds constraints. It steps
// on the LF plus a correction learnt from HF, and measures HF's own slopes once the learnt ones are the limit.
const Trust Method = "trust"

func init() {
	Register(solver{SolverInfo{Name: Trust, Revision: 1, UsesLF: true, Constraints: true}, solveTrust})
}

// The method keeps about six tables of slopes, and six of variables by variables.
const maxTrustVariables, maxTrustSlopes = 4000, 50_000_000

func solveTrust(e *Evaluator) Verdict {
	x, start := e.Best()
	l := newLayout(e, start)
	outputs := l.outputs(x, start)
	if e.dim > maxTrustVariables || e.dim*len(outputs) > maxTrustSlopes {
		e.fail(fmt.Errorf("%d variables with %d outputs are too many for %s: it takes at most %d variables, and %d variables times outputs",
			e.dim, len(outputs), Trust, maxTrustVariables, maxTrustSlopes))
		return Verdict{}
	}
	p := &trust.Problem{
		Run: e, Goal: l.Goal, HF: l.simulator(High, 1), LF: l.simulator(Low, e.LFCost()),
		Start: x, Outputs: outputs, Logarithmic: make([]bool, e.dim), Linear: map[int][]float64{},
		Budget: e.Settings().Budget, Batch: e.settings.Batch,
	}
	p.Lower, p.Upper = e.Bounds()
	for j, a := range e.axes {
		p.Logarithmic[j] = a.Log
	}
	for k, side := range l.sides {
		p.Linear[l.firstSide+k] = side.Coefficients
	}
	outcome := l.solve(p)
	if fit := e.result.Fit; fit != nil && fit.Undetermined != nil && e.LFCost() == 0 && e.dim <= maxRefitVariables && l.refit(*p) {
		p.Start, start = e.Best()
		p.Outputs = l.outputs(p.Start, start)
		outcome = l.solve(p)
	}
	return e.trustVerdict(outcome)
}

func (l layout) solve(p *trust.Problem) trust.Outcome {
	outcome := trust.Solve(p)
	if l.e.result.Fit = nil; l.Combine == trust.Squares && outcome.Slopes != nil {
		fit := l.e.describeFit(outcome.Slopes, outcome.Units, outcome.Accuracy)
		l.e.result.Fit, fit.Slopes = fit, "differences of HF"
		if x, _ := l.e.Best(); !outcome.Measured {
			fit.Slopes = "the corrected LF"
		} else if floats.Sub(x, outcome.MeasuredAt); floats.Norm(floats.DivTo(x, x, outcome.Units), math.Inf(1)) > max(0.01, 10*outcome.Accuracy) {
			fit.Slopes = "differences of HF at an earlier point"
		}
	}
	l.e.result.Binding = l.binding(outcome)
	return outcome
}

// A fit with more variables than this leaves some undetermined as a matter of course.
const maxRefitVariables = 20

// refit starts again with caution, because a bold step can lead to where parameters merge or lose their
// effect. It leaves some of the budget unspent, and reports whether it found a better point.
func (l layout) refit(p trust.Problem) bool {
	e, before, n := l.e, l.e.best.Value, float64(l.e.dim+1)
	until := min(e.Cost()+100*n, p.Budget-10*n)
	if !e.Running() || until <= e.Cost() || before <= 1e-20*floats.Dot(p.Outputs, p.Outputs) {
		return false
	}
	p.Run, p.Cautious = runUntil{e, until}, true
	trust.Solve(&p)
	return e.best.Value < (1-1e-6)*before
}

type runUntil struct {
	*Evaluator
	cost float64
}

func (r runUntil) Running() bool { return r.Evaluator.Running() && r.Cost() < r.cost }

// layout puts an answer's numbers and the linear constraints into one list: the
// terms, the inequalities, the linear inequalities, the linear equalities, the equalities.
type layout struct {
	trust.Goal
	e         *Evaluator
	sides     []LinearConstraint // each compares Coefficients·x with Upper
	firstSide int
}

func newLayout(e *Evaluator, start Answer) layout {
	o := e.Outputs()
	l := layout{e: e, firstSide: len(start.Terms) + o.Constraints}
	var equalities []LinearConstraint
	for _, c := range e.Linear() {
		if c.Lower == c.Upper {
			equalities = append(equalities, c)
			continue
		}
		if !failed(c.Upper) {
			l.sides = append(l.sides, c)
		}
		if !failed(c.Lower) {
			l.sides = append(l.sides, LinearConstraint{Coefficients: floats.ScaleTo(make([]float64, e.dim), -1, c.Coefficients), Upper: -c.Lower})
		}
	}
	combine := map[Combine]trust.Combine{Squares: trust.Squares, Abs: trust.Abs, Max: trust.Max}[o.Combine]
	l.Goal = trust.Goal{Combine: combine, Terms: len(start.Terms), Inequalities: o.Constraints + len(l.sides), Tolerance: o.Tolerance}
	l.sides = append(l.sides, equalities...)
	return l
}

func (l layout) outputs(x []float64, a Answer) []float64 {
	if failed(a.Value) {
		return nil
	}
	inequalities := l.firstSide - l.Terms
	y := append(a.Terms, a.Constraints[:inequalities]...)
	for _, side := range l.sides {
		y = append(y, floats.Dot(side.Coefficients, x)-side.Upper)
	}
	return append(y, a.Constraints[inequalities:]...)
}

func (l layout) simulator(fid Fidelity, cost float64) trust.Simulator {
	e := l.e
	outputs := func(points [][]float64) [][]float64 {
		ys := make([][]float64, len(points))
		if len(points) == 0 || slices.ContainsFunc(points, func(x []float64) bool { return !isFinite(x) }) {
			return ys
		}
		for i, a := range e.Answers(fid, points) {
			ys[i] = l.outputs(points[i], a)
		}
		return ys
	}
	precision := func() (stated float64) {
		if fid == High {
			stated = e.problem.Precision
		}
		// A number that never changed says nothing by being round.
		if r := &e.rounding[fid]; r.changes > 1 {
			return max(stated, r.precision())
		}
		return stated
	}
	return trust.Simulator{Outputs: outputs, Precision: precision, Cost: cost}
}

// binding lists the inequalities that the best point is at, or within a thousandth of a typical move of while they push on it.
func (l layout) binding(o trust.Outcome) (binding []int) {
	for k, v := range l.e.best.Constraints[:l.firstSide-l.Terms] {
		reach := l.Tolerance
		if i := l.Terms + k; o.Slopes != nil && o.Multipliers != nil && o.Multipliers[i] > 0 {
			reach = max(reach, 1e-3*floats.Norm(floats.MulTo(make([]float64, l.e.dim), o.Slopes[i], o.Units), 2))
		}
		if v >= -reach {
			binding = append(binding, k)
		}
	}
	return binding
}

func (e *Evaluator) trustVerdict(o trust.Outcome) Verdict {
	v := Verdict{Stop: StopStalled}
	switch feasible := e.feasible(e.best); {
	case !feasible && o.End == trust.Stopped:
		v.Message = "The run ended before any point was feasible. Raise the budget or the tolerance, or start nearer to a feasible point."
	case !feasible:
		v.Message = fmt.Sprintf("No point was feasible, and no step nearby lowers the least violation of %.3g. "+
			"The constraints may contradict each other or the bounds: relax them, raise the tolerance, or start elsewhere.", e.best.Violation)
	case o.End == trust.Converged:
		v.Stop = StopConverged
	case o.End == trust.Flat:
		v = Verdict{StopFlat, "No output changed with any variable. Check that the objective reads its point, and that it prints enough digits."}
	case o.End == trust.Unbounded:
		v = Verdict{StopUnbounded, "The value kept falling as the variables grew. Give them bounds."}
	case o.End == trust.Failing:
		v.Message = "Steps downhill make the objective fail. Fence that region off with bounds or a constraint, so that the search can follow its edge."
	case o.End == trust.Noisy:
		v.Message = "The noise in the outputs hides any further gain. To go on, make the objective more precise."
	case o.End == trust.Infeasible:
		v.Message = "The search left the feasible region and found no way back. Raise the tolerance if the constraints are noisy, or start again from this point."
	case o.End == trust.Rough:
		v.Message = "Steps do not gain what the measured slopes promise, so an output may have a kink or a jump here. Return the smooth parts as separate outputs, or start elsewhere."
	case e.result.Stop == StopBudget && !o.Measured:
		v.Message = fmt.Sprintf("The budget ended before HF's own slopes could confirm the point. That takes about %d evaluations each time.", e.dim)
	case e.result.Stop == StopBudget:
		v.Message = "The budget ended before the point was confirmed as a minimum. Raise it to go on."
	}
	if o.Misled {
		v.Message = strings.TrimSpace(v.Message + " The LF was set aside, because it fails at the start or is too unlike HF.")
	}
	return v
}
