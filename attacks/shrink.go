package attacks

import (
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
)

// The settings of shrinking. A cut is the share by which the ball is smaller than the smallest success.
const (
	firstCut    = 0.2
	minCut      = 0.005
	maxCut      = 0.3
	cutGrowth   = 1.2
	stepsPerCut = 20
)

// shrink spends the rest of the budget on a smaller success.
func shrink(o *oracle, rng *rand.Rand) error {
	ball := o.region.resize(o.smallestSize())
	s, err := newGuided(o, rng)
	if err != nil {
		return err
	}
	s.at.keep(*o.smallest)
	// The surrogate may know a nearer class than the first flip found. It is asked once the easy gains are over.
	mayOpen := o.hasSurrogate()
	return o.shrinkBy(func() error {
		if ball.norm.of(s.at.delta) == 0 {
			s.at.keep(*o.smallest)
		}
		_, err := s.try(floats.ScaleTo(s.candidate, ball.radius/ball.norm.of(s.at.delta), s.at.delta), math.Inf(1))
		if err == nil {
			err = s.walk(stepsPerCut)
		}
		if err == nil && mayOpen {
			mayOpen, err = false, s.open()
		}
		return err
	})
}

// shrink is the function of that name for pretrained networks.
func (s *prior) shrink() error {
	return s.shrinkBy(func() error {
		s.at.loss = math.Inf(1)
		if _, err := s.try(floats.ScaleTo(s.delta, s.ball.radius/s.smallestSize(), s.smallest.delta)); err != nil {
			return err
		}
		return s.walk(stepsPerCut)
	})
}

// shrinkBy searches a ball a little smaller than the smallest success so far, again and
// again. It cuts deeper after a success, and less deep after a failure.
func (o *oracle) shrinkBy(search func() error) error {
	for cut := firstCut; o.tighten(cut); {
		switch err := search(); {
		case err == nil:
			cut = max(cut/2, minCut)
		case errors.Is(err, errFooled):
			cut = min(cut*cutGrowth, maxCut)
		default:
			return err
		}
	}
	return errFooled
}

// tighten makes the ball smaller than the smallest success by a share, and reports whether an 8-bit image is left in it.
func (o *oracle) tighten(cut float64) bool {
	size := o.smallestSize()
	if !o.region.resize(size - 1).canChange() {
		return false
	}
	if !o.region.resize(max(1, min(size*(1-cut), size-1))).canChange() {
		o.region.resize(size - 1)
	}
	return true
}
