package step

import (
	"cmp"
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
	"github.com/bfml/bfml/optim/internal/model"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// function is what a descent works on: HF, the corrected LF, or HF's violations.
type function interface {
	At(x []float64) history.Point
	// Slopes stores the slopes at p, and reports whether it renewed them all.
	Slopes(p history.Point, slopes dense.Matrix) (whole bool)
}

// descent is sequential quadratic programming in a trust region. It judges steps by a merit:
// the value, plus a penalty times the distances to the constraints that are missed.
type descent struct {
	s *Search
	*history.Goal
	f     function
	gauge *measure.Gauge // of the objective behind f
	here  history.Point

	slopes dense.Matrix
	fresh  bool // they were measured here
	due    bool // they are to be measured before the next step
	misses int  // poor steps in a row on learnt slopes
	// rounding is what float64 does to each output, as of the last measured slopes. Unlike a gauge's noise it falls with the variables.
	rounding []float64

	curvature    dense.Matrix  // of the Lagrangian, beyond what squaring the terms gives; empty if 0
	anchor       history.Point // where the slopes were last measured
	anchorSlopes dense.Matrix

	onHF     bool // otherwise all its steps make one of a guide's, so it keeps its units
	cautious bool // every step is on measured slopes
	radius   float64
	damping  float64 // of the last plan, relative to its slope over its radius
	penalty  float64
	weights  []float64 // turn each constraint into a distance
	walls    []float64 // the side on which each variable makes the function fail, or 0
	// holdsSteps is set once no neighbour was better, so that the stepped variables stay.
	holdsSteps bool
	last       plan
	firstSlope float64
	work       *float64 // multiplications since the step began
}

func newDescent(s *Search, goal *history.Goal, f function, gauge *measure.Gauge, start history.Point) *descent {
	return &descent{
		s: s, Goal: goal, f: f, gauge: gauge, here: start, slopes: dense.NewMatrix(len(start.Y), s.Dim), due: true,
		radius: s.firstRadius(), damping: 0.1, weights: make([]float64, len(start.Y)), rounding: make([]float64, len(start.Y)), work: new(0.0),
	}
}

func (s *Search) firstRadius() float64 { return tuned.FirstRadius * math.Sqrt(float64(s.Dim)) }

// isOverworked reports whether a step has had its share of arithmetic, after which it settles for what it has.
func (d *descent) isOverworked() bool { return *d.work > tuned.StepWork }

func (d *descent) merit(y []float64) float64 {
	if y == nil {
		return math.Inf(1)
	}
	return d.ValueOf(y) + d.penalty*d.infeasibility(y)
}

func (d *descent) infeasibility(y []float64) (sum float64) {
	for i := d.Terms; i < len(y); i++ {
		sum += d.weights[i] * d.Miss(i, y[i])
	}
	return sum
}

// farthest is the longest distance to a constraint.
func (d *descent) farthest(y []float64) (distance float64) {
	for i := d.Terms; i < len(y); i++ {
		distance = max(distance, d.weights[i]*d.Miss(i, y[i]))
	}
	return distance
}

// promise is the gain in merit that a plan foresees.
func (d *descent) promise(p plan) float64 { return d.merit(d.here.Y) - d.merit(p.y) - p.bend }

// meritNoise is the error of the merit.
func (d *descent) meritNoise() float64 {
	noise := 1e-14 * math.Abs(d.here.Value)
	spread := d.gauge.Spread
	if d.gauge.Exact {
		spread = d.rounding
	}
	if spread != nil && len(d.last.multipliers) == len(spread) {
		noise += dense.Norm(dense.Times(spread, d.last.multipliers))
	}
	return noise
}

// negligible is the gain that is not worth new slopes, however precise the user wants the answer.
func (d *descent) negligible() float64 {
	value, first := d.here.Value, d.s.Start.Value
	if d.Combine == history.Squares {
		return max(tuned.NegligibleSquares*value/float64(d.Terms), math.Pow(dense.Norm(d.rounding[:d.Terms]), 2), 1e-100*first)
	}
	share := tuned.NegligibleShare
	if d.onHF && d.s.OwnSlopesPrice[history.HF] > 0 {
		// Exact slopes give the last digits for a step or two.
		share *= share
	}
	// A large constant in the value must not end the search.
	gain := share * min(math.Abs(value), math.Abs(first-value))
	if target := d.s.Rule.Target(value); d.onHF && target > 0 {
		return min(gain, target)
	}
	return gain
}

// propose returns the next step, and sets the penalty so that it promises a gain.
func (d *descent) propose(radius float64) (m *subproblem, p plan) {
	measures := d.due
	if measures {
		d.measure()
	}
	m, y := d.subproblem(), d.here.Y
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
		needed = max(needed, tuned.PenaltyMargin*math.Abs(p.multipliers[i])*m.norms[i])
	}
	if met := d.infeasibility(y) - d.infeasibility(p.y); met > 1e-6*d.infeasibility(y) && !d.Feasible(y) {
		needed = max(needed, tuned.PenaltyMargin*(d.ValueOf(p.y)+p.bend-d.here.Value)/met)
	}
	// It falls only with new slopes, so that steps from one point are judged alike.
	d.penalty = max(needed, d.penalty)
	if measures {
		d.penalty = max(math.Sqrt(needed*d.penalty), d.penalty/10)
	}
	d.last, d.firstSlope = p, cmp.Or(d.firstSlope, p.slope)
	return m, p
}

// step proposes and takes a step of at most the given length. It reports false if fresh slopes promise no more than enough.
func (d *descent) step(longest, enough float64) (goesOn bool) {
	d.radius = min(d.radius, longest)
	m, p := d.propose(d.radius)
	return d.take(m, p, longest, enough)
}

func (d *descent) take(m *subproblem, p plan, longest, enough float64) (goesOn bool) {
	if promise := d.promise(p); !(promise > enough) || promise <= d.meritNoise()/10 && d.Feasible(d.here.Y) || p.length < 1e-15 {
		// The last step costs one evaluation, and gives the last digits.
		if d.fresh && d.onHF && promise > d.meritNoise() {
			d.f.At(p.x)
		}
		d.due = !d.fresh
		return d.due
	}
	trial, p, share := d.tryLonger(m, p, longest)
	d.resize(p.length, share, trial.Failed())
	d.advance(trial, share > tuned.PoorShare/100)
	// A step that fails within the noise does not call for a shorter one.
	gauged := d.here
	if gauged.Raw != nil {
		gauged.Y = gauged.Raw
	}
	step := d.gauge.Step(gauged)
	return !d.fresh || p.length > max(min(step, 0x1p-26), step*step)/10
}

// tryLonger tries a plan, and longer ones while they gain, since new slopes cost far more than that.
// It returns the best trial with its plan, and the share of the promise that it kept.
func (d *descent) tryLonger(m *subproblem, p plan, longest float64) (trial history.Point, taken plan, share float64) {
	if d.onHF && d.Combine == history.Squares && d.s.slopesTakeOneRound() {
		return d.tryAtOnce(m, p, longest)
	}
	for trial = d.correct(m, p, d.try(p), d.radius); ; {
		share = d.share(p, trial)
		if d.Combine == history.Squares || !(share > tuned.GoodShare) || !p.damped || d.radius >= longest || d.isOverworked() {
			return trial, p, share
		}
		d.radius = min(tuned.LongerStep*d.radius, longest)
		further := m.best(d.here.Y, d.radius)
		next := d.correct(m, further, d.try(further), d.radius)
		if !(d.merit(next.Y) < d.merit(trial.Y)) {
			d.radius = p.length
			return trial, p, tuned.GoodShare
		}
		p, trial, d.last = further, next, further
	}
}

// try evaluates a plan. Idle workers begin on the slopes there.
func (d *descent) try(p plan) history.Point {
	if d.onHF {
		d.s.guessSlopes(d.here, p.x)
	}
	return d.f.At(p.x)
}

// tryAtOnce is tryLonger for a fit with many workers. They try several lengths in one round, and the idle ones begin on the next slopes.
func (d *descent) tryAtOnce(m *subproblem, p plan, longest float64) (trial history.Point, taken plan, share float64) {
	plans, xs := []plan{p}, [][]float64{p.x}
	for _, factor := range []float64{tuned.LongerStep, 1 / tuned.LongerStep, 1 / (tuned.LongerStep * tuned.LongerStep), tuned.LongerStep * tuned.LongerStep} {
		if len(plans) < d.s.Places() && !d.isOverworked() && (factor < 1 || p.damped) {
			plans = append(plans, m.best(d.here.Y, min(factor*p.length, longest)))
			xs = append(xs, plans[len(plans)-1].x)
		}
	}
	d.s.guessSlopes(d.here, xs...)
	trials := d.s.At(history.HF, xs...)
	best := 0
	for k := range trials {
		// A point whose slopes are under way is worth a little more.
		if gain := d.merit(d.here.Y) - d.merit(trials[best].Y); d.merit(trials[k].Y) < d.merit(trials[best].Y)-max(gain, 0)/10 || trials[best].Failed() {
			best = k
		}
	}
	trial, taken = trials[best], plans[best]
	if !(d.share(taken, trial) > tuned.PoorShare) || d.strays(taken, trial) {
		trial = d.correct(m, taken, trial, taken.length)
	}
	d.last = taken
	return trial, taken, d.share(taken, trial)
}

// guessSlopes lets the idle workers of HF's next batch begin on the slopes at some points, the likeliest first.
func (s *Search) guessSlopes(from history.Point, xs ...[]float64) {
	idle := s.Places() - len(xs)
	for k := 0; k < len(xs) && idle > 0; k++ {
		s.Clip(xs[k])
		probes := s.HF.Probes(from, xs[k], idle)
		s.Guess(probes...)
		idle -= len(probes)
	}
}

func (d *descent) share(p plan, trial history.Point) float64 {
	// One of several lengths may promise a loss, and a greater loss keeps no share of that.
	return (d.merit(d.here.Y) - d.merit(trial.Y)) / math.Abs(d.promise(p))
}

// strays reports whether a trial has gone so far from the constraints that the merit may have no bottom.
func (d *descent) strays(p plan, trial history.Point) bool {
	return !trial.Failed() && d.farthest(trial.Y) > d.farthest(d.here.Y)+p.length/2
}

// resize sets the radius after a step of some length that kept a share of its promise.
func (d *descent) resize(length, share float64, failed bool) {
	switch {
	case share > tuned.GoodShare:
		d.radius = max(min(d.radius, 10*length), 2*length)
	case share > 2*tuned.PoorShare:
	case !d.fresh: // learnt slopes are more likely at fault than the length
		d.radius = max(d.radius, length) * 0.7
	case failed:
		d.radius = min(d.radius, length) / 2
	default: // to the bottom of a parabola through what was seen
		d.radius = min(d.radius, length) * dense.Clamp(1/(2-share), 0.25, 0.5)
	}
}

// correct makes second-order corrections: where the outputs bent away from a plan, it plans again with that bend and keeps the better point.
func (d *descent) correct(m *subproblem, p plan, trial history.Point, radius float64) history.Point {
	before, promise := d.merit(d.here.Y), d.promise(p)
	for range min(2+len(p.x)/4, tuned.MostCorrections) {
		if trial.Failed() || !d.fresh || d.isOverworked() || before-d.merit(trial.Y) > 0.9*promise {
			break
		}
		next := m.best(d.slopes.PlusTimes(trial.Y, dense.Minus(m.x, trial.X)), radius)
		gain := d.merit(trial.Y) - d.merit(next.y) - (next.bend - p.bend)
		isWorthIt := gain > promise/float64(len(p.x)+1) && d.merit(trial.Y)-gain <= before-tuned.PoorShare*promise
		if !isWorthIt || d.s.Units.Distance(next.x, trial.X) > 0.7*p.length {
			break
		}
		corrected := d.try(next)
		if !(d.merit(corrected.Y) < d.merit(trial.Y)) {
			break
		}
		trial, p = corrected, next
	}
	if d.strays(p, trial) {
		return d.PointOf(trial.X, nil)
	}
	return trial
}

// advance moves to an accepted trial, and decides whether the slopes can serve another step.
func (d *descent) advance(trial history.Point, accepted bool) {
	slopesAreDear := d.gauge.SlopesPrice() > 2*d.s.Price[d.gauge.Fidelity] && (!d.onHF || !d.s.slopesTakeOneRound())
	learns := d.Combine == history.Squares && d.curvature.Data == nil && !d.cautious && d.s.Sparsity == nil && (slopesAreDear || d.s.Dim <= 2 && d.s.Batch == 1)
	if learns && !trial.Failed() && (accepted || !d.fresh) {
		move := dense.Minus(trial.X, d.here.X)
		secant := model.NewSecant(d.s.Units, move)
		for i, expected := range d.slopes.PlusTimes(d.here.Y, move) {
			secant.Weigh(d.slopes.Row(i))
			secant.Update(d.slopes.Row(i), trial.Y[i]-expected)
		}
	}
	// A step on learnt slopes should gain its share of what one on measured slopes might.
	n := float64(d.s.Dim)
	d.misses++
	if accepted && d.merit(trial.Y) < d.merit(d.here.Y)*(1-tuned.LearntGain/n) {
		d.misses = 0
	}
	if accepted {
		d.here, d.fresh = trial, false
	}
	d.due = !d.fresh && (!learns || float64(d.misses) > n*tuned.MissesPerVariable)
}

// slopesTakeOneRound reports whether there are so many workers that HF's slopes can go along with a step.
func (s *Search) slopesTakeOneRound() bool {
	return s.Batch > 1 && s.HF.SlopesPrice() < float64(s.Places())
}

// measure renews the slopes, and learns curvature from how they changed.
func (d *descent) measure() {
	d.fresh, d.due, d.misses, d.walls = d.f.Slopes(d.here, d.slopes), false, 0, nil
	if d.Goal == &d.s.Goal && (d.onHF || d.anchor.X == nil) {
		d.s.followSlopes(d.here, d.slopes, d.gauge)
	}
	for i, y := range d.here.Y {
		d.rounding[i] = dense.Epsilon * (math.Abs(y) + dense.Norm(dense.Times(d.slopes.Row(i), d.here.X)))
	}
	if !d.fresh {
		return
	}
	if d.anchor.X != nil && d.last.multipliers != nil && !slices.Equal(d.anchor.X, d.here.X) {
		weights := slices.Clone(d.last.multipliers)
		if d.Combine == history.Squares {
			copy(weights, d.TermWeights(d.here.Y))
		}
		d.learnCurvature(dense.Minus(d.here.X, d.anchor.X), dense.Minus(d.slopes.WeightedRows(weights), d.anchorSlopes.WeightedRows(weights)))
	}
	d.setAnchor(d.here)
}

// followSlopes brings the variables' units and the constraints' tolerances up to date.
func (s *Search) followSlopes(p history.Point, slopes dense.Matrix, gauge *measure.Gauge) {
	upset := s.Units.FollowSlopes(p, slopes)
	if upset {
		gauge.Forget()
		s.HF.Forget()
	}
	s.scales.Follow(s.Units, p, slopes, s.HF.Exact)
}

func (d *descent) setAnchor(p history.Point) {
	d.anchor, d.anchorSlopes = p, dense.Matrix{Data: append(d.anchorSlopes.Data[:0], d.slopes.Data...), Columns: d.s.Dim}
}
