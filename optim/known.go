package optim

import (
	"fmt"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
)

// Known is an evaluation that was made before the run, in the user's units.
type Known struct {
	X []float64
	// Outputs are the numbers that the objective returned. With none, or a NaN among them, it failed.
	Outputs []float64
	// LF is set for an evaluation of the cheap objective.
	LF bool
}

// knownAnswer is a known evaluation in a method's terms. Its point may lie outside the bounds.
type knownAnswer struct {
	fid    Fidelity
	x      []float64
	answer Answer
}

func (p *Problem) validateKnown() error {
	for k, known := range p.Known {
		if len(known.X) != len(p.X0) || slices.ContainsFunc(known.X, dense.Failed) {
			return fmt.Errorf("known evaluation %d needs %d finite coordinates, and has %v", k+1, len(p.X0), known.X)
		}
	}
	return nil
}

// recallKnown books the known evaluations at no cost. One outside the bounds informs models, but cannot be the result.
func (e *Evaluator) recallKnown() {
	for k, known := range e.problem.Known {
		fid := High
		if known.LF {
			fid = Low
		}
		if err := e.checkCount(fid, known.Outputs); err != nil {
			e.fail(fmt.Errorf("in known evaluation %d, %w", k+1, err))
			return
		}
		x := e.toMethod(known.X)
		if !dense.IsFinite(x) || !slices.Equal(e.expand(e.reduce(known.X), e.x0), known.X) {
			continue
		}
		a := failedAnswer
		if len(known.Outputs) > 0 {
			a = e.interpret(fid, known.X, known.Outputs).clone()
		}
		e.known = append(e.known, knownAnswer{fid, x, a})
		if fid == High && e.allows(known.X) {
			e.bookKnown(known, a)
		}
	}
	if e.reachedTarget() {
		e.stop(StopTarget)
	}
}

func (e *Evaluator) bookKnown(known Known, a Answer) {
	isBest := e.better(a, e.best)
	if isBest {
		e.adopt(known.X, known.Outputs, a)
		e.result.Known = true
	}
	if e.settings.Observe == nil {
		return
	}
	seen := Evaluation{X: known.X, Outputs: known.Outputs, Value: e.problem.signed(a.Value), Violation: a.Violation, Best: isBest, Known: true}
	if err := e.settings.Observe(seen); err != nil {
		e.fail(err)
	}
}

// allows reports whether a user's point lies within the bounds and on the variables' steps.
func (e *Evaluator) allows(x []float64) bool {
	for i, v := range x {
		if a := newAxis(&e.problem, i); v < a.least || v > a.most || a.round(v) != v {
			return false
		}
	}
	return true
}
