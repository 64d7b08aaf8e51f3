package optim

import (
	"math"
)

// tolerance is the least difference between values near this one that matters.
func (s *search) tolerance(value float64) float64 {
	whole := s.top - value
	return max(3*s.hf.noise(value), 1e-6*min(whole, math.Abs(value)), 1e-14*whole)
}

// gained reports whether the current value is clearly below another.
func (s *search) gained(other float64) bool { return other-s.fx > s.tolerance(s.fx) }

// isAbove reports whether the current value is above another by more than a slow descent would explain.
func (s *search) isAbove(other float64) bool {
	return s.fx-other > max(s.tolerance(other), 1e-6*(s.top-other))
}

// cannotBeatSettled reports whether a restart has too little left to gain, where values nearby differ by rise.
func (s *search) cannotBeatSettled(rise float64) bool {
	return s.restarted && s.fx > s.settled.value && !s.random && rise < max(1e-4*(s.fx-s.settled.value), s.tolerance(s.fx), 1e-9*(s.top-s.fx))
}

// resolved reports whether moves of the given size along each coordinate are too small to matter.
func (s *search) resolved(size func(i int) float64) bool {
	for i, x := range s.x {
		if size(i) > max(1e-9*math.Abs(x-s.origin[i]), 1e-13*math.Abs(x), 1e-100) {
			return false
		}
	}
	return true
}

// pace tells when a method has slowed so much that another should try.
type pace struct {
	*search
	window, turns       int
	slow                float64 // a window must gain this share of all that the method has
	first, last, lowest float64 // the values when the method began, when the window did, and so far
}

func (s *search) newPace(window int, slow float64) *pace {
	return &pace{search: s, window: window, slow: slow, first: s.fx, last: math.Inf(1), lowest: math.Inf(1)}
}

// keeps is called once a turn with the method's value, and reports whether it should go on.
func (p *pace) keeps(value float64) bool {
	p.lowest = min(p.lowest, value)
	if p.turns++; p.turns%p.window == 1 {
		gain, whole := p.last-p.lowest, p.first-p.lowest
		if p.last = p.lowest; gain <= max(min(p.slow*whole, 1e-2*math.Abs(value)), 1e-16*whole, p.hf.noise(value)/2) {
			return false
		}
	}
	if largestEntry(p.x) > runaway {
		p.stop(StopUnbounded)
	}
	return p.Running()
}

const runaway = 1e100
