package trust

import (
	"slices"

	"gonum.org/v1/gonum/floats"
)

// mending returns a function that gives, for a point near from, the nearest one that should be feasible.
// It aims inside the inequalities by a share of the whole way, for the error of the slopes.
func (d *descent) mending(from point, margin float64) func(point) []float64 {
	constraints := *d
	constraints.here, constraints.Combine, constraints.curvature = from, Sum, matrix{}
	m := constraints.model()
	m = m.pinned(d.stepped(), m.x)
	length := norm(m.toFeasible(from.y, 1))
	return func(p point) []float64 {
		y := d.slopes.plusTimes(p.y, minus(m.x, p.x))
		for i := d.Terms; i < d.Terms+d.Inequalities; i++ {
			if d.Linear[i] == nil {
				y[i] += margin * length * m.norms[i]
			}
		}
		x := floats.AddTo(make([]float64, len(m.x)), m.x, times(m.toFeasible(y, 3*length), d.unit))
		d.Clip(x)
		return x
	}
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
