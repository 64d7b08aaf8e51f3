package step

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/optim/internal/dense"
)

// span minimizes HF over the span of earlier steps, whatever proposed them.
// It keeps the steps conjugate, so on a quadratic one slope along each is
// enough, as in conjugate gradients. Elsewhere BFGS mends its picture of the curvature.
type span struct {
	size       int
	directions [][]float64 // unit vectors, oldest first
	inverse    [][]float64 // of HF's Hessian in those coordinates
}

// absorb improves on the step that led from start to the current point, and remembers it.
func (m *span) absorb(d *lineDescent, start []float64, startValue float64) {
	m.minimize(d, startValue, 1)
	// Both ends are now minima over the span, so the step between them is conjugate to it.
	step := d.Units.Between(make([]float64, d.Dim), start, d.Here.X)
	if dense.IsZero(step) {
		return
	}
	reached := d.Here.Value
	copy(d.Here.X, start)
	d.setValue(startValue)
	search := d.searchAlong(step, math.NaN())
	search.add(1, reached)
	best := search.finish()
	d.moveAlong(step, best)
	length := dense.Normalize(step)
	if curvature := search.curvature / (length * length); dense.IsPositive(curvature) && startValue-d.Here.Value > 10*search.noise {
		m.add(step, curvature)
	}
}

// minimize takes quasi-Newton steps within the span while they pay as well as the work since startValue did.
func (m *span) minimize(d *lineDescent, startValue float64, steps int) {
	n := len(m.directions)
	var lastSlopes, lastMove []float64
	for k := 0; k < steps && n > 0; k++ {
		slopes, weights := slopesAlong(d.HF, d.Here, m.directions), make([]float64, n)
		if lastMove != nil {
			m.update(lastMove, floats.SubTo(lastSlopes, slopes, lastSlopes))
		}
		dense.Combine(weights, slopes, m.inverse)
		dense.Combine(d.direction, weights, m.directions)
		search := d.searchAlong(d.direction, -kernels.Dot(slopes, weights))
		if -search.slope <= 2*search.noise {
			return
		}
		best := search.from(1)
		gain := d.Here.Value - best.value
		d.moveAlong(d.direction, best)
		if gain <= max(d.worth()*(startValue-d.Here.Value)*float64(n+2), 10*search.noise) {
			return
		}
		lastSlopes, lastMove = slopes, floats.ScaleTo(weights, -best.step, weights)
	}
}

// update is the BFGS update of the inverse for a move and the change in slopes that it made.
func (m *span) update(move, change []float64) {
	product := kernels.Dot(move, change)
	if !dense.IsPositive(product) {
		return
	}
	mapped := make([]float64, len(move))
	dense.Combine(mapped, change, m.inverse)
	factor := 1 + kernels.Dot(change, mapped)/product
	for i, row := range m.inverse {
		kernels.Axpy((factor*move[i]-mapped[i])/product, move, row)
		kernels.Axpy(-move[i]/product, mapped, row)
	}
}

func (m *span) add(direction []float64, curvature float64) {
	for i := range m.inverse {
		m.inverse[i] = append(m.inverse[i], 0)
	}
	m.inverse = append(m.inverse, append(make([]float64, len(m.directions)), 1/curvature))
	m.directions = append(m.directions, direction)
	if len(m.directions) <= m.size {
		return
	}
	// Without the oldest direction, the inverse is a Schur complement.
	oldest := m.inverse[0]
	m.directions, m.inverse = slices.Delete(m.directions, 0, 1), m.inverse[1:]
	for i, row := range m.inverse {
		kernels.Axpy(-row[0]/oldest[0], oldest, row)
		m.inverse[i] = row[1:]
	}
}
