package step

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// projector returns a function that gives, for a point near from, the nearest one that should be feasible.
// It aims inside the inequalities by a share of the whole way, for the error of the slopes.
func (d *descent) projector(from history.Point, margin float64) func(history.Point) []float64 {
	constraints, goal := *d, *d.Goal
	goal.Combine = history.Sum
	constraints.here, constraints.Goal, constraints.curvature = from, &goal, dense.Matrix{}
	m := constraints.subproblem().pinned(d.s.Stepped(), from.X)
	length := dense.Norm(m.toFeasible(from.Y, 1))
	return func(p history.Point) []float64 {
		y := d.slopes.PlusTimes(p.Y, dense.Minus(m.x, p.X))
		for i := d.Terms; i < d.Terms+d.Inequalities; i++ {
			if d.s.Linear[i] == nil {
				y[i] += margin * length * m.norms[i]
			}
		}
		x := dense.Plus(m.x, dense.Times(m.toFeasible(y, 3*length), m.unit))
		d.s.Clip(x)
		return x
	}
}

// project looks for a feasible point nearby, since only such a point is a result, and moves there if it loses no more than allowed.
func (d *descent) project(allowed float64) {
	p := d.projected(d.here)
	if !slices.Equal(p.X, d.here.X) && d.merit(p.Y) < d.merit(d.here.Y)+max(d.meritNoise(), d.negligible(), allowed) {
		d.here, d.fresh = p, false
	}
}

func (d *descent) projected(p history.Point) history.Point {
	for !d.Feasible(p.Y) && d.s.Running() {
		next := d.f.At(d.projector(p, tuned.ProjectionMargin)(p))
		if next.Failed() || d.Violation(next.Y) > d.Violation(p.Y)/3 {
			break
		}
		p = next
	}
	return p
}

// restore moves to where the worst violation is least, whatever the value.
func (d *descent) restore() {
	v := newViolations(d.s)
	r := newDescent(d.s, &v.goal, v, d.gauge, v.of(d.here))
	for going := true; going && d.s.Running() && r.here.Value > slices.Min(d.Tolerances[d.Terms:])/2 && r.radius > 1e-10; {
		*r.work = 0
		going = r.step(tuned.LongestStep, 1e-6*r.here.Value)
	}
	d.here, d.fresh = d.PointOf(r.here.X, r.here.Raw), false
}

// violations is HF with its constraints as the terms: 0, each inequality, and each equality with both signs.
type violations struct {
	s      *Search
	goal   history.Goal
	slopes dense.Matrix
}

func newViolations(s *Search) *violations {
	terms := 1 + 2*(s.Width()-s.Terms) - s.Inequalities
	return &violations{s, history.Goal{Combine: history.Max, Terms: terms, Tolerances: make([]float64, terms)}, dense.NewMatrix(s.Width(), s.Dim)}
}

func (v *violations) of(p history.Point) history.Point {
	if p.Failed() {
		return p
	}
	q := v.goal.PointOf(p.X, slices.Concat([]float64{0}, p.Y[v.s.Terms:], dense.Scaled(-1, p.Y[v.s.Terms+v.s.Inequalities:])))
	q.Raw = p.Y
	return q
}

func (v *violations) At(x []float64) history.Point { return v.of(v.s.HF.At(x)) }

func (v *violations) Slopes(p history.Point, slopes dense.Matrix) bool {
	whole, n := v.s.HF.Slopes(v.s.PointOf(p.X, p.Raw), v.slopes), v.s.Dim
	count := copy(slopes.Data[n:], v.slopes.Data[v.s.Terms*n:])
	floats.ScaleTo(slopes.Data[n+count:], -1, v.slopes.Data[(v.s.Terms+v.s.Inequalities)*n:])
	return whole
}
