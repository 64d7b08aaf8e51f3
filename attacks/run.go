package attacks

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/optim"
	"gonum.org/v1/gonum/floats"
)

const (
	// lengthPenalty is the paper's τ.
	lengthPenalty = 1e-4
	// Below this cross-entropy the penalty's slope outweighs the loss's, and holds a search at the image.
	minEntropy = 1e-4
)

// Run attacks one image. An attack that fails within its budget is not an error.
// After a cancel or an error of the classifier, the result holds what was found until then.
func Run(ctx context.Context, problem Problem, settings Settings) (result Result, err error) {
	notStarted := Result{Label: problem.Label, Stop: optim.StopError}
	if err := settings.Validate(); err != nil {
		return notStarted, err
	}
	if err := problem.validate(settings); err != nil {
		return notStarted, err
	}
	settings = settings.withDefaults()
	if !settings.UsesSurrogate() {
		problem.Surrogate, problem.Pretrained = nil, nil
	} else if len(problem.surrogates()) == 0 && settings.Search.Method == optim.BFSSD && settings.Search.Solver == nil {
		return notStarted, fmt.Errorf("%s needs a surrogate; %s and %s work without one", optim.BFSSD, optim.HFSSD, optim.Auto)
	}
	o := newOracle(ctx, problem, settings)
	if least := slices.Min(append([]float64{settings.Eps}, settings.SmallerEps...)); !o.ball(settings.Norm, least).canChange() {
		return notStarted, fmt.Errorf("the image is not 8-bit, and no 8-bit image lies within eps = %v of it", least)
	}
	if err := o.openLedger(problem, settings); err != nil {
		return notStarted, err
	}
	defer func() { err = result.settle(ctx, errors.Join(err, o.ledger.Close())) }()
	stop, err := attack(o, settings)
	return o.result(stop), err
}

// ball is the region that holds every success.
func (o *oracle) ball(norm Norm, eps float64) *region {
	if eps == 0 {
		return o.region
	}
	return newRegion(o.region.original, norm, eps*white)
}

// usesOptim reports whether the search up to the first success is a method of optim.
func (o *oracle) usesOptim(s Settings) bool {
	return s.Search.Solver != nil || !s.LabelsOnly && s.Search.Method != Square && (s.Search.Method != optim.Auto || s.Eps == 0 && !o.pretrained)
}

func attack(o *oracle, settings Settings) (optim.Stop, error) {
	if err := o.askClean(settings); err != nil {
		return "", err
	}
	switch {
	case floats.MaxIdx(o.clean.logits) != o.goal.label:
		return StopMisclassified, nil
	case o.goal.target == o.goal.label:
		return StopIsTarget, nil
	}
	ball := o.ball(settings.Norm, settings.Eps)
	if o.limit = ball.radius; !settings.LabelsOnly {
		o.region = ball
	}
	// With the image in the seed, a set of images does not share one sequence of lucky or unlucky draws.
	rng := rand.New(rand.NewPCG(settings.Search.Seed, journal.Key(ball.original)))
	var stop optim.Stop
	err := o.inheritBest()
	if errors.Is(err, errFooled) && settings.LabelsOnly && settings.Eps == 0 {
		err = nil
	}
	search := func() (optim.Stop, error) { return searchUntilFooled(o, settings, rng, ball) }
	if err == nil {
		stop, err = search()
	}
	if errors.Is(err, errFooled) && len(settings.SmallerEps) > 0 {
		stop, err = o.searchSmaller(search)
	}
	if errors.Is(err, errFooled) && settings.Eps == 0 && o.pretrained {
		err = newPrior(o, rng, settings.SquareShare).shrink()
	} else if errors.Is(err, errFooled) && settings.Eps == 0 {
		err = shrink(o, rng)
	}
	switch {
	case errors.Is(err, errFooled):
		return StopSuccess, nil
	case errors.Is(err, errBudget):
		return optim.StopBudget, nil
	case errors.Is(err, errHopeless):
		return optim.StopStalled, nil
	}
	return stop, err
}

func searchUntilFooled(o *oracle, settings Settings, rng *rand.Rand, ball *region) (optim.Stop, error) {
	switch method := settings.Search.Method; {
	case o.usesOptim(settings):
		return minimizeLoss(o, settings.Search)
	case method == Square:
		return "", square(o, rng, settings.SquareShare)
	case method == RayS:
		return "", rayS(o, rng)
	case settings.LabelsOnly:
		return "", searchLabels(o, rng, ball)
	case o.pretrained:
		return "", newPrior(o, rng, settings.SquareShare).search()
	}
	return "", searchBall(o, rng, settings.SquareShare)
}

func newOracle(ctx context.Context, problem Problem, settings Settings) *oracle {
	o := &oracle{
		ctx:        ctx,
		classifier: problem.Classifier,
		shape:      problem.Classifier.Shape(),
		texture:    textureOf(problem.Classifier.Shape()),
		goal:       goal{label: problem.Label, target: untargeted},
		region:     newRegion(levelsOf(problem.Image), settings.Norm, math.Inf(1)),
		best:       math.Inf(1),
		progress:   settings.Search.Progress,
		surrogates: problem.surrogates(),
		pretrained: len(problem.Pretrained) > 0,
		budget:     settings.Search.Budget,
		radii:      settings.radii(),
		observe:    problem.Observe,
		labelsOnly: settings.LabelsOnly,
		repeats:    settings.Repeats,
	}
	o.lfTable.scale.AssumeLogits()
	if o.hasSurrogate() {
		o.lfCost = problem.SurrogateCost
	}
	if settings.Target != nil {
		o.goal.target = *settings.Target
	}
	if settings.Eps == 0 && !settings.LabelsOnly {
		o.penalty = lengthPenalty
	}
	return o
}

func (o *oracle) result(stop optim.Stop) Result {
	result := Result{
		Label: o.goal.label, Loss: o.goal.kind, Stop: stop, Success: o.smallest != nil, QueriesToSuccess: o.firstSuccess,
		Queries: o.queries(), SurrogateEvals: o.ledger.Count(journal.LF), Cost: o.ledger.Cost(),
		QueryTime: o.hfTime, SurrogateTime: o.lfTime, Trace: o.trace,
	}
	if o.clean.logits == nil {
		return result
	}
	reported := o.closest
	if o.smallest != nil {
		reported = *o.smallest
	}
	result.Clean, result.Predicted = floats.MaxIdx(o.clean.logits), floats.MaxIdx(reported.logits)
	result.Adversarial = o.region.appendPixels(nil, reported.delta)
	result.L2, result.Linf = L2.of(reported.delta)/white, Linf.of(reported.delta)/white
	return result
}
