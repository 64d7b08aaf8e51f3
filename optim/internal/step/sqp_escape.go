package step

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// escape tries the ways on that slopes cannot see, and reports whether it found one.
func (d *descent) escape(hfFailed bool) (found bool) {
	found = d.tryNeighbours()
	if !found && hfFailed {
		found = d.findWalls()
	}
	if !found {
		found = d.leaveSaddle()
	}
	return found
}

// tryNeighbours moves each stepped variable by a step, with the others planned to suit, and reports whether that gained.
func (d *descent) tryNeighbours() (gained bool) {
	d.holdsSteps = false
	for _, j := range d.s.Stepped() {
		for _, sign := range []float64{1, -1} {
			x := slices.Clone(d.here.X)
			x[j] += sign * d.s.Steps(x)[j]
			d.s.Clip(x)
			if x[j] == d.here.X[j] || !d.s.Running() {
				continue
			}
			radius := max(d.s.firstRadius(), 3*d.s.Units.Distance(x, d.here.X))
			m := d.subproblem().pinned([]int{j}, x)
			p := m.best(d.here.Y, radius)
			d.s.Clip(p.x)
			if p.x[j] != x[j] {
				p = m.planFor(d.here.Y, x)
			}
			// Between steps the penalty need not outweigh the gain from missing a constraint.
			trial, bar := d.correct(m, p, d.f.At(p.x), radius), d.merit(d.here.Y)-max(d.meritNoise(), d.negligible())
			if d.merit(trial.Y) < bar {
				trial = d.projected(trial)
			}
			if d.merit(trial.Y) < bar && (d.Feasible(trial.Y) || !d.Feasible(d.here.Y)) {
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
	flat.curvature = dense.Matrix{}
	m, y := flat.subproblem(), d.here.Y
	m.nudge = make([]float64, len(m.x))
	dense.FillGaussian(d.s.Rand, m.nudge)
	floats.Scale(max(1e-4*math.Abs(d.here.Value), 10*d.last.slope), m.nudge)
	margin := max(10*d.meritNoise(), d.negligible(), tuned.LeastGain*math.Abs(d.merit(y)), d.s.Rule.Target(d.here.Value))
	for range 2 {
		floats.Scale(-1, m.nudge)
		p := m.best(y, tuned.WidestStep)
		if !p.damped || !d.Feasible(y) {
			continue
		}
		trial := d.correct(m, p, d.f.At(p.x), tuned.WidestStep)
		if d.merit(trial.Y) < d.merit(y)-margin {
			d.here, d.fresh, d.due, d.radius = trial, false, true, tuned.WidestStep
			return true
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
	_, p := d.propose(1e-3)
	answers := d.s.Probe(history.HF, d.s.Dim, func(j int, x []float64) {
		copy(x, d.here.X)
		x[j] = p.x[j]
	})
	walls := make([]float64, d.s.Dim)
	for j := range walls {
		if dense.Failed(answers.Row(j)[0]) {
			walls[j] = p.x[j] - d.here.X[j]
		}
	}
	if !dense.IsZero(walls) {
		d.walls = walls
	}
	d.radius = d.s.firstRadius()
	return d.walls != nil
}
