package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// gauge measures the noise at p as a third difference, and chooses the step that suits it.
func (d *differences) gauge(p point) {
	direction := make([]float64, len(p.x))
	for j, step := range d.Steps(p.x) {
		if step == 0 {
			direction[j] = d.inward(p.x, j, d.unit[j]*math.Copysign(0.5+d.Rand().Float64()/2, d.Rand().NormFloat64()))
		}
	}
	length := norm(over(direction, d.unit))
	along := func(h float64) []float64 {
		return floats.AddScaledTo(make([]float64, len(p.x)), p.x, h/length, direction)
	}
	blur := 0.0 // the noise, as the distance over which the outputs change as much
	for h := firstSpacing; length > 0 && h < widestStep && d.Running(); h *= 20 {
		line := d.at(along(h), along(2*h), along(3*h))
		if slices.ContainsFunc(line, func(q point) bool { return q.y == nil }) {
			// The point may lie on the edge of where the simulator works.
			floats.Scale(-1, direction)
			continue
		}
		change := minus(line[2].y, p.y)
		if h == firstSpacing && d.step == 0 && d.isTooFar(p, line[0]) && d.narrowUnits(p) {
			d.gauge(p)
			return
		}
		d.spread = floats.AddScaledTo(make([]float64, len(change)), change, -3, minus(line[1].y, line[0].y))
		floats.Scale(1/math.Sqrt(20), d.spread)
		blur = 0
		for _, part := range [][2]int{{0, d.Terms}, {d.Terms, len(p.y)}} {
			if noise := norm(d.spread[part[0]:part[1]]); noise > 0 {
				blur = max(blur, 3*h*min(1, noise/norm(change[part[0]:part[1]])))
			}
		}
		if norm(change) > 0 && blur < h/5 {
			break
		}
	}
	d.step = clamp(math.Sqrt(max(blur, d.Precision())), finestStep, widestStep)
}

// isTooFar reports whether a fit's terms differ so much at q that it cannot count as close to p.
func (g Goal) isTooFar(p, q point) bool {
	return g.isFit() && (q.y == nil || floats.Distance(p.y[:g.Terms], q.y[:g.Terms], 2) > 0.01*norm(p.y[:g.Terms]))
}

// narrowUnits finds the size of variables that start at 0, which says nothing of it. It reports whether any was too wide.
func (d *differences) narrowUnits(p point) (narrowed bool) {
	for j, step := range d.Steps(p.x) {
		for unit := d.unit[j]; p.x[j] == 0 && step == 0 && !d.Logarithmic[j] && unit > 1e-20; unit /= 1000 {
			x := slices.Clone(p.x)
			if x[j] = d.inward(x, j, firstSpacing*unit); !d.isTooFar(p, d.at(x)[0]) {
				if unit < d.unit[j] {
					d.unit[j], d.size[j], narrowed = unit/100, unit/100, true
				}
				break
			}
		}
	}
	return narrowed
}
