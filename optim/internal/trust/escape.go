package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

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
			if trial := d.try(m, p, widestStep); d.merit(trial.y) < d.merit(y)-max(10*d.blur(), d.negligible(), 1e-6*math.Abs(d.merit(y))) {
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
