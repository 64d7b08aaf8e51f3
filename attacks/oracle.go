package attacks

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/nn/softmax"
	"github.com/bfml/bfml/optim"
	"gonum.org/v1/gonum/floats"
)

// These end a method, which otherwise searches for ever.
var (
	errBudget   = ledger.ErrBudget
	errFooled   = errors.New("the classifier is fooled")
	errHopeless = errors.New("the search gains too little to succeed")
)

// gradientCost is the price of the surrogate's input gradient in LF evaluations: a pass forward and one back.
const gradientCost = 2

// answer is one query and what the classifier said to it.
type answer struct {
	delta, logits []float64
	loss, margin  float64
	index         int // of its record
}

// keep makes a a copy of other, in memory of its own.
func (a *answer) keep(other answer) {
	other.delta, other.logits = copied(a.delta, other.delta), copied(a.logits, other.logits)
	*a = other
}

// oracle stands between every method and the models. It alone counts, keeps queries within
// the budget and the region, and decides what is a success.
type oracle struct {
	// earlierBest is the lowest objective of an upgraded journal, or nil.
	earlierBest *float64
	ctx         context.Context
	classifier  raster.ImageClassifier
	surrogates  []raster.Surrogate // none for a method that uses none
	pretrained  bool
	shape       raster.ImageShape
	texture     texture
	goal        goal
	region      *region
	limit       float64 // on the norm of a success. With labels only, the region reaches beyond it
	radii       []float64
	// queriesBefore were made in larger balls.
	queriesBefore int
	margins       []float64 // the lowest in a smaller ball, after each query there
	labelsOnly    bool
	repeats       int
	penalty       float64 // τ, on the squared length of a perturbation in pixels

	ledger         *ledger.Ledger[float32]
	budget, lfCost float64
	hfTime, lfTime time.Duration

	clean        answer  // the first query: the image as it is
	start        answer  // where a search starts: the clean answer, or the best of an earlier revision
	closest      answer  // of that and the 8-bit queries, the one with the lowest margin
	smallest     *answer // the 8-bit success with the smallest norm
	firstSuccess int
	best         float64 // the lowest objective of any query
	trace        []Step
	progress     func(optim.Sample)
	observe      func(image []float32, logits []float64)

	batch, weights, gradients []float32
	gradientSum               []float64
	hfTable, lfTable          logitTable
	receipt                   receipt
	answers                   []answer
}

func (o *oracle) hasSurrogate() bool { return len(o.surrogates) > 0 }

func (o *oracle) queries() int { return o.ledger.Count(journal.HF) }

// askClean makes the first query, at the image itself, which also settles a missing label and the loss.
func (o *oracle) askClean(settings Settings) error {
	zero := make([]float64, o.shape.Size())
	paid, err := o.pay([][]float64{zero})
	if err != nil {
		return err
	}
	if o.goal.label == Unlabelled {
		o.goal.label = floats.MaxIdx(paid[0].Values)
	}
	o.goal.kind = settings.lossFor(softmax.CrossEntropy(paid[0].Values, o.goal.label))
	o.clean.keep(o.judge(zero, paid[0].Values))
	o.start.keep(o.clean)
	o.closest.keep(o.clean)
	o.best = o.clean.loss
	if o.earlierBest != nil {
		o.best = min(o.best, *o.earlierBest)
	}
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
	return o.askSnapped(delta)
}

// askSnapped is askOnGrid for a delta that is known to be in its place.
func (o *oracle) askSnapped(delta []float64) (answer, error) {
	answers, err := o.askInRegion([][]float64{delta}, true)
	if len(answers) == 0 {
		return answer{}, err
	}
	return answers[0], err
}

// ask projects a batch into the region, in place, and queries as much of it as the budget allows.
// It returns errFooled after an 8-bit success that is the smallest so far.
func (o *oracle) ask(deltas [][]float64) ([]answer, error) {
	for _, delta := range deltas {
		o.region.project(delta)
	}
	return o.askInRegion(deltas, false)
}

func (o *oracle) askInRegion(deltas [][]float64, snapped bool) ([]answer, error) {
	paid, end := o.pay(deltas)
	if len(paid) == 0 {
		return nil, end
	}
	o.answers = o.answers[:0]
	for i, p := range paid {
		if o.repeats > 0 { // a repeat would overwrite them
			p.Values = slices.Clone(p.Values)
		}
		o.answers = append(o.answers, o.judge(deltas[i], p.Values))
		o.answers[i].index = p.Index
	}
	for i := range o.answers {
		a := &o.answers[i]
		onGrid := snapped || o.region.onGrid(a.delta)
		if o.repeats > 0 && onGrid && o.succeeds(*a) {
			if err := o.confirm(a); err != nil {
				return nil, err
			}
		}
		if err := o.record(*a, onGrid); errors.Is(err, errFooled) {
			end = err
		} else if err != nil {
			return nil, err
		}
	}
	if o.progress != nil {
		o.progress(optim.Sample{Cost: o.ledger.Cost(), Best: o.best})
	}
	return o.answers, end
}

// succeeds reports whether an answer flips within the limit, and nearer than any before it.
func (o *oracle) succeeds(a answer) bool {
	return a.margin < 0 && o.isWithinLimit(a.delta) && o.region.norm.of(a.delta) < o.smallestSize()
}

func (o *oracle) isWithinLimit(delta []float64) bool {
	return !o.labelsOnly || o.region.norm.of(delta) <= o.limit+levelSlack
}

// confirm repeats a flip. The first repeat that does not flip takes its place.
func (o *oracle) confirm(a *answer) error {
	for range o.repeats {
		paid, err := o.pay([][]float64{a.delta})
		if err != nil {
			return err
		}
		if logits := paid[0].Values; o.goal.margin(logits) >= 0 {
			*a = o.judge(a.delta, copied(a.logits, logits))
			a.index = paid[0].Index
			break
		}
	}
	return nil
}

// record notes a paid answer, and returns errFooled if it is a new smallest success.
func (o *oracle) record(a answer, onGrid bool) error {
	if !o.isWithinLimit(a.delta) {
		return nil
	}
	if o.queriesBefore > 0 && a.margin >= 0 {
		if err := o.notePace(a.margin); err != nil {
			return err
		}
	}
	objective := a.loss
	if o.penalty > 0 {
		objective += o.penalty * kernels.Dot(a.delta, a.delta) / (white * white)
	}
	improved := objective < o.best
	o.best = min(o.best, objective)
	if onGrid && a.margin < o.closest.margin {
		o.closest.keep(a)
	}
	fooled := onGrid && o.succeeds(a)
	if fooled {
		if o.smallest == nil {
			o.smallest, o.firstSuccess = new(answer), cmp.Or(o.firstSuccess, o.queries())
		}
		o.smallest.keep(a)
	}
	if improved || fooled {
		if last := len(o.trace) - 1; last >= 0 && o.trace[last].Queries == o.queries() {
			o.trace = o.trace[:last]
		}
		o.trace = append(o.trace, o.step())
	}
	// A search with labels comes from outside the ball, so it carries on towards a smaller one as it is.
	if fooled && o.labelsOnly && o.narrow() {
		return o.keepBest(a)
	} else if fooled {
		return cmp.Or(o.keepBest(a), errFooled)
	} else if improved && o.smallest == nil {
		return o.keepBest(a)
	}
	return nil
}

func (o *oracle) smallestSize() float64 {
	if o.smallest == nil {
		return math.Inf(1)
	}
	return o.region.norm.of(o.smallest.delta)
}

func (o *oracle) step() Step {
	return Step{Queries: o.queries(), Cost: o.ledger.Cost(), Best: o.best, Distance: o.smallestSize() / white}
}

// pixels returns the perturbed images.
func (o *oracle) pixels(deltas [][]float64) []float32 {
	o.batch = o.batch[:0]
	for _, delta := range deltas {
		o.batch = o.region.appendPixels(o.batch, delta)
	}
	return o.batch
}
