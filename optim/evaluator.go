package optim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/run/journal"
)

type fidelity int

const (
	high fidelity = iota
	low
)

// After maxFailuresInRow failed HF evaluations, the best point is evaluated
// again, to tell a broken objective from a region where it has no value.
const maxFailuresInRow = 32

// evaluator stands between every method and the objectives. It alone counts
// cost, enforces the budget and bounds, keeps the best point and writes the
// journal. Once it has stopped it answers NaN without evaluating, so a method
// needs no error handling: it loops while running.
type evaluator struct {
	box
	ctx      context.Context
	problem  Problem
	budget   float64
	progress func(Sample)
	journal  *journal.Journal

	result        Result
	err           error
	rounding      [2]rounding // by fidelity
	failuresInRow int
	batch         batch
}

func newEvaluator(ctx context.Context, problem Problem, settings Settings) *evaluator {
	problem.LFGradientCost = cmp.Or(problem.LFGradientCost, 3*problem.LFCost)
	if problem.LF == nil {
		problem.LFCost, problem.LFGradientCost = 0, 0
	}
	return &evaluator{
		box:      newBox(&problem),
		ctx:      ctx,
		problem:  problem,
		budget:   settings.Budget,
		progress: settings.Progress,
		result:   Result{X: slices.Clone(problem.X0), Value: math.Inf(1)},
	}
}

func (e *evaluator) running() bool {
	if e.result.Stop == "" && e.ctx.Err() != nil {
		e.fail(e.ctx.Err())
	}
	return e.result.Stop == ""
}

func (e *evaluator) stop(reason Stop) {
	e.result.Stop = cmp.Or(e.result.Stop, reason)
}

func (e *evaluator) fail(err error) {
	if e.result.Stop != "" {
		return
	}
	e.err, e.result.Stop = err, StopError
	if cause := e.ctx.Err(); cause != nil {
		e.result.Stop = StopCancelled
		if !errors.Is(err, cause) {
			e.err = fmt.Errorf("%w: %w", cause, err)
		}
	}
}

func (e *evaluator) cost() float64 { return e.costAfter(high, 0, 0) }

// costAfter works from the counts, so that rounding errors do not pile up.
func (e *evaluator) costAfter(fid fidelity, evaluations, gradients int) float64 {
	counts := [2]int{e.result.HFEvals, e.result.LFEvals}
	counts[fid] += evaluations
	return float64(counts[high]) + float64(float64(counts[low])*e.problem.LFCost) +
		float64(float64(e.result.LFGradients+gradients)*e.problem.LFGradientCost)
}

// paid is the number of evaluations so far, and so the journal index of the next.
func (e *evaluator) paid() int { return e.result.HFEvals + e.result.LFEvals + e.result.LFGradients }

// value evaluates one point.
func (e *evaluator) value(fid fidelity, x []float64) float64 {
	e.batch.onePoint[0] = x
	e.values(fid, e.batch.onePoint[:], e.batch.oneValue[:])
	return e.batch.oneValue[0]
}

// values clips the points to the bounds in place and evaluates as many as the
// budget allows. A value is NaN where the evaluation failed or was not made.
func (e *evaluator) values(fid fidelity, points [][]float64, values []float64) {
	for i := range values {
		values[i] = math.NaN()
	}
	if !e.running() {
		return
	}
	affordable := len(points)
	for affordable > 0 && e.costAfter(fid, affordable, 0) > e.budget {
		affordable--
	}
	full := e.batch.full[:0]
	for _, x := range points[:affordable] {
		e.clip(x)
		if e.hasFixed() {
			x = e.expand(x, e.x0)
		}
		full = append(full, x)
	}
	e.batch.full = full

	err := e.obtain(fid, full, values)
	// Accounting in the batch's order keeps the result independent of which answer came first.
	for i, state := range e.batch.states {
		if state != unanswered {
			values[i] = e.account(fid, full[i], values[i])
		}
	}
	e.report(0, fid)
	switch {
	case err != nil:
		e.fail(err)
	case affordable < len(points):
		e.stop(StopBudget)
	case e.failuresInRow >= maxFailuresInRow:
		e.checkHealth()
	}
}

func (e *evaluator) checkHealth() {
	failures := e.failuresInRow
	e.failuresInRow = 0
	value := []float64{0}
	e.values(high, [][]float64{e.reduce(e.result.X)}, value)
	if failed(value[0]) && e.running() && e.lastWasFresh() {
		e.fail(fmt.Errorf("the objective failed %d times in a row, at last at a point where it had worked", failures+1))
	}
}

// lastWasFresh reports whether the last single evaluation came from the objective and not the
// journal. Only such failures end a run, so that it can resume once its objective is mended.
func (e *evaluator) lastWasFresh() bool { return e.batch.states[0] == fresh }

// account pays for one evaluation and returns its value, or NaN if it failed.
func (e *evaluator) account(fid fidelity, x []float64, value float64) float64 {
	if fid == low {
		e.result.LFEvals++
	} else {
		e.result.HFEvals++
	}
	if failed(value) {
		e.result.FailedEvals++
		if fid == high {
			e.failuresInRow++
		}
		return math.NaN()
	}
	e.rounding[fid].observe(value)
	if fid == high {
		e.failuresInRow = 0
		if value < e.result.Value {
			e.result.Value = value
			copy(e.result.X, x)
			e.result.Trace = append(e.result.Trace, Sample{e.cost(), value})
		}
	}
	return value
}

// report tells the user of the cost so far, with answers that are not yet accounted.
func (e *evaluator) report(unaccounted int, fid fidelity) {
	if e.progress != nil {
		e.progress(Sample{e.costAfter(fid, unaccounted, 0), e.result.Value})
	}
}

// offeredGradient pays for the problem's own LF gradient at x. It returns nil if that failed.
func (e *evaluator) offeredGradient(x []float64) []float64 {
	if e.costAfter(low, 0, 1) > e.budget {
		e.stop(StopBudget)
	}
	if !e.running() {
		return nil
	}
	point := e.expand(x, e.x0)
	key := journal.Key(point)
	gradient, err := e.journal.Lookup(e.paid(), key)
	if err == nil && len(gradient) != len(point) {
		gradient = make([]float64, len(point))
		if err = e.problem.LFGradient(e.ctx, point, gradient); err == nil {
			e.journal.Append(e.paid(), key, gradient...)
			err = e.journal.Commit()
		}
	}
	if err != nil {
		e.fail(err)
		return nil
	}
	e.result.LFGradients++
	if failed(floats.Sum(gradient)) {
		e.result.FailedEvals++
		return nil
	}
	return e.reduce(gradient)
}

// isFinite reports whether x, and its squared length, can be represented.
func isFinite(x []float64) bool { return !failed(kernels.Dot(x, x)) }
