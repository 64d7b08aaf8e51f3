// Package optim minimizes an expensive black-box function of many variables,
// helped by a cheap approximation of it where there is one.
//
// The expensive function is the high-fidelity (HF) objective and the cheap one
// the low-fidelity (LF) objective. Cost is the number of HF evaluations plus
// the LF evaluations at their stated price. [Minimize] never spends more than
// the budget, never evaluates outside the bounds, and returns the best HF value
// that it saw with its point, or under random noise a mean of fresh values. Every method is deterministic given the seed and
// the values, so a run with a journal resumes to the same bits.
//
// An objective may return many numbers, for a fit or with constraints: see
// [Outputs]. A method of your own is a [Solver].
//
// BF-SSD is from Cheng, Doostan and Becker, "Stochastic Subspace Descent
// Accelerated via Bi-fidelity Line Search", TMLR 2025.
package optim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/optim/internal/dense"
)

// Minimize searches for the lowest value of problem.HF within the budget.
//
// The result holds the best point so far even where the error is not nil:
// after a cancel, when the error is the context's, or after the objective
// returned an error or kept failing.
func Minimize(ctx context.Context, problem Problem, settings Settings) (Result, error) {
	notStarted := Result{X: slices.Clone(problem.X0), Value: problem.signed(math.Inf(1)), Stop: StopError}
	if err := errors.Join(problem.Validate(), settings.Validate()); err != nil {
		return notStarted, err
	}
	e := newEvaluator(ctx, problem, settings)
	method := e.settings.Solver
	if err := errors.Join(e.checkSuits(method.Info()), e.checkMemory()); err != nil {
		return notStarted, err
	}
	if err := e.openLedger(problem, method.Info().Revision); err != nil {
		return notStarted, errors.Join(ctx.Err(), err)
	}
	e.recallKnown()
	e.inherit()
	e.solve(method)
	if e.leftTheJournal() {
		return e.startAnew(problem, settings)
	}
	if err := e.ledger.Close(); err != nil && e.err == nil {
		e.err, e.result.Stop = err, StopError
	}
	return e.finish(), e.err
}

func (e *Evaluator) checkSuits(method SolverInfo) error {
	switch {
	case method.NeedsLF && e.problem.LF == nil:
		return fmt.Errorf("%s needs an LF objective; %s and %s work without one", method.Name, HFSSD, Auto)
	case !method.Constraints && e.problem.constrained():
		return fmt.Errorf("%s cannot take constraints other than bounds; %s can", method.Name, Auto)
	}
	return nil
}

func (e *Evaluator) solve(method Solver) {
	if e.start(); e.dim == 0 {
		e.stop(StopConverged)
	}
	if e.Running() {
		verdict := method.Solve(e)
		for e.endedInOutage() {
			verdict = method.Solve(e)
		}
		if e.err == nil {
			e.result.Message = verdict.Message
		}
		e.stop(cmp.Or(verdict.Stop, StopStalled))
	}
}

const startAttempts = 7

// start evaluates the starting point, or recalls an inherited best one. If that fails it tries points ever further from it.
func (e *Evaluator) start() {
	if e.result.Known {
		return
	}
	x0 := e.toMethod(e.result.X)
	x := slices.Clone(x0)
	e.Value(High, x)
	for attempt, failures := 1, 0; dense.Failed(e.best.Value) && e.Running(); attempt++ {
		if e.lastOrigin == ledger.Fresh {
			failures++
		}
		if failures == startAttempts {
			e.fail(errors.New("the objective fails at the starting point and at every point tried near it"))
			return
		}
		// A resumed run comes round to the starting point itself again.
		copy(x, x0)
		if round := attempt % startAttempts; round > 0 {
			for i, v := range x0 {
				x[i] += math.Pow10(round-startAttempts) * max(1, math.Abs(v)) * e.rng.NormFloat64()
			}
		}
		e.Value(High, x)
	}
	if dense.Failed(e.best.Value) && e.result.Stop == StopBudget {
		e.result.Stop, e.err = StopError, errors.New("the objective failed at every point that the budget allowed")
	}
}

// maxSubspaceNumbers bounds a subspace and its probes to 2 GiB each.
const maxSubspaceNumbers = 1 << 28

func (e *Evaluator) checkMemory() error {
	usesSubspace := slices.Contains([]Method{BFSSD, HFSSD, FSSSD, VRSSD}, e.settings.Method)
	if usesSubspace && e.settings.Subspace*e.dim > maxSubspaceNumbers {
		return fmt.Errorf("a subspace of %d directions in %d dimensions is too large: their product may be at most %d", e.settings.Subspace, e.dim, maxSubspaceNumbers)
	}
	return nil
}
