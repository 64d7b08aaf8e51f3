package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// End is what the method saw last.
type End int

// The ways to end.
const (
	Stopped    End = iota // the run was stopped from outside
	Converged             // measured slopes show no way down
	Infeasible            // they show no way to lower the violation
	Flat                  // no output changes with any variable
	Rough                 // steps do not gain what measured slopes promise
	Failing               // as Rough, and evaluations failed
	Noisy                 // the noise hides any further gain
	Unbounded
)

// Outcome is what [Solve] found out, beyond the points that it evaluated.
type Outcome struct {
	End End
	// Slopes has a row for each output. They are nil if none are known.
	Slopes [][]float64
	// Measured is set if they are differences of HF at or near the last point, and Learnt if they come from the corrected LF.
	Measured, Learnt bool
	// Accuracy is their relative error, and Units each variable's typical size.
	Accuracy float64
	Units    []float64
	// Multipliers are the slopes of the optimal value in each output.
	Multipliers []float64
	// Misled is set if the LF's slopes were too unlike HF's to be of use.
	Misled bool
}

// Solve searches until the run stops or there is nothing left to try.
func Solve(p *Problem) Outcome {
	s := newSpace(p)
	hf := newDifferences(s, p.HF)
	d := newDescent(s, p.Goal, hf, point{x: p.Start, y: p.Outputs})
	var o Outcome
	if p.LF.Cost > 0 {
		o.Learnt, o.Misled = guided(d, hf)
	}
	if p.Running() {
		if o.End, o.Learnt = finish(d, hf), false; !p.Running() {
			o.End = Stopped
		}
	}
	if o.Measured = !o.Learnt && d.anchor.x != nil; o.Measured {
		d.slopes = d.anchorSlopes
	}
	if o.Measured || o.Learnt {
		o.Slopes = slices.Collect(slices.Chunk(d.slopes.data, d.slopes.columns))
	}
	o.Accuracy, o.Units, o.Multipliers = max(hf.step, finestStep), s.unit, d.last.multipliers
	return o
}

// guided follows the LF, and measures HF's slopes whenever the learnt ones are the limit.
// It leaves the descent at the best point once the LF has no more to give.
func guided(d *descent, hf *differences) (learnt, misled bool) {
	g := newGuide(hf, d.here)
	if g == nil {
		return false, false
	}
	for round := 0; ; round++ {
		from := g.base
		share := g.follow()
		gain := g.inner.merit(from.y) - g.inner.merit(g.base.y)
		g.returnToBase()
		d.here, d.last, d.fresh = g.base, g.inner.last, d.fresh && gain == 0
		if d.due = !d.fresh; !d.Running() {
			d.slopes = g.inner.slopes
			return g.measuredAt.x != nil, false
		}
		if round > 0 && hf.affordable() == len(d.unit) && (share < 2*poorShare || gain < 100*d.negligible()) {
			break
		}
		g.inner.measure()
		copy(d.slopes.data, g.inner.slopes.data)
		if d.measure(); !d.Running() {
			d.slopes = g.inner.slopes
			return true, false
		}
		unexplained := g.match(d.slopes)
		if unexplained > 0.5 && d.fresh {
			d.last = plan{}
			return false, true
		}
		g.proven, g.recent = true, []point{g.base}
		g.radius = max(4*g.radius, d.distance(from.x, g.base.x)/4)
	}
	d.firstSlope = g.inner.firstSlope
	if d.Combine != Squares {
		d.curvature = g.inner.curvature
	}
	return false, false
}

// finish descends on HF. Where that ends in doubt, it starts afresh with more careful slopes.
func finish(d *descent, hf *differences) End {
	for restorations := 0; ; {
		from, failures := d.here, hf.failures
		if !d.descend() {
			return Unbounded
		}
		switch {
		case !d.Running():
			return Stopped
		case d.tryNeighbours(), hf.failures > failures && d.findWalls(), d.leaveSaddle():
			continue
		case !d.feasible(d.here.y):
			if restorations++; restorations > 3 || !d.restore(hf) {
				return Infeasible
			}
		case floats.Norm(d.slopes.data, math.Inf(1)) == 0 && !(d.isFit() && d.value(d.here.y) == 0):
			return Flat
		case d.walls == nil && hf.step < 1e-5 && d.isConfirmed():
			return Converged
		case hf.central && !(d.merit(from.y)-d.merit(d.here.y) > max(3*d.blur(), 100*d.negligible())):
			return d.judge(hf, hf.failures > failures)
		default:
			hf.central = true
			hf.gauge(d.here)
		}
		d.curvature, d.anchor.x, d.due = matrix{}, d.here.x, true
		d.radius = max(1e-2, 10*hf.step)
	}
}

// descend steps until measured slopes promise nothing. It reports false if the point ran off to infinity.
func (d *descent) descend() bool {
	stuck, stuckAt := 0, 0.0 // steps that could not plan to be feasible, since the violation last fell
	for mended := d.Cost(); d.Running() && stuck < 12 && d.step(1e3, d.negligible()); {
		if norm(over(d.here.x, d.size)) > 1e30 {
			return false
		}
		if stuck++; d.feasible(d.last.y) || stuckAt == 0 || d.violation(d.here.y) < 0.99*stuckAt {
			stuck, stuckAt = 0, d.violation(d.here.y)
		}
		if nearEnd := d.left() < float64(len(d.unit)+8); d.due && (nearEnd || d.Cost() > mended+40) {
			d.mend()
			mended = d.Cost()
		}
	}
	d.mend()
	return true
}

// negligible is the gain that is not worth new slopes. For squares, it moves the point by 3e-5 standard errors.
func (d *descent) negligible() float64 {
	value, first := d.value(d.here.y), d.value(d.Outputs)
	if d.Combine == Squares {
		return max(1e-9*value/float64(d.Terms), 1e-32*first)
	}
	// A large constant in the value must not end the search.
	return 1e-8 * min(math.Abs(value), math.Abs(first-value))
}

// isConfirmed reports whether the slopes promise next to nothing, also for a step far longer than the last ones.
func (d *descent) isConfirmed() bool {
	_, p, promise := d.propose(max(d.radius, widestStep))
	if p.length < 1e-9 && d.curvature.data == nil {
		return true
	}
	// Learnt curvature may be too high, and hide a gain.
	isLevel := d.Combine == Squares || p.slope <= 1e4*d.negligible()
	return isLevel && promise <= 100*d.negligible()+d.blur()
}

// mend looks for a feasible point nearby, since only such a point is a result, and moves there if it is no worse.
func (d *descent) mend() {
	if p := d.mended(d.here); !slices.Equal(p.x, d.here.x) && d.merit(p.y) < d.merit(d.here.y)+max(d.blur(), d.negligible()) {
		d.here, d.fresh = p, false
	}
}

func (d *descent) mended(p point) point {
	for !d.feasible(p.y) && d.Running() {
		next := d.f.at(d.mending(p, 0.05)(p))[0]
		if next.y == nil || d.violation(next.y) > d.violation(p.y)/3 {
			break
		}
		p = next
	}
	return p
}

func (d *descent) judge(hf *differences, failing bool) End {
	switch {
	case d.walls != nil:
		return Failing
	case hf.step > 1e-2:
		return Noisy
	case d.last.slope <= max(1e-3, 10*hf.step)*max(math.Abs(d.value(d.here.y)), d.firstSlope/10):
		return Converged
	case failing:
		return Failing
	}
	return Rough
}

// tryNeighbours moves each stepped variable by a step, with the others planned to suit, and reports whether that gained.
func (d *descent) tryNeighbours() (gained bool) {
	stepped := d.stepped()
	d.holdsSteps = false
	for _, j := range stepped {
		for _, sign := range []float64{1, -1} {
			x := slices.Clone(d.here.x)
			x[j] += sign * d.Steps(x)[j]
			if d.Clip(x); x[j] == d.here.x[j] || !d.Running() {
				continue
			}
			radius := max(firstRadius(len(x)), 3*d.distance(x, d.here.x))
			m := d.model().pinned([]int{j}, x)
			p := m.best(d.here.y, radius)
			if d.Clip(p.x); p.x[j] != x[j] {
				p = m.planFor(d.here.y, x)
			}
			// Between steps the penalty need not outweigh the gain from missing a constraint.
			trial, bar := d.try(m, p, radius), d.merit(d.here.y)-max(d.blur(), d.negligible())
			if d.merit(trial.y) < bar {
				trial = d.mended(trial)
			}
			if d.merit(trial.y) < bar && (d.feasible(trial.y) || !d.feasible(d.here.y)) {
				d.here, d.fresh, d.due, d.radius, gained = trial, false, true, radius, true
				break
			}
		}
	}
	d.holdsSteps = !gained
	return gained
}

// leaveSaddle tries both ways along a random direction in which the slopes see no change, and reports whether that gained.
func (d *descent) leaveSaddle() bool {
	flat := *d
	flat.curvature = matrix{}
	m, y := flat.model(), d.here.y
	m.nudge = make([]float64, len(m.x))
	for j := range m.nudge {
		m.nudge[j] = d.Rand().NormFloat64() * max(1e-4*math.Abs(d.value(y)), 10*d.last.slope)
	}
	for range 2 {
		floats.Scale(-1, m.nudge)
		if p := m.best(y, widestStep); p.damped && d.feasible(y) {
			if trial := d.try(m, p, widestStep); d.merit(trial.y) < d.merit(y)-max(10*d.blur(), 1e-6*math.Abs(d.merit(y))) {
				d.here, d.fresh, d.due, d.radius = trial, false, true, widestStep
				return true
			}
		}
	}
	return false
}

// findWalls looks for the variables that make HF fail when they move downhill, and holds them until the
// slopes are next measured. It reports whether there are new ones.
func (d *descent) findWalls() bool {
	if d.walls != nil {
		return false
	}
	_, p, _ := d.propose(1e-3)
	var xs [][]float64
	for j := range p.x {
		xs = append(xs, slices.Clone(d.here.x))
		xs[j][j] = p.x[j]
	}
	for j, q := range d.f.at(xs...) {
		if q.y == nil {
			if d.walls == nil {
				d.walls = make([]float64, len(xs))
			}
			d.walls[j] = p.x[j] - d.here.x[j]
		}
	}
	d.radius = firstRadius(len(xs))
	return d.walls != nil
}

// restore moves to where the worst violation is least, whatever the value, and reports whether that is feasible.
func (d *descent) restore(hf *differences) bool {
	v := violations{hf, newMatrix(len(d.here.y), len(d.unit))}
	start := v.of(d.here)
	r := newDescent(d.space, Goal{Combine: Max, Terms: len(start.y)}, v, start)
	for r.Running() && r.value(r.here.y) > d.Tolerance/2 && r.step(1e3, 1e-6*r.value(r.here.y)) && r.radius > 1e-10 {
	}
	d.here, d.fresh = point{x: r.here.x, y: r.here.low}, false
	return d.feasible(d.here.y)
}

// violations is HF with its constraints as the terms: 0, each inequality, and each equality with both signs.
type violations struct {
	hf     *differences
	slopes matrix
}

func (v violations) noise() ([]float64, float64) { return nil, v.hf.step }

func (v violations) of(p point) point {
	if p.y == nil {
		return p
	}
	y := append([]float64{0}, p.y[v.hf.Terms:]...)
	for _, equality := range p.y[v.hf.Terms+v.hf.Inequalities:] {
		y = append(y, -equality)
	}
	return point{p.x, y, p.y}
}

func (v violations) at(xs ...[]float64) []point {
	points := v.hf.at(xs...)
	for k, p := range points {
		points[k] = v.of(p)
	}
	return points
}

func (v violations) measure(p point, slopes matrix) bool {
	whole, n := v.hf.measure(point{x: p.x, y: p.low}, v.slopes), len(p.x)
	count := copy(slopes.data[n:], v.slopes.data[v.hf.Terms*n:])
	floats.ScaleTo(slopes.data[n+count:], -1, v.slopes.data[(v.hf.Terms+v.hf.Inequalities)*n:])
	return whole
}
