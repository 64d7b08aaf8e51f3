package attacks

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/bfml/bfml/internal/run/journal"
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
func Run(ctx context.Context, problem Problem, settings Settings) (Result, error) {
	notStarted := Result{Label: problem.Label, Stop: optim.StopError}
	if err := settings.Validate(); err != nil {
		return notStarted, err
	}
	if err := problem.validate(settings); err != nil {
		return notStarted, err
	}
	settings = settings.withDefaults()
	if !settings.UsesSurrogate() {
		problem.Surrogate = nil
	} else if problem.Surrogate == nil && settings.Search.Method == optim.BFSSD {
		return notStarted, fmt.Errorf("%s needs a surrogate; %s and %s work without one", optim.BFSSD, optim.HFSSD, optim.Auto)
	}
	o := newOracle(ctx, problem, settings)
	ball := o.region
	if settings.Eps > 0 {
		ball = newRegion(o.region.original, settings.Norm, settings.Eps*white)
	}
	if !ball.canChange() {
		return notStarted, fmt.Errorf("the image is not 8-bit, and no 8-bit image lies within eps = %v of it", settings.Eps)
	}
	if err := o.openJournal(problem, settings); err != nil {
		return notStarted, err
	}

	stop, err := attack(o, ball, settings)
	if err = errors.Join(err, o.journal.Close()); err != nil {
		stop = optim.StopError
		if ctx.Err() != nil {
			stop = optim.StopCancelled
		}
	}
	return o.result(stop), err
}

func attack(o *oracle, ball *region, settings Settings) (optim.Stop, error) {
	if err := o.askClean(settings); err != nil {
		return "", err
	}
	switch {
	case floats.MaxIdx(o.clean.logits) != o.goal.label:
		return StopMisclassified, nil
	case o.goal.target == o.goal.label:
		return StopIsTarget, nil
	}
	o.region = ball
	// With the image in the seed, a set of images does not share one sequence of lucky or unlucky draws.
	rng := rand.New(rand.NewPCG(settings.Search.Seed, journal.Key(ball.original)))
	var stop optim.Stop
	var err error
	switch method := settings.Search.Method; {
	case method == Square:
		err = square(o, rng, settings.SquareShare)
	case method == optim.Auto && settings.Eps > 0:
		err = searchBall(o, rng, settings.SquareShare)
	default:
		stop, err = minimizeLoss(o, settings.Search)
	}
	if errors.Is(err, errFooled) && settings.Eps == 0 {
		err = shrink(o, rng)
	}
	switch {
	case errors.Is(err, errFooled):
		return StopSuccess, nil
	case errors.Is(err, errBudget):
		return optim.StopBudget, nil
	}
	return stop, err
}

func newOracle(ctx context.Context, problem Problem, settings Settings) *oracle {
	o := &oracle{
		ctx:        ctx,
		classifier: problem.Classifier,
		shape:      problem.Classifier.Shape(),
		goal:       goal{label: problem.Label, target: untargeted},
		region:     newRegion(levelsOf(problem.Image), settings.Norm, math.Inf(1)),
		budget:     settings.Search.Budget,
		horizon:    settings.Search.Budget,
		best:       math.Inf(1),
		progress:   settings.Search.Progress,
	}
	if problem.Surrogate != nil {
		o.surrogate, o.lfCost = problem.Surrogate, problem.SurrogateCost
	}
	if settings.Target != nil {
		o.goal.target = *settings.Target
	}
	if settings.Eps == 0 {
		o.penalty = lengthPenalty
	}
	return o
}

func (o *oracle) result(stop optim.Stop) Result {
	result := Result{
		Label: o.goal.label, Loss: o.goal.kind, Stop: stop, Success: o.smallest != nil, QueriesToSuccess: o.firstSuccess,
		Queries: o.hfEvals, SurrogateEvals: o.lfEvals, Cost: o.cost(),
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
