package step

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
)

// needsReweighting reports whether an exact plan for absolute values would take several seconds.
func (m *subproblem) needsReweighting() bool {
	n := len(m.x)
	return m.Combine == history.Abs && m.squareWeights == nil && (m.Terms > 20_000 || m.Terms*n*n > 1e8)
}

// reweighted plans for many absolute values by iteratively reweighted least squares.
func (m *subproblem) reweighted(y []float64, radius float64) plan {
	best := m.withSquares(y).relaxed(y, radius)
	for !m.isOverworked() {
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
func (m *subproblem) withSquares(y []float64) *subproblem {
	smooth, rows := *m, dense.NewMatrix(m.Terms, len(m.x))
	smooth.squareWeights = make([]float64, m.Terms)
	// A term at 0 could never leave it.
	least := max(1e-4*m.here.Value/float64(m.Terms), 1e-100)
	for i, term := range y[:m.Terms] {
		smooth.squareWeights[i] = 1 / max(math.Abs(term), least)
		floats.ScaleTo(rows.Row(i), math.Sqrt(smooth.squareWeights[i]), m.scaled[i])
	}
	smooth.addGram(1, rows)
	return &smooth
}

// termWeights is the goal's, unless squares stand in for its absolute values.
func (m *subproblem) termWeights(y []float64) []float64 {
	if m.squareWeights == nil {
		return m.TermWeights(y)
	}
	return dense.Times(m.squareWeights, y[:m.Terms])
}
