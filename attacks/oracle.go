package attacks

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/nn/softmax"
	"github.com/bfml/bfml/internal/run/journal"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
	"gonum.org/v1/gonum/floats"
)

// These end a method, which otherwise searches for ever.
var (
	errBudget = errors.New("the budget is spent")
	errFooled = errors.New("the classifier is fooled")
)

// gradientCost is the price of the surrogate's input gradient in LF evaluations: a pass forward and one back.
const gradientCost = 2

// answer is one query and what the classifier said to it.
type answer struct {
	delta, logits []float64
	loss, margin  float64
}

// keep makes a a copy of other, in memory of its own.
func (a *answer) keep(other answer) {
	other.delta, other.logits = copied(a.delta, other.delta), copied(a.logits, other.logits)
	*a = other
}

// oracle stands between every method and the models. It alone counts, keeps queries within
// the budget and the region, and decides what is a success.
type oracle struct {
	ctx        context.Context
	classifier models.ImageClassifier
	surrogate  models.Surrogate // nil for a method that uses none
	shape      raster.ImageShape
	goal       goal
	region     *region
	penalty    float64 // τ, on the squared length of a perturbation in pixels

	journal          *journal.Journal
	budget, lfCost   float64
	horizon          float64 // the budget that the run began with, which schedules follow after a resume too
	hfEvals, lfEvals int
	hfTime, lfTime   time.Duration

	clean        answer  // the first query: the image as it is
	closest      answer  // of that and the 8-bit queries, the one with the lowest margin
	smallest     *answer // the 8-bit success with the smallest norm
	firstSuccess int
	best         float64 // the lowest objective of any query
	trace        []Step
	progress     func(optim.Sample)

	batch, weights, gradients []float32
	gradientSum               []float64
	hfTable, lfTable          logitTable
	receipt                   receipt
	answers                   []answer
}

func (o *oracle) cost() float64 { return float64(o.hfEvals) + o.lfCost*float64(o.lfEvals) }

func (o *oracle) affords(hfEvals, lfEvals int) bool {
	return float64(o.hfEvals+hfEvals)+o.lfCost*float64(o.lfEvals+lfEvals) <= o.budget
}

// askClean makes the first query, at the image itself, which also settles a missing label and the loss.
func (o *oracle) askClean(settings Settings) error {
	zero := make([]float64, o.shape.Size())
	rows, err := o.pay([][]float64{zero})
	if err != nil {
		return err
	}
	if o.goal.label == Unlabelled {
		o.goal.label = floats.MaxIdx(rows[0])
	}
	o.goal.kind = settings.lossFor(softmax.CrossEntropy(rows[0], o.goal.label))
	o.clean.keep(o.judge(zero, rows[0]))
	o.closest.keep(o.clean)
	o.best = o.clean.loss
	o.trace = append(o.trace, o.step())
	return nil
}

func (o *oracle) judge(delta, logits []float64) answer {
	return answer{delta: delta, logits: logits, loss: o.goal.loss(logits), margin: o.goal.margin(logits)}
}

// askOnGrid queries the 8-bit image in the region that is nearest to delta, and moves delta there.
// The answer is valid with errFooled too.
func (o *oracle) askOnGrid(delta []float64) (answer, error) {
	o.region.snap(delta)
	answers, err := o.ask([][]float64{delta})
	if len(answers) == 0 {
		return answer{}, err
	}
	return answers[0], err
}

// ask projects a batch into the region, in place, and queries as much of it as the budget allows.
// It returns errFooled after an 8-bit success that is the smallest so far.
func (o *oracle) ask(deltas [][]float64) ([]answer, error) {
	var end error
	for !o.affords(len(deltas), 0) {
		deltas, end = deltas[:len(deltas)-1], errBudget
		if len(deltas) == 0 {
			return nil, end
		}
	}
	for _, delta := range deltas {
		o.region.project(delta)
	}
	rows, err := o.pay(deltas)
	if err != nil {
		return nil, err
	}
	o.answers = o.answers[:0]
	for i, logits := range rows {
		o.answers = append(o.answers, o.judge(deltas[i], logits))
		if o.record(o.answers[i]) {
			end = errFooled
		}
	}
	if o.progress != nil {
		o.progress(optim.Sample{Cost: o.cost(), Best: o.best})
	}
	return o.answers, end
}

// record notes a paid answer, and reports whether it is a new smallest success.
func (o *oracle) record(a answer) (fooled bool) {
	objective := a.loss + o.penalty*kernels.Dot(a.delta, a.delta)/(white*white)
	improved := objective < o.best
	o.best = min(o.best, objective)
	if o.region.onGrid(a.delta) {
		if a.margin < o.closest.margin {
			o.closest.keep(a)
		}
		fooled = a.margin < 0 && o.region.norm.of(a.delta) < o.smallestSize()
	}
	if fooled {
		if o.smallest == nil {
			o.smallest, o.firstSuccess = new(answer), o.hfEvals
		}
		o.smallest.keep(a)
	}
	if improved || fooled {
		if last := len(o.trace) - 1; last >= 0 && o.trace[last].Queries == o.hfEvals {
			o.trace = o.trace[:last]
		}
		o.trace = append(o.trace, o.step())
	}
	return fooled
}

func (o *oracle) smallestSize() float64 {
	if o.smallest == nil {
		return math.Inf(1)
	}
	return o.region.norm.of(o.smallest.delta)
}

func (o *oracle) step() Step {
	return Step{Queries: o.hfEvals, Cost: o.cost(), Best: o.best, Distance: o.smallestSize() / white}
}

// surrogateLogits runs the surrogate on a batch of perturbations.
func (o *oracle) surrogateLogits(deltas ...[]float64) ([][]float64, error) {
	if !o.affords(0, len(deltas)) {
		return nil, errBudget
	}
	defer o.chargeSurrogate(len(deltas), time.Now())
	return o.lfTable.fill(o.ctx, o.surrogate, o.pixels(deltas))
}

// surrogateGradient sums, over the perturbations, the gradient per level of the surrogate's weighted logits.
func (o *oracle) surrogateGradient(weights []float64, deltas ...[]float64) ([]float64, error) {
	if !o.affords(0, gradientCost*len(deltas)) {
		return nil, errBudget
	}
	defer o.chargeSurrogate(gradientCost*len(deltas), time.Now())
	pixels := o.pixels(deltas)
	o.weights = o.weights[:0]
	for range deltas {
		for _, weight := range weights {
			o.weights = append(o.weights, float32(weight))
		}
	}
	o.gradients = kernels.Grow(o.gradients, len(pixels))
	o.surrogate.InputGradient(pixels, o.weights, o.gradients)
	o.gradientSum = zeroed(o.gradientSum, o.shape.Size())
	for gradient := range slices.Chunk(o.gradients, o.shape.Size()) {
		for i, g := range gradient {
			o.gradientSum[i] += float64(g) / white
		}
	}
	return o.gradientSum, nil
}

func (o *oracle) chargeSurrogate(evals int, start time.Time) {
	o.lfEvals += evals
	o.lfTime += time.Since(start)
}

// pixels returns the perturbed images.
func (o *oracle) pixels(deltas [][]float64) []float32 {
	o.batch = o.batch[:0]
	for _, delta := range deltas {
		o.batch = o.region.appendPixels(o.batch, delta)
	}
	return o.batch
}
