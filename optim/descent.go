package optim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// slopePlan says what a descent on slopes may do beside L-BFGS.
type slopePlan struct {
	sweeps bool // where the curvature favours them
	guided bool // steps on the LF's advice
	// whileGuided ends the descent once those stop paying, for a better method to take over.
	whileGuided bool
	units       bool // measure the variables' units first
	onlySweeps  bool // never give way to L-BFGS
}

// descent is the state of a descent on HF's slopes. Each iteration costs about one gradient.
type descent struct {
	*search
	gaugedGain float64 // the decrease in an iteration when the noise was last measured
	stalls     int     // iterations in a row that gained nothing
}

// stepper makes a descent's own steps.
type stepper interface {
	// step moves on, and shows the guide the slopes that it measures.
	step(g *guide)
	// settle follows a guided step, in an iteration that began at startValue.
	settle(startValue float64)
}

const (
	maxStalls   = 3
	maxWidening = 1000
	maxLosses   = 3 // of the LF in a row, in a descent that runs only for its sake
	// A descent gives way only once it is this slow, since the checks cost many gradients and it forgets its curvature.
	descentWindow, descentPace = 15, 1e-9
)

// descendOnSlopes alternates steps along HF's own slopes with steps that follow the LF, while those repay their cost.
func descendOnSlopes(s *search, plan slopePlan) {
	if plan.units {
		s.measureUnits()
	}
	for measured := plan.units; descendInTheseUnits(s, plan, measured); measured = true {
		plan.sweeps = false
	}
}

// descendInTheseUnits reports whether it ended because it has changed the variables' units.
func descendInTheseUnits(s *search, plan slopePlan, measured bool) (rescaled bool) {
	if s.hf.widening = 0; !s.hf.measure(s.x, s.fx) {
		return false
	}
	d := &descent{search: s, gaugedGain: math.Inf(1)}
	g := newGuide(d)
	own := d.begin(g, plan)
	for pace := s.newPace(descentWindow, descentPace); d.stalls < maxStalls && pace.keeps(s.fx); {
		if plan.whileGuided && (g.losses > maxLosses || s.guidance.gain == 0) {
			return false
		}
		start, startCost := s.current(), s.Cost()
		g.decide()
		own.step(g)
		if g.advise(start.value-s.fx, s.Cost()-startCost) {
			own.settle(start.value)
		}
		d.review(start)
		switch method := own.(type) {
		case *sweeper:
			if method.finished() && !plan.onlySweeps {
				own, d.stalls = &gradientStepper{descent: d}, 0
			}
		case *gradientStepper:
			if method.uneven && plan.whileGuided {
				return false
			}
			if method.uneven && (!measured || method.gradients > 1) && s.measureUnits() {
				return true
			}
		}
	}
	return false
}

// begin tries the LF and chooses the kind of own steps, whichever is cheaper first.
func (d *descent) begin(g *guide, plan slopePlan) stepper {
	// A sweep takes a step after every few evaluations, which leaves parallel workers idle.
	sweeps := plan.sweeps && d.Batch == 1 && d.stiffnessSamples() > 0
	lfFirst := !sweeps || g.gradientCost() <= d.stiffnessCost()
	if plan.guided && lfFirst {
		g.begin(true)
	}
	stiff := math.NaN()
	if sweeps {
		stiff = d.stiffDirections()
	}
	if plan.guided && !lfFirst {
		// With few stiff directions, one small block of a sweep gains about as much as a step along any gradient.
		g.begin(!(stiff < fewStiff))
	}
	if stiff <= maxStiffShare*float64(d.dim) || plan.onlySweeps {
		return newSweeper(d, stiff)
	}
	return &gradientStepper{descent: d}
}

// review counts a stall, and keeps the differences accurate enough for the gain of the iteration since start.
func (d *descent) review(start point) {
	gain := start.value - d.fx
	floats.Sub(start.x, d.x)
	if d.stalls++; gain > 3*d.hf.noise(d.fx) && !d.resolved(func(i int) float64 { return 100 * math.Abs(start.x[i]) }) {
		d.stalls = 0
	}

	// A forward difference wastes about twice the noise on each direction.
	waste := func() float64 { return 2 * float64(d.dim) * d.hf.noise(d.fx) }
	if d.stalls > 0 || gain < 1000*waste() && gain < d.gaugedGain/100 {
		// With random noise, the value that won a line search is likely a lucky one.
		if d.random {
			if value := d.valueAt(d.x); !failed(value) {
				d.fx = value
			}
		}
		d.gaugedGain = gain
		d.hf.measure(d.x, d.fx)
	}
	if d.hf.widening > 0 || d.stalls > 0 || gain < 3*waste() {
		// The cube-root rule, with the decrease so far as the scale of f; wider still after each stall.
		widening := math.Pow(max((d.originValue-d.fx)/d.hf.noise(d.fx), 1), 1.0/6)
		d.hf.widening = min(widening*math.Pow(2, float64(d.stalls)), maxWidening)
	}
}

// worth is the part of a line search's decrease that justifies one more
// evaluation: a tenth of what each evaluation of the gradient gave.
func (d *descent) worth() float64 { return 0.1 / float64(d.dim) }

// searchAlong prepares a search of HF from the current point against direction.
func (d *descent) searchAlong(direction []float64, slope float64) *parabolicSearch {
	search := &parabolicSearch{
		along: func(step float64) float64 { return d.valueAlong(direction, step) },
		start: d.fx, slope: slope, noise: d.hf.noise(d.fx), worth: d.worth(),
	}
	if d.Batch > 1 {
		search.width = min(d.Batch, maxLineSamples/2)
		search.alongMany = func(steps []float64) []float64 { return slices.Clone(d.valuesAlong(High, direction, steps)) }
	}
	return search
}
