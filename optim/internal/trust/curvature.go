package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// measure renews the slopes, and learns curvature from how they changed.
func (d *descent) measure() {
	d.fresh, d.due, d.misses, d.walls = d.f.measure(d.here, d.slopes), false, 0, nil
	if !d.isInner || d.anchor.x == nil {
		d.rescale(d.Goal, d.here.x, d.slopes)
	}
	if !d.fresh {
		return
	}
	if d.anchor.x != nil && d.last.multipliers != nil && !slices.Equal(d.anchor.x, d.here.x) {
		weights := slices.Clone(d.last.multipliers)
		if d.Combine == Squares {
			copy(weights, d.termWeights(d.here.y))
		}
		d.bend(minus(d.here.x, d.anchor.x), minus(d.slopes.weightedRows(weights), d.anchorSlopes.weightedRows(weights)))
	}
	d.setAnchor(d.here)
}

func (d *descent) setAnchor(p point) {
	d.anchor, d.anchorSlopes = p, matrix{append(d.anchorSlopes.data[:0], d.slopes.data...), d.slopes.columns}
}

// bend updates the curvature by Powell's damped BFGS formula, given a move s and the gradient's change.
func (d *descent) bend(s, change []float64) {
	n, seen := len(s), floats.Dot(s, change)
	// A fit that falls fast needs no more curvature than its squares give (Fletcher and Xu).
	if d.Combine == Squares && (seen <= 0 || d.value(d.here.y) < 0.8*d.value(d.anchor.y)) && (len(d.here.y) == d.Terms || d.curvature.data == nil && seen <= 0) {
		d.curvature = matrix{}
		return
	}
	if d.curvature.data == nil {
		if !(seen > 1e-6*norm(over(s, d.unit))*norm(times(change, d.unit))) {
			return
		}
		d.curvature = newMatrix(n, n)
		mean := seen / math.Pow(norm(over(s, d.unit)), 2)
		if d.Combine == Squares {
			mean *= 0.01
		}
		for j, unit := range d.unit {
			d.curvature.row(j)[j] = mean / (unit * unit)
		}
	}
	pull := d.curvature.plusTimes(make([]float64, n), s)
	expected := floats.Dot(s, pull)
	if !(expected > 0) {
		d.curvature = matrix{}
		return
	}
	// BFGS is slow to unlearn too much curvature, so all of it shrinks with the part that was seen.
	least := 0.5
	if d.Combine == Squares {
		least = 0.01
	}
	shrink := clamp(seen/expected, least, 1)
	floats.Scale(shrink, d.curvature.data)
	floats.Scale(shrink, pull)
	if expected *= shrink; seen < 0.2*expected {
		mix := 0.8 * expected / (expected - seen)
		floats.Scale(mix, change)
		floats.AddScaled(change, 1-mix, pull)
		seen = 0.2 * expected
	}
	for j := range n {
		floats.AddScaled(d.curvature.row(j), change[j]/seen, change)
		floats.AddScaled(d.curvature.row(j), -pull[j]/expected, pull)
	}
}
