package attacks

import (
	"math"
	"math/rand/v2"

	"github.com/bfml/bfml/internal/nn/raster"
)

// The settings of the search from pretrained networks. Strides are shares of the ball's radius.
const (
	openingSteps    = 20
	openings        = 3
	followUpSteps   = 4
	openingStride   = 0.5
	closingStride   = 0.15
	trialSteps      = 20 // between looks at the paces
	minDescentShare = 0.03
	minFollowUp     = 0.05
	maxFollowUp     = 0.5
)

// prior is auto with pretrained networks. It proposes descents on them, aimed by the classifier's own answers.
// Those share the queries with Square Attack's steps, so that useless networks cost few.
type prior struct {
	*descent
	at      answer // the best so far
	stride  float64
	weights []float64
	recent  pace

	squares     *squareSampler
	firstShare  float64
	squareSteps int
}

func newPrior(o *oracle, rng *rand.Rand, firstShare float64) *prior {
	s := &prior{descent: newDescent(o, rng, o.region), stride: closingStride, firstShare: firstShare, squareSteps: o.queriesBefore}
	s.squares = &squareSampler{shape: o.shape, region: o.region, rng: rng}
	s.at.keep(o.start)
	return s
}

// search goes on until the first success. Without a ball, it opens in ever larger ones.
func (s *prior) search() error {
	if math.IsInf(s.limit, 1) {
		for levels := 4.0; levels < white; levels *= 2 {
			s.ball.resize(levels * s.unitLength())
			if err := s.open(); err != nil {
				return err
			}
		}
	}
	err := s.open()
	opened := s.at.margin
	if err == nil {
		_, err = s.try(s.squares.start())
	}
	// Descents start out ahead only if the openings went more than half of the way.
	s.recent = pace{guided: max(0, s.clean.margin-opened) / stretch, square: s.clean.margin / stretch / 2}
	for err == nil {
		if err = s.walk(trialSteps); err == nil && s.isOutdone() {
			s.start.keep(s.at)
			defer func(networks []raster.Surrogate) { s.surrogates = networks }(s.surrogates)
			s.surrogates = nil
			return searchBall(s.oracle, s.rng, s.firstShare)
		}
	}
	return err
}

// isOutdone reports whether the descents bring less than squares, on an image small enough for a belief to do better than both.
func (s *prior) isOutdone() bool {
	return s.recent.guided < s.recent.square && s.texture.capacity(s.shape) >= greyTexture.maxKnown && !math.IsInf(s.limit, 1)
}

func (s *prior) open() error {
	for range openings {
		if _, err := s.descend(s.affordableSteps(openingSteps), openingStride, closingStride); err != nil {
			return err
		}
	}
	return nil
}

func (s *prior) walk(steps int) (err error) {
	for ; steps > 0 && err == nil; steps-- {
		before, kind := s.at.loss, &s.recent.guided
		if s.rng.Float64() < s.squareShare() {
			kind, s.squareSteps = &s.recent.square, s.squareSteps+1
			_, err = s.try(s.squares.next(s.at.delta, squareSide(s.oracle, s.firstShare, s.squareSteps)))
		} else {
			err = s.followUp()
		}
		*kind = paceAfter(*kind, before-s.at.loss)
	}
	return err
}

// squareShare favours the faster kind of step more sharply than a hedge does, since a descent is also slow to compute.
func (s *prior) squareShare() float64 {
	descents, squares := s.recent.guided*s.recent.guided, s.recent.square*s.recent.square
	if descents+squares == 0 {
		return 0.5
	}
	return min(max(squares/(descents+squares), minStepShare), 1-minDescentShare)
}

// affordableSteps shortens a descent that would take more than a twentieth of the budget.
func (o *oracle) affordableSteps(steps int) int {
	stepCost := gradientCost * o.lfCost * float64(len(o.surrogates))
	return int(max(1, min(float64(steps), o.ledger.Horizon()/20/stepCost)))
}

func (s *prior) followUp() error {
	moved, err := s.descend(s.affordableSteps(followUpSteps), s.stride, s.stride)
	if moved {
		s.stride = min(maxFollowUp, s.stride*strideGrowth)
	} else {
		s.stride = max(minFollowUp, s.stride*strideDecay)
	}
	return err
}

func (s *prior) descend(steps int, first, last float64) (moved bool, err error) {
	s.weights = s.goal.softMarginGradient(s.weights, s.at.logits)
	delta, err := s.from(s.at.delta, s.weights, steps, first, last)
	if err != nil {
		return false, err
	}
	if moved, err = s.try(delta); moved {
		s.succeeded()
	} else {
		clear(s.momentum)
	}
	return moved, err
}

func (s *prior) try(delta []float64) (moved bool, err error) {
	a, err := s.askOnGrid(delta)
	if moved = err == nil && a.loss < s.at.loss; moved {
		s.at.keep(a)
	}
	return moved, err
}

// softMarginGradient is the gradient of the margin, with a soft maximum over the other classes, in the memory of buffer.
func (g goal) softMarginGradient(buffer, logits []float64) []float64 {
	class, sign := g.label, 1.0
	if g.target != untargeted {
		class, sign = g.target, -1
	}
	gradient, top, total := zeroed(buffer, len(logits)), logits[topExcept(logits, class)], 0.0
	for c, logit := range logits {
		if c != class {
			gradient[c] = math.Exp((logit - top))
			total += gradient[c]
		}
	}
	for c := range gradient {
		gradient[c] *= -sign / total
	}
	gradient[class] = sign
	return gradient
}
