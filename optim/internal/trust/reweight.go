package trust

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// needsReweighting reports whether an exact plan for absolute values would take several seconds.
func (m *model) needsReweighting() bool {
	n := len(m.x)
	return m.Combine == Abs && m.squareWeights == nil && (m.Terms > 20_000 || m.Terms*n*n > 1e8)
}

// reweighted plans for many absolute values by iteratively reweighted least squares.
func (m *model) reweighted(y []float64, radius float64) plan {
	best := m.withSquares(y).relaxed(y, radius)
	for !m.tired() {
		next := m.withSquares(best.y).relaxed(y, radius)
		gain := m.merit(best.y) + best.bend - m.merit(next.y) - next.bend
		if !(gain > 1e-3*math.Abs(m.merit(y)-m.merit(best.y))) {
			break
		}
		best = next
	}
	return best
}

// withSquares puts in place of each absolute value the parabola that touches it at y.
func (m *model) withSquares(y []float64) *model {
	n, smooth := len(m.x), *m
	smooth.squareWeights = make([]float64, m.Terms)
	// A term at 0 could never leave it.
	least := max(1e-4*m.value(m.here.y)/float64(m.Terms), 1e-100)
	rows := newMatrix(m.Terms, n)
	for i, term := range y[:m.Terms] {
		smooth.squareWeights[i] = 1 / max(math.Abs(term), least)
		floats.ScaleTo(rows.row(i), math.Sqrt(smooth.squareWeights[i]), m.scaled[i])
	}
	if smooth.hessian = m.termsGram(rows); m.hessian != nil {
		floats.Add(smooth.hessian, m.hessian)
	}
	return &smooth
}

// termWeights is the goal's, unless squares stand in for its absolute values.
func (m *model) termWeights(y []float64) []float64 {
	if m.squareWeights == nil {
		return m.Goal.termWeights(y)
	}
	return times(m.squareWeights, y[:m.Terms])
}
