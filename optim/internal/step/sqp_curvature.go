package step

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// learnCurvature is Powell's damped BFGS update, given a move and the change in the Lagrangian's gradient.
func (d *descent) learnCurvature(move, change []float64) {
	seen, isSquares := floats.Dot(move, change), d.Combine == history.Squares
	// A fit that falls fast needs no more curvature than its squares give (Fletcher and Xu).
	fallsFast := seen <= 0 || d.here.Value < 0.8*d.anchor.Value
	if isSquares && fallsFast && (!d.IsConstrained() || d.curvature.Data == nil && seen <= 0) {
		d.curvature = dense.Matrix{}
		return
	}
	// BFGS is slow to unlearn too much curvature, so all of it shrinks with the part that was seen.
	firstShare, mostShrink := 1.0, tuned.CurvatureShrink
	if isSquares {
		firstShare, mostShrink = tuned.SquaresCurvature, tuned.SquaresCurvature
	}
	if d.curvature.Data == nil {
		units := d.s.Units
		if !(seen > 1e-6*units.Length(move)*dense.Norm(dense.Times(change, units.Of))) {
			return
		}
		d.curvature = dense.NewMatrix(len(move), len(move))
		mean := firstShare * seen / math.Pow(units.Length(move), 2)
		for j, unit := range units.Of {
			d.curvature.Row(j)[j] = mean / (unit * unit)
		}
	}
	pull := d.curvature.Times(move)
	expected := floats.Dot(move, pull)
	if !(expected > 0) {
		d.curvature = dense.Matrix{}
		return
	}
	shrink := dense.Clamp(seen/expected, mostShrink, 1)
	floats.Scale(shrink, d.curvature.Data)
	floats.Scale(shrink, pull)
	expected *= shrink
	if seen < 0.2*expected {
		mix := 0.8 * expected / (expected - seen)
		floats.Scale(mix, change)
		floats.AddScaled(change, 1-mix, pull)
		seen = 0.2 * expected
	}
	d.curvature.AddOuter(dense.Scaled(1/seen, change), change)
	d.curvature.AddOuter(dense.Scaled(-1/expected, pull), pull)
}
