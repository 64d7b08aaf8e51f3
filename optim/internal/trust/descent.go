package trust

import (
	"cmp"
	"math"
)

// descent minimizes a function by trust-region steps. It judges them by a merit: the value, plus a
// penalty times the distances to the constraints that are missed.
type descent struct {
	*space
	Goal
	f    function
	here point

	slopes matrix
	fresh  bool // they were measured here
	due    bool // they are to be measured before the next step
	misses int  // poor steps in a row on learnt slopes

	curvature    matrix // of the Lagrangian, beyond what squaring the terms gives; empty if 0
	anchor       point  // where the slopes were last measured
	anchorSlopes matrix

	isInner    bool // all its steps make one of a guide's, so it keeps its units
	radius     float64
	damping    float64 // of the last plan, relative to its slope over its radius
	penalty    float64
	weights    []float64 // turn each constraint into a distance
	walls      []float64 // the side on which each variable makes the function fail, or 0
	holdsSteps bool      // no neighbour was better, so the stepped variables stay
	last       plan
	firstSlope float64
}

// A step that keeps less than the first share of its promise is poor, and one that keeps more than the second is good.
const poorShare, goodShare = 0.1, 0.7

func newDescent(s *space, g Goal, f function, start point) *descent {
	n := len(start.x)
	return &descent{
		space: s, Goal: g, f: f, here: start, slopes: newMatrix(len(start.y), n), due: true,
		radius: firstRadius(n), damping: 0.1, weights: make([]float64, len(start.y)),
	}
}

func firstRadius(n int) float64 { return 0.5 * math.Sqrt(float64(n)) }

func (d *descent) merit(y []float64) float64 {
	if y == nil {
		return math.Inf(1)
	}
	return d.value(y) + d.penalty*d.infeasibility(y)
}

func (d *descent) infeasibility(y []float64) (sum float64) {
	for i := d.Terms; i < len(y); i++ {
		sum += d.weights[i] * d.miss(i, y[i])
	}
	return sum
}

// farthest is the longest distance to a constraint.
func (d *descent) farthest(y []float64) (distance float64) {
	for i := d.Terms; i < len(y); i++ {
		distance = max(distance, d.weights[i]*d.miss(i, y[i]))
	}
	return distance
}

// propose returns the next step with the gain in merit that it promises, and sets the penalty so that there is one.
func (d *descent) propose(radius float64) (m *model, p plan, promise float64) {
	measures := d.due
	if measures {
		d.measure()
	}
	m, y := d.model(), d.here.y
	for i := d.Terms; i < len(y); i++ {
		// A constraint whose slopes vanish must not come to outweigh all others.
		if weight := 1 / m.norms[i]; d.weights[i] > 0 {
			d.weights[i] = min(weight, 2*d.weights[i])
		} else if m.norms[i] > 0 {
			d.weights[i] = weight
		}
	}
	p = m.best(y, radius)
	needed := 0.0
	for i := d.Terms; i < len(y); i++ {
		needed = max(needed, 1.5*math.Abs(p.multipliers[i])*m.norms[i])
	}
	if mended := d.infeasibility(y) - d.infeasibility(p.y); mended > 1e-6*d.infeasibility(y) && !d.feasible(y) {
		needed = max(needed, 1.5*(d.value(p.y)+p.bend-d.value(y))/mended)
	}
	// It falls only with new slopes, so that steps from one point are judged alike.
	if d.penalty = max(needed, d.penalty); measures {
		d.penalty = max(math.Sqrt(needed*d.penalty), d.penalty/10)
	}
	d.last, d.firstSlope = p, cmp.Or(d.firstSlope, p.slope)
	return m, p, d.merit(y) - d.merit(p.y) - p.bend
}

// blur is the error of the merit.
func (d *descent) blur() float64 {
	blur := 1e-14 * math.Abs(d.value(d.here.y))
	if noise, _ := d.f.noise(); noise != nil && d.last.multipliers != nil {
		blur += norm(times(noise, d.last.multipliers))
	}
	return blur
}

// step tries one step of at most the given length. It reports false if fresh slopes promise no more than enough.
func (d *descent) step(longest, enough float64) bool {
	if d.radius = min(d.radius, longest); !d.isInner {
		d.work = 0
	}
	m, p, promise := d.propose(d.radius)
	if !(promise > enough) || promise <= d.blur()/10 && d.feasible(d.here.y) || p.length < 1e-15 {
		// The last step of a fit costs one evaluation, and gives its last digits.
		if d.fresh && !d.isInner && d.Combine == Squares && promise > d.blur() {
			d.f.at(p.x)
		}
		d.due = !d.fresh
		return d.due
	}
	trial, p, share := d.tryLonger(m, p, longest)
	d.resize(p.length, share, trial.y == nil)
	d.advance(trial, share > poorShare/100)
	_, step := d.f.noise()
	// A step that fails within the noise does not call for a shorter one.
	return !d.fresh || p.length > max(finestStep, step*step)/10
}

// tryLonger tries a plan, and longer ones while they gain, since new slopes cost far more than that.
// It returns the best trial with its plan, and the share of the promise that it kept.
func (d *descent) tryLonger(m *model, p plan, longest float64) (trial point, taken plan, share float64) {
	before := d.merit(d.here.y)
	for trial = d.try(m, p, d.radius); ; {
		share = (before - d.merit(trial.y)) / (before - d.merit(p.y) - p.bend)
		if d.Combine == Squares || !(share > goodShare) || !p.damped || d.radius >= longest || d.tired() {
			return trial, p, share
		}
		d.radius = min(2.5*d.radius, longest)
		further := m.best(d.here.y, d.radius)
		next := d.try(m, further, d.radius)
		if !(d.merit(next.y) < d.merit(trial.y)) {
			d.radius = p.length
			return trial, p, goodShare
		}
		p, trial, d.last = further, next, further
	}
}

// resize sets the radius after a step of some length that kept a share of its promise.
func (d *descent) resize(length, share float64, failed bool) {
	switch {
	case share > goodShare:
		d.radius = max(min(d.radius, 10*length), 2*length)
	case share > 2*poorShare:
	case !d.fresh: // learnt slopes are more likely at fault than the length
		d.radius = max(d.radius, length) * 0.7
	case failed:
		d.radius = min(d.radius, length) / 2
	default: // to the bottom of a parabola through what was seen
		d.radius = min(d.radius, length) * clamp(1/(2-share), 0.25, 0.5)
	}
}

// try evaluates a plan. Where the outputs bent away from it, it plans again with that bend and keeps the better point.
func (d *descent) try(m *model, p plan, radius float64) point {
	trial := d.f.at(p.x)[0]
	before := d.merit(d.here.y)
	promise := before - d.merit(p.y) - p.bend
	for range min(2+len(p.x)/4, 6) {
		if trial.y == nil || !d.fresh || d.tired() || before-d.merit(trial.y) > 0.9*promise {
			break
		}
		next := m.best(d.slopes.plusTimes(trial.y, minus(m.x, trial.x)), radius)
		gain := d.merit(trial.y) - d.merit(next.y) - (next.bend - p.bend)
		if !(gain > promise/float64(len(p.x)+1)) || d.merit(trial.y)-gain > before-poorShare*promise || d.distance(next.x, trial.x) > 0.7*p.length {
			break
		}
		corrected := d.f.at(next.x)[0]
		if !(d.merit(corrected.y) < d.merit(trial.y)) {
			break
		}
		trial, p = corrected, next
	}
	// Far from the constraints the merit may have no bottom.
	if trial.y != nil && d.farthest(trial.y) > d.farthest(d.here.y)+p.length/2 {
		trial.y = nil
	}
	return trial
}

// advance moves to an accepted trial, and decides whether the slopes can serve another step.
func (d *descent) advance(trial point, accepted bool) {
	n := float64(len(trial.x))
	learns := d.Combine == Squares && d.curvature.data == nil && !d.Cautious
	if learns && trial.y != nil && (accepted || !d.fresh) {
		s := minus(trial.x, d.here.x)
		for i, expected := range d.slopes.plusTimes(d.here.y, s) {
			d.learn(d.slopes.row(i), d.slopes.row(i), s, trial.y[i]-expected, 0)
		}
	}
	// A step on learnt slopes should gain its share of what one on measured slopes might.
	if d.misses++; accepted && d.merit(trial.y) < d.merit(d.here.y)*(1-0.3/n) {
		d.misses = 0
	}
	if accepted {
		d.here, d.fresh = trial, false
	}
	d.due = !d.fresh && (!learns || float64(d.misses) > n/8)
}
