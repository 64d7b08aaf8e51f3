package format1

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// memory minimizes HF over the span of earlier steps, whatever proposed them.
// It keeps the steps conjugate, so on a quadratic one slope along each is
// enough, as in conjugate gradients. Elsewhere BFGS mends its picture of the curvature.
type memory struct {
	size       int
	directions [][]float64 // unit vectors, oldest first
	inverse    [][]float64 // of HF's Hessian in those coordinates
}

// absorb improves on the step that led from start to the current point, and remembers it.
func (m *memory) absorb(a *adaptive, start []float64, startValue float64) {
	m.minimize(a, startValue, 1)
	// Both ends are now minima over the span, so the step between them is conjugate to it.
	step := floats.SubTo(make([]float64, a.dim), start, a.x)
	if isZero(step) {
		return
	}
	reached := a.fx
	copy(a.x, start)
	a.fx = startValue
	search := a.searchAlong(step, math.NaN())
	search.add(1, reached)
	best := search.finish()
	a.moveTo(step, best.step, best.value)
	length := normalize(step)
	if curvature := search.curvature / (length * length); isPositive(curvature) && startValue-a.fx > 10*search.noise {
		m.add(step, curvature)
	}
}

const maxSpanSteps = 8

// minimize takes quasi-Newton steps within the span while they pay as well as the work since startValue did.
func (m *memory) minimize(a *adaptive, startValue float64, steps int) {
	n := len(m.directions)
	var lastSlopes, lastMove []float64
	for k := 0; k < steps && n > 0; k++ {
		slopes, weights := make([]float64, n), make([]float64, n)
		a.hf.slopesAlong(a.x, a.fx, m.directions, slopes)
		if lastMove != nil {
			m.update(lastMove, floats.SubTo(lastSlopes, slopes, lastSlopes))
		}
		combine(weights, slopes, m.inverse)
		combine(a.direction, weights, m.directions)
		search := a.searchAlong(a.direction, -kernels.Dot(slopes, weights))
		if -search.slope <= 2*search.noise {
			return
		}
		best := search.from(1)
		gain := a.fx - best.value
		a.moveTo(a.direction, best.step, best.value)
		if gain <= max(a.worth()*(startValue-a.fx)*float64(n+2), 10*search.noise) {
			return
		}
		lastSlopes, lastMove = slopes, floats.ScaleTo(weights, -best.step, weights)
	}
}

// update is the BFGS update of the inverse for a move and the change in slopes that it made.
func (m *memory) update(move, change []float64) {
	product := kernels.Dot(move, change)
	if !isPositive(product) {
		return
	}
	mapped := make([]float64, len(move))
	combine(mapped, change, m.inverse)
	factor := 1 + kernels.Dot(change, mapped)/product
	for i, row := range m.inverse {
		kernels.Axpy((factor*move[i]-mapped[i])/product, move, row)
		kernels.Axpy(-move[i]/product, mapped, row)
	}
}

func (m *memory) add(direction []float64, curvature float64) {
	for i := range m.inverse {
		m.inverse[i] = append(m.inverse[i], 0)
	}
	m.inverse = append(m.inverse, append(make([]float64, len(m.directions)), 1/curvature))
	if m.directions = append(m.directions, direction); len(m.directions) <= m.size {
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
