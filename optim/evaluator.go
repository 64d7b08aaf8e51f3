package optim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/measure"
)

// Fidelity chooses one of the two objectives.
type Fidelity int

// The fidelities.
const (
	High = Fidelity(journal.HF)
	Low  = Fidelity(journal.LF)
)

// String gives "HF" or "LF".
func (f Fidelity) String() string {
	if f == Low {
		return "LF"
	}
	return "HF"
}

// Evaluator stands between a method and the objectives. It alone counts cost, enforces the budget and
// bounds, keeps the best point and writes the journal. Once it has stopped it answers NaN without
// evaluating, so a method needs no error handling: it loops while [Evaluator.Running].
//
// Its points hold only the variables that the bounds leave free, with logarithms taken where the
// user asked for that. It is not safe for concurrent use: evaluate in parallel by passing a batch.
type Evaluator struct {
	box
	ctx      context.Context
	problem  Problem
	settings Settings
	rng      *rand.Rand
	ledger   *ledger.Ledger[float64]
	sources  [2]source

	result Result
	err    error
	best   Answer
	// unkept is the record of a best point that the journal does not hold yet, or −1.
	unkept int

	outputCount int                 // 0 until an evaluation has succeeded
	rounding    [2]measure.Rounding // by fidelity
	lastOrigin  ledger.Origin
	// inherited is set if another revision began the run, and wasRandom if that got two values at one point.
	inherited, wasRandom bool
	toldOfNaN            bool
	// tolerances, if not nil, replace the problem's for each of an answer's misses. statedTolerance is set if the user gave that.
	tolerances      []float64
	statedTolerance bool
	// shown is nil unless the run began with a replay.
	shown map[uint64]int

	// seed ends each point of a seeded problem.
	seed int
	// known holds Problem.Known in the method's terms.
	known []knownAnswer

	onePoint  [1][]float64
	oneValue  [1]float64
	userBatch [][]float64
	numbers   []float64
}

func newEvaluator(ctx context.Context, problem Problem, settings Settings) *Evaluator {
	statedTolerance := problem.Outputs.Tolerance > 0
	problem.Outputs = problem.Outputs.withDefaults()
	problem.LFGradientCost = cmp.Or(problem.LFGradientCost, 3*problem.LFCost)
	if problem.LF == nil {
		problem.LFCost, problem.LFGradientCost = 0, 0
	}
	e := &Evaluator{
		box: newBox(&problem), ctx: ctx, problem: problem, rng: rand.New(rand.NewPCG(settings.Seed, 0x62666d6c)),
		best: Answer{Value: math.Inf(1), Violation: math.Inf(1)}, unkept: -1, statedTolerance: statedTolerance,
	}
	e.settings, e.result.X = settings.withDefaults(e.dim), slices.Clone(e.x0)
	e.sources[High] = source{e: e, fid: High, objective: problem.HF}
	e.sources[Low] = source{e: e, fid: Low, objective: problem.LF}
	return e
}

// Settings are the run's, with their defaults filled in. Their Budget is the one that the run
// was first started with, so a schedule that follows it stays the same when a resume raises it.
func (e *Evaluator) Settings() Settings {
	s := e.settings
	s.Budget = e.ledger.Horizon()
	return s
}

// Rand is the run's seeded source of random numbers.
func (e *Evaluator) Rand() *rand.Rand { return e.rng }

// Cost is what has been spent.
func (e *Evaluator) Cost() float64 { return e.ledger.Cost() }

// LFCost is the price of an LF evaluation, or 0 if there is no LF.
func (e *Evaluator) LFCost() float64 { return e.problem.LFCost }

// LFGradientCost is the price of [Evaluator.LFGradient], or 0 if the problem offers none.
func (e *Evaluator) LFGradientCost() float64 {
	if e.problem.LFGradient == nil || e.problem.HFJacobian != nil {
		return 0
	}
	return e.problem.LFGradientCost
}

// Best returns copies of the best point so far and its answer: the feasible one with the lowest value,
// or else the one with the least violation. When Solve is called it is the start, already paid for.
func (e *Evaluator) Best() ([]float64, Answer) { return e.toMethod(e.result.X), e.best.clone() }

// Running reports whether evaluations are still made.
func (e *Evaluator) Running() bool {
	if e.result.Stop == "" && e.ctx.Err() != nil {
		e.fail(e.ctx.Err())
	}
	return e.result.Stop == ""
}

func (e *Evaluator) stop(reason Stop) {
	e.result.Stop = cmp.Or(e.result.Stop, reason)
}

func (e *Evaluator) fail(err error) {
	if e.result.Stop != "" {
		return
	}
	if errors.Is(err, ledger.ErrBudget) {
		e.stop(StopBudget)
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

// Value is [Evaluator.Values] for one point.
func (e *Evaluator) Value(fid Fidelity, x []float64) float64 {
	e.onePoint[0] = x
	e.Values(fid, e.onePoint[:], e.oneValue[:])
	return e.oneValue[0]
}

// Values clips the points in place and evaluates as many as the budget allows, as
// one batch. A value is NaN where the evaluation failed or was not made.
func (e *Evaluator) Values(fid Fidelity, points [][]float64, values []float64) {
	for i := range values {
		values[i] = math.NaN()
	}
	e.evaluate(fid, points, func(i int, a Answer) { values[i] = a.Value })
}

// Answers is [Evaluator.Values] for a method that reads all of an objective's numbers.
func (e *Evaluator) Answers(fid Fidelity, points [][]float64) []Answer {
	answers := slices.Repeat([]Answer{{Value: math.NaN()}}, len(points))
	e.evaluate(fid, points, func(i int, a Answer) { answers[i] = a.clone() })
	return answers
}

func (e *Evaluator) evaluate(fid Fidelity, points [][]float64, take func(i int, a Answer)) {
	if !e.Running() {
		return
	}
	if fid == Low && e.problem.LF == nil {
		e.fail(fmt.Errorf("%s asked for the LF objective, and there is none", e.settings.Method))
		return
	}
	batch := e.userBatch[:0]
	for _, x := range points {
		e.Clip(x)
		if len(x) != e.dim {
			e.fail(fmt.Errorf("%s asked for a point with %d coordinates, not %d", e.settings.Method, len(x), e.dim))
			return
		}
		batch = append(batch, e.withSeed(e.toUser(x)))
	}
	e.userBatch = batch

	e.conclude(fid, e.buy(fid, batch, take))
}

// conclude ends the run if a purchase has reached the target or failed.
func (e *Evaluator) conclude(fid Fidelity, err error) {
	e.report(fid, 0)
	switch {
	case e.reachedTarget() && (err == nil || errors.Is(err, ledger.ErrBudget)):
		e.stop(StopTarget)
	case err != nil:
		e.fail(err)
	}
}

func (e *Evaluator) withSeed(x []float64) []float64 {
	if !e.problem.Seeded {
		return x
	}
	return append(slices.Clip(x), float64(e.seed))
}

// report tells the user of the cost so far, with answers that are not yet charged.
func (e *Evaluator) report(fid Fidelity, uncharged int) {
	if e.settings.Progress != nil {
		best := math.Inf(1)
		if e.feasible(e.best) {
			best = e.best.Value
		}
		e.settings.Progress(Sample{e.ledger.CostAfter(journal.Kind(fid), uncharged), e.problem.signed(best)})
	}
}

// LFGradient pays for the problem's own gradient of LF at x. It returns nil if there is none or it failed.
func (e *Evaluator) LFGradient(x []float64) (gradient []float64) {
	if e.LFGradientCost() == 0 {
		return nil
	}
	rows := e.buySlopes(x, 1)
	if rows == nil {
		return nil
	}
	return dense.Scaled(e.problem.signed(1), dense.Times(e.reduce(rows[0]), e.stretch(x)))
}

// slopesCost is the price of the slopes that an objective gives itself: HF's if it does, and otherwise the LF's.
func (e *Evaluator) slopesCost() float64 {
	if e.problem.HFJacobian != nil {
		return cmp.Or(e.problem.HFJacobianCost, 1)
	}
	return e.problem.LFGradientCost
}

// buySlopes pays for those slopes at x, as a row in the user's terms for each of so many numbers. It returns nil if that fails.
func (e *Evaluator) buySlopes(x []float64, numbers int) (rows [][]float64) {
	if !e.Running() {
		return nil
	}
	slopesAt := e.problem.HFJacobian
	if slopesAt == nil && numbers == 1 {
		slopesAt = e.problem.LFGradient
	}
	if slopesAt == nil {
		slopesAt = e.problem.LFJacobian
	}
	point, size := slices.Clone(e.withSeed(e.toUser(x))), numbers*len(e.x0)
	ask := func(_ [][]float64, deliver func(int, []float64) error) error {
		slopes := make([]float64, size)
		if err := slopesAt(e.ctx, point, slopes); err != nil {
			return err
		}
		return deliver(0, slopes)
	}
	err := e.ledger.Buy(journal.Gradient, [][]float64{point}, ask, func(_ int, bought ledger.Answer) {
		if len(bought.Values) != size || dense.Failed(floats.Sum(bought.Values)) {
			e.result.FailedEvals++
			return
		}
		rows = dense.Matrix{Data: slices.Clone(bought.Values), Columns: len(e.x0)}.Rows()
	})
	if err != nil {
		e.fail(err)
	}
	return rows
}
