package optim

import (
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/measure"
)

// settle turns a paid evaluation at the user's point x into its answer, and books it.
func (e *Evaluator) settle(fid Fidelity, x []float64, bought ledger.Answer) (Answer, error) {
	e.lastOrigin = bought.Origin
	if err := e.checkCount(fid, bought.Values); err != nil {
		return Answer{Value: math.NaN()}, err
	}
	a := e.interpret(fid, x, bought.Values)
	if bought.Origin == ledger.Inherited {
		return a, nil
	}
	return a, e.book(fid, x, bought, a)
}

// interpret returns an answer that is valid until its next call.
func (e *Evaluator) interpret(fid Fidelity, x, outputs []float64) Answer {
	if i := slices.IndexFunc(outputs, dense.Failed); i >= 0 {
		if len(outputs) > 1 && !e.toldOfNaN && e.settings.Notice != nil {
			e.toldOfNaN = true
			e.settings.Notice(fmt.Sprintf("number %d of the %d that %v returned is %v; such an evaluation counts as failed", i+1, len(outputs), fid, outputs[i]))
		}
		return Answer{Value: math.NaN()}
	}
	e.numbers = append(e.numbers[:0], outputs...)
	a := e.answer(x, e.numbers)
	if dense.Failed(a.Value) {
		return Answer{Value: math.NaN()}
	}
	e.rounding[fid].Observe(outputs[0])
	return a
}

// book enters an evaluation into the result, and shows it to the observer.
func (e *Evaluator) book(fid Fidelity, x []float64, bought ledger.Answer, a Answer) error {
	if dense.Failed(a.Value) {
		e.result.FailedEvals++
	}
	if fid == Low {
		return nil
	}
	isBest := e.better(a, e.best)
	if isBest {
		e.adopt(x, bought.Values, a)
		e.unkept = bought.Index
	}
	if e.settings.Observe == nil {
		return nil
	}
	return e.settings.Observe(Evaluation{X: x, Outputs: bought.Values, Value: e.problem.signed(a.Value), Violation: a.Violation, Cost: e.Cost(), Best: isBest})
}

func (e *Evaluator) feasible(a Answer) bool {
	if e.tolerances == nil || a.misses == nil {
		return a.Violation <= e.problem.Outputs.Tolerance
	}
	for k, miss := range a.misses {
		if miss > e.tolerances[k] {
			return false
		}
	}
	return true
}

// tolerate gives each constraint a tolerance of its own, and keeps the trace true to them.
func (e *Evaluator) tolerate(tolerances []float64) {
	e.tolerances = tolerances
	if r := &e.result; !e.feasible(e.best) {
		r.Trace = nil
	} else if r.Trace == nil {
		r.Trace = []Sample{{e.Cost(), e.problem.signed(e.best.Value)}}
	}
}

// better reports whether a is feasible with a lower value than b, or else nearer to feasible.
func (e *Evaluator) better(a, b Answer) bool {
	switch {
	case dense.Failed(a.Value):
		return false
	case e.feasible(a) != e.feasible(b):
		return e.feasible(a)
	case e.feasible(a), a.Violation == b.Violation:
		return a.Value < b.Value
	}
	return a.Violation < b.Violation
}

// adopt makes the user's point x the best.
func (e *Evaluator) adopt(x, outputs []float64, a Answer) {
	r := &e.result
	copy(r.X, x)
	r.Known = false
	r.Outputs = append(r.Outputs[:0], outputs...)
	e.best = Answer{a.Value, a.Violation, append(e.best.Terms[:0], a.Terms...), append(e.best.Constraints[:0], a.Constraints...), append(e.best.misses[:0], a.misses...)}
	if e.feasible(a) {
		r.Trace = append(r.Trace, Sample{e.Cost(), e.problem.signed(a.Value)})
	}
	if e.problem.constrained() {
		r.Violations = append(r.Violations, Sample{e.Cost(), a.Violation})
	}
}

func (e *Evaluator) keepBest() error {
	index := e.unkept
	if e.unkept = -1; index < 0 {
		return nil
	}
	return e.ledger.KeepBest(index, func() []byte { return journal.AppendFloats(nil, e.result.X) })
}

func (e *Evaluator) reachedTarget() bool {
	return e.settings.StopAt != nil && e.feasible(e.best) && e.best.Value <= e.problem.signed(*e.settings.StopAt) && !e.ledger.Replaying()
}

// inherit books what earlier revisions of the method paid for.
func (e *Evaluator) inherit() {
	keptIndex, packed := e.ledger.InheritedBest()
	kept := journal.Floats(packed)
	values := map[uint64]float64{}
	err := e.ledger.Inherit(func(r journal.Record) {
		if r.Kind == journal.HF {
			before, ok := values[r.Key]
			values[r.Key], e.inherited, e.wasRandom = r.Values[0], true, e.wasRandom || ok && measure.Differ(before, r.Values[0])
		}
		fid, x := Fidelity(r.Kind), r.Point
		if x == nil && r.Index <= keptIndex && len(kept) > 0 {
			// None of these beats the kept point, so it may stand in while they rebuild the trace.
			x = kept
		}
		if r.Kind == journal.Gradient || len(x) < len(e.x0) {
			if slices.ContainsFunc(r.Values, dense.Failed) {
				e.result.FailedEvals++
			}
		} else if _, err := e.settle(fid, x[:len(e.x0)], ledger.Answer{Values: r.Values, Index: r.Index, Origin: ledger.Replayed}); err != nil {
			e.fail(err)
		}
	})
	if err != nil {
		e.fail(err)
	}
}

// finish completes the result.
func (e *Evaluator) finish() Result {
	r := &e.result
	r.Value = e.problem.signed(e.best.Value)
	if r.Noise == nil {
		r.Feasible = e.feasible(e.best)
	}
	r.Cost, r.HFEvals, r.LFEvals, r.LFGradients = e.Cost(), e.ledger.Count(journal.HF), e.ledger.Count(journal.LF), e.ledger.Count(journal.Gradient)
	if e.problem.HFJacobian != nil {
		r.HFJacobians, r.LFGradients = r.LFGradients, 0
	}
	if dense.Failed(e.best.Value) {
		return *r
	}
	r.Success = r.Success || r.Feasible && (r.Stop == StopConverged || r.Stop == StopTarget)
	r.Violation = e.best.Violation
	if r.Binding == nil {
		for i, c := range e.best.Constraints[:e.problem.Outputs.Constraints] {
			if c >= -e.problem.Outputs.Tolerance && e.tolerances == nil {
				r.Binding = append(r.Binding, i)
			}
		}
	}
	return *r
}

var failedAnswer = Answer{Value: math.NaN()}
