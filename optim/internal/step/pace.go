package step

import (
	"math"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// trend estimates the gain left from the gains of the last two windows of turns, as a geometric series.
type trend struct {
	window, turns int
	// value is the lowest so far, and begun that when the window began.
	value, begun float64
	// gain is the last window's, and left the estimate.
	gain, left float64
}

func newTrend(window int, value float64) trend {
	return trend{window: window, value: value, begun: value, gain: math.Inf(1), left: math.Inf(1)}
}

// add is called after each turn.
func (t *trend) add(value float64) {
	t.turns, t.value = t.turns+1, min(t.value, value)
	if math.IsInf(t.begun, 1) {
		t.begun = t.value
	}
	if t.turns%t.window != 0 {
		return
	}
	gain := t.begun - t.value
	if t.turns > t.window {
		ratio := min(dense.Ratio(gain, t.gain), tuned.SlowestDecay)
		t.left = gain * max(1, ratio/(1-ratio))
	}
	t.gain, t.begun = gain, t.value
}

// pace tells when a method has slowed so much that another should try.
type pace struct {
	trend
	s *Search
	// A window must gain the share slow of all that the method has since first.
	slow, first float64
}

func (s *Search) newPace(window int, slow, value float64) *pace {
	return &pace{newTrend(window, value), s, slow, s.Here.Value}
}

func (p *pace) goesOn() bool {
	whole := p.first - p.value
	least := max(min(p.slow*whole, 1e-2*math.Abs(p.value)), 1e-16*whole, p.s.HF.Noise(p.value)/2, p.s.Rule.Target(p.value))
	return (p.turns < p.window || p.gain > least) && p.s.ended(Slowed) == Slowed
}
