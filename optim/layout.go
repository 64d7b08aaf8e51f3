package optim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/step"
	"github.com/bfml/bfml/optim/internal/verdict"
)

// layout shows an evaluator to the built-in methods. It puts an answer's numbers and the linear constraints
// into one list of outputs: the terms, the inequalities, the linear inequalities, the linear equalities, the equalities.
type layout struct {
	*Evaluator
	history.Goal
	// valueOnly makes the value the only output.
	valueOnly bool
	sides     []side
	firstSide int
	y         []float64 // scratch
}

// side is coefficients·x − limit, from one of the problem's linear constraints.
type side struct {
	constraint   int
	coefficients []float64
	limit        float64
}

var fidelities = [...]Fidelity{history.HF: High, history.LF: Low}

func newLayout(e *Evaluator, valueOnly bool) *layout {
	l, o := &layout{Evaluator: e, valueOnly: valueOnly}, e.Outputs()
	if valueOnly {
		l.Goal, l.firstSide = history.Goal{Terms: 1, Tolerances: []float64{0}}, 1
		return l
	}
	var equalities []side
	for k, c := range e.Linear() {
		switch {
		case c.Lower == c.Upper:
			equalities = append(equalities, side{k, c.Coefficients, c.Upper})
			continue
		case !dense.Failed(c.Upper):
			l.sides = append(l.sides, side{k, c.Coefficients, c.Upper})
		}
		if !dense.Failed(c.Lower) {
			l.sides = append(l.sides, side{k, dense.Scaled(-1, c.Coefficients), -c.Lower})
		}
	}
	combines := map[Combine]history.Combine{Squares: history.Squares, Abs: history.Abs, Max: history.Max}
	l.Goal = history.Goal{Combine: combines[o.Combine], Terms: len(e.best.Terms), Inequalities: o.Constraints + len(l.sides)}
	l.firstSide, l.sides = l.Terms+o.Constraints, append(l.sides, equalities...)
	l.Tolerances = dense.Filled(l.firstSide+len(l.sides)+o.Equalities, o.Tolerance)
	return l
}

// place is the output that holds one of an answer's terms and constraints.
func (l *layout) place(number int) int {
	if number < l.firstSide {
		return number
	}
	return number + len(l.sides)
}

// outputs is valid until its next call.
func (l *layout) outputs(x []float64, a Answer) []float64 {
	if l.valueOnly {
		l.y = append(l.y[:0], a.Value)
		return l.y
	}
	inequalities := l.firstSide - l.Terms
	l.y = append(append(l.y[:0], a.Terms...), a.Constraints[:inequalities]...)
	for _, s := range l.sides {
		l.y = append(l.y, floats.Dot(s.coefficients, x)-s.limit)
	}
	l.y = append(l.y, a.Constraints[inequalities:]...)
	return l.y
}

func (l *layout) point(x []float64, a Answer) history.Point {
	if dense.Failed(a.Value) {
		return l.PointOf(x, nil)
	}
	return l.PointOf(x, slices.Clone(l.outputs(x, a)))
}

func (l *layout) newHistory() *history.History {
	p, s := &l.problem, l.Settings()
	problem := history.Problem{
		Goal: l.Goal, Box: history.Box{Dim: l.dim, Bounded: l.lower != nil}, Start: l.Best(), Linear: map[int][]float64{},
		Price: [2]float64{1, p.LFCost}, Precision: p.Precision, StatedTolerance: l.statedTolerance, Seeded: p.Seeded, Overlaps: p.HFFirst != nil,
		StatedStep: s.DifferenceStep, Central: s.CentralDifferences, Budget: s.Budget, Batch: s.Batch, RunSeed: s.Seed, Rand: l.rng,
	}
	problem.Lower, problem.Upper = l.Bounds()
	problem.Typed = l.toMethod(l.x0)
	for j, x := range problem.Start.X {
		v := p.variable(l.placeOf(j))
		if v.Log {
			v.Scale /= math.Exp(x)
		}
		problem.Logarithmic, problem.Choices, problem.Scales = append(problem.Logarithmic, v.Log), append(problem.Choices, v.Choices), append(problem.Scales, v.Scale)
	}
	if fid, ok := l.ownSlopes(); ok && (!l.valueOnly || l.outputCount == 1 && p.Outputs.Combine == "") {
		problem.OwnSlopesPrice[fid] = l.slopesCost()
	}
	for k, s := range l.sides {
		problem.Linear[l.firstSide+k] = s.coefficients
	}
	if sparsity := p.sparsityOfAnswer(l.Terms); sparsity != nil && !l.valueOnly {
		for j := range l.dim {
			outputs := slices.Clone(sparsity[l.placeOf(j)])
			for k, number := range outputs {
				outputs[k] = l.place(number)
			}
			problem.Sparsity = append(problem.Sparsity, outputs)
		}
	}
	h := history.New(problem, l)
	for _, known := range l.known {
		h.Add(history.Fidelity(slices.Index(fidelities[:], known.fid)), l.point(known.x, known.answer))
	}
	return h
}

func (l *layout) ownSlopes() (fid history.Fidelity, offered bool) {
	if l.problem.HFJacobian != nil {
		return history.HF, true
	}
	return history.LF, l.problem.LFJacobian != nil || l.problem.LFGradient != nil && l.outputCount == 1
}

func (l *layout) newSearch() (*step.Search, *verdict.Rule) {
	h, s := l.newHistory(), &l.settings
	// An earlier revision's journal may tell already.
	h.Repeated = l.inherited && l.IsOneNumber()
	if l.wasRandom {
		h.MarkRandom()
	}
	wishes := verdict.Wishes{
		Within: s.Within, FTol: s.FTol, XTol: s.XTol, FirstValue: h.Start.Value, Notice: s.Notice,
		Freedom: l.problem.freedom(l.Terms, l.dim), KnownErrors: l.problem.absoluteErrors(),
	}
	if trace := l.result.Trace; len(trace) > 0 {
		wishes.FirstValue = l.problem.signed(trace[0].Best)
	}
	rule := verdict.NewRule(h, wishes)
	return step.NewSearch(h, rule), rule
}

func (l *layout) Evaluate(fid history.Fidelity, points [][]float64, seed int, answers dense.Matrix) {
	l.seed = seed
	l.evaluate(fidelities[fid], points, func(i int, a Answer) {
		if !dense.Failed(a.Value) {
			copy(answers.Row(i), l.outputs(points[i], a))
		}
	})
}

func (l *layout) AwaitFirst(points [][]float64, seed int, take func(y []float64)) int {
	l.seed = seed
	answer := failedAnswer
	i := l.awaitFirst(points, func(a Answer) { answer = a.clone() })
	if !dense.Failed(answer.Value) {
		take(l.outputs(points[i], answer))
	}
	return i
}

func (l *layout) OwnSlopes(_ history.Fidelity, p history.Point, slopes dense.Matrix) bool {
	rows := l.buySlopes(p.X, l.outputCount)
	if rows == nil {
		return false
	}
	rows = l.slopesOfAnswer(p.Y[:l.Terms], rows)
	if slices.ContainsFunc(rows, func(row []float64) bool { return dense.Failed(floats.Sum(row)) }) {
		return false
	}
	stretch := l.stretch(p.X)
	for number, row := range rows {
		floats.MulTo(slopes.Row(l.place(number)), l.reduce(row), stretch)
	}
	return true
}

func (l *layout) Rounding(fid history.Fidelity) (precision float64, varied bool) {
	r := &l.rounding[fidelities[fid]]
	return r.Precision(), r.Varied()
}

func (l *layout) Best() history.Point { return l.point(l.toMethod(l.result.X), l.best) }

func (l *layout) Tolerate(tolerances []float64) {
	numbers := len(l.best.Constraints)
	ofMisses := dense.Filled(numbers+len(l.problem.Linear), l.problem.Outputs.Tolerance)
	for k := range numbers {
		ofMisses[k] = tolerances[l.place(l.Terms+k)]
	}
	for k, s := range l.sides {
		ofMisses[numbers+s.constraint] = tolerances[l.firstSide+k]
	}
	l.tolerate(ofMisses)
}

// report enters into the result what a search has learnt beside its best point. A measurement replaces that point.
func (l *layout) report(s *step.Search, m *verdict.Measurement) {
	r := &l.result
	if l.problem.LF != nil && l.IsOneNumber() {
		share := dense.Ratio(s.Guided.Gain, s.Start.Value-l.best.Value)
		r.Guidance = &Guidance{CostShare: s.Guided.Cost / l.Cost(), DecreaseShare: dense.Clamp(share, 0, 1)}
	}
	if slopes := s.Slopes; slopes != nil && l.Combine == history.Squares {
		r.Fit = l.fit(slopes)
	} else if slopes != nil && l.Combine == history.Sum && l.isNearBest(slopes) && !slopes.FromLF {
		gradient := dense.Over(slopes.WeightedRows(l.TermWeights(nil)), l.stretch(slopes.At.X))
		r.Gradient = l.expand(dense.Scaled(l.problem.signed(1), gradient), make([]float64, len(l.x0)))
	}
	if m != nil && r.Stop != StopTarget {
		r.Noise = &Noise{Error: m.Error, Repeats: m.Repeats, Luckiest: l.problem.signed(l.best.Value), LuckiestX: r.X}
		r.X, r.Outputs, r.Known, r.Feasible = slices.Clone(l.toUser(m.X)), nil, false, m.Feasible
		l.best.Value, l.best.Violation = m.Value, l.Violation(m.Y)
		for k := range l.best.Constraints {
			l.best.Constraints[k] = m.Y[l.place(l.Terms+k)]
		}
	}
	r.Binding = l.binding(s.Slopes)
}

func (l *layout) isNearBest(slopes *step.Slopes) bool {
	return dense.Largest(dense.Over(dense.Minus(l.toMethod(l.result.X), slopes.At.X), slopes.Units)) <= max(0.01, 10*slopes.Accuracy)
}

func (l *layout) fit(slopes *step.Slopes) *Fit {
	fit := l.describeFit(slopes.Rows(), slopes.Units, slopes.Accuracy)
	fit.Slopes, fit.SlopeError = "differences of HF", slopes.Error
	switch {
	case slopes.FromLF:
		fit.Slopes = "the corrected LF"
	case l.problem.HFJacobian != nil && l.isNearBest(slopes):
		fit.Slopes = "HF's own"
	case !l.isNearBest(slopes):
		fit.Slopes = "differences of HF at an earlier point"
	}
	return fit
}

// binding lists the inequalities that the best point is at, or within a thousandth of a typical move of while they push on it.
func (l *layout) binding(slopes *step.Slopes) (binding []int) {
	for i := l.Terms; i < l.firstSide; i++ {
		reach := l.Tolerances[i]
		if slopes != nil && slopes.Multipliers != nil && slopes.Multipliers[i] > 0 {
			reach = max(reach, 1e-3*dense.Norm(dense.Times(slopes.Row(i), slopes.Units)))
		}
		if l.best.Constraints[i-l.Terms] >= -reach {
			binding = append(binding, i-l.Terms)
		}
	}
	return binding
}
