package format1

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// auto alternates two kinds of steps. Its own come from HF's slopes: L-BFGS on
// whole gradients, or sweeps where the curvature favours those. Guided ones
// follow the LF, for as long as they repay their cost.
func auto(r *run) {
	a := &adaptive{
		run: r, hf: gauge{run: r, fid: high, rng: r.rng}, direction: make([]float64, r.dim),
		origin: slices.Clone(r.x), originValue: r.fx, gaugedGain: math.Inf(1),
	}
	g := newGuide(a)
	if !a.hf.measure(a.x, a.fx) {
		return
	}
	own := a.begin(g)
	for a.running() {
		start, startValue, startCost := slices.Clone(a.x), a.fx, a.Cost()
		g.decide()
		own.step(g)
		if g.advise(startValue-a.fx, a.Cost()-startCost) {
			own.settle(startValue)
		}
		a.review(startValue-a.fx, floats.Distance(start, a.x, 2))
		if s, sweeping := own.(*sweeper); sweeping && s.finished() {
			own, a.stalls = &gradientStepper{adaptive: a}, 0
		}
	}
}

// begin tries the LF and chooses the kind of own steps, whichever is cheaper first.
func (a *adaptive) begin(g *guide) stepper {
	lfFirst := g.gradientCost() <= a.spectrumCost()
	if lfFirst {
		g.begin(true)
	}
	stiff := a.stiffDirections()
	if !lfFirst {
		// With few stiff directions, one small block of a sweep gains about as much as a step along any gradient.
		g.begin(!(stiff < fewStiff))
	}
	if stiff <= maxStiffShare*float64(a.dim) {
		return newSweeper(a, stiff)
	}
	return &gradientStepper{adaptive: a}
}

// stepper makes Auto's own steps, each for about the cost of one HF gradient.
type stepper interface {
	// step moves on, and shows the guide the slopes that it measures.
	step(g *guide)
	// settle follows a guided step, in an iteration that began at startValue.
	settle(startValue float64)
}

// adaptive is the state that the parts of Auto share.
type adaptive struct {
	*run
	hf        gauge
	shape     axisShape
	direction []float64 // scratch

	origin      []float64
	originValue float64
	lastGain    float64 // the decrease in the last iteration
	gaugedGain  float64 // the same, when the noise was last measured
	stalls      int     // iterations in a row that gained nothing
}

// worth is the part of a line search's decrease that justifies one more
// evaluation: a tenth of what each evaluation of the gradient gave.
func (a *adaptive) worth() float64 { return 0.1 / float64(a.dim) }

// searchAlong prepares a search of HF from the current point against direction.
func (a *adaptive) searchAlong(direction []float64, slope float64) *parabolicSearch {
	return &parabolicSearch{
		along: func(step float64) float64 { return a.valueAlong(direction, step) },
		start: a.fx, slope: slope, noise: a.hf.noise(a.fx), worth: a.worth(),
	}
}

const (
	maxStalls = 3
	// A step this short, relative to the whole way, ends a run on exact values that could shrink for ever.
	leastProgress = 1e-12
	maxWidening   = 1000
	runaway       = 1e100
)

// review keeps the differences accurate enough for an iteration's gain, and stops the run when they cannot be.
func (a *adaptive) review(gain, distance float64) {
	a.lastGain = gain
	travelled := floats.Distance(a.x, a.origin, 2)
	if stalled := gain <= 3*a.hf.noise(a.fx) || distance <= leastProgress*travelled; stalled {
		a.stalls++
	} else {
		a.stalls = 0
	}
	a.stopped = a.stalls >= maxStalls || travelled > runaway

	// A forward difference wastes about twice the noise on each direction.
	waste := func() float64 { return 2 * float64(a.dim) * a.hf.noise(a.fx) }
	if a.stalls > 0 || gain < 1000*waste() && gain < a.gaugedGain/100 {
		a.gaugedGain = gain
		a.remeasure()
	}
	if a.hf.widening > 0 || a.stalls > 0 || gain < 3*waste() {
		// The cube-root rule, with the decrease so far as the scale of f; wider still after each stall.
		widening := math.Pow(max((a.originValue-a.fx)/a.hf.noise(a.fx), 1), 1.0/6)
		a.hf.widening = min(widening*math.Pow(2, float64(a.stalls)), maxWidening)
	}
}

func (a *adaptive) remeasure() {
	// With random noise, the value that won a line search is likely a lucky one.
	if value := a.value(high, a.x); !failed(value) {
		a.fx = value
	}
	a.hf.measure(a.x, a.fx)
}
