package attacks

import (
	"math"
	"math/rand/v2"
)

// The settings of the search from pretrained networks. Strides are shares of the ball's radius.
const (
	openingSteps  = 20
	openings      = 3
	followUpSteps = 4
	openingStride = 0.5
	closingStride = 0.15
	minFollowUp   = 0.05
	maxFollowUp   = 0.5
)

// prior is a search whose proposals are descents on pretrained networks, aimed by the classifier's own answers.
type prior struct {
	*descent
	at      answer // the best so far
	stride  float64
	squares *squareSampler
	weights []float64
}

// searchFromPrior is auto within a ball, given pretrained networks. Its descents share
// the queries with Square Attack's steps, so that useless networks cost few.
func searchFromPrior(o *oracle, rng *rand.Rand, firstShare float64) error {
	s := &prior{descent: newDescent(o, rng, o.region), stride: closingStride, squares: &squareSampler{shape: o.shape, region: o.region, rng: rng}}
	s.at.keep(o.start)
	var recent pace
	for range openings {
		if _, err := s.descend(o.affordableSteps(openingSteps), openingStride, closingStride); err != nil {
			return err
		}
	}
	if _, err := s.try(s.squares.start()); err != nil {
		return err
	}
	for squares := 0; ; {
		before, kind := s.at.loss, &recent.guided
		var err error
		if rng.Float64() < recent.squareShare() {
			kind, squares = &recent.square, squares+1
			_, err = s.try(s.squares.next(s.at.delta, squareSide(o, firstShare, squares)))
		} else {
			err = s.followUp()
		}
		if err != nil {
			return err
		}
		*kind = paceMemory**kind + (1-paceMemory)*(before-s.at.loss)
	}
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
