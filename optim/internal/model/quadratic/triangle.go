package quadratic

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// triangle is the lower half of a symmetric matrix, row after row. Its Cholesky
// decomposition is most of a step's work, and gonum's takes several times as long.
type triangle struct {
	size int
	data []float64
}

func (t *triangle) resized(size int) triangle {
	t.size, t.data = size, slices.Grow(t.data[:0], size*(size+1)/2)[:size*(size+1)/2]
	return *t
}

func (t triangle) row(i int) []float64 { return t.data[i*(i+1)/2:][:i+1] }

// decompose replaces the matrix by L, where it is L·Lᵀ, and reports whether it was positive definite.
func (t triangle) decompose() bool {
	for i := range t.size {
		row := t.row(i)
		t.solve(row[:i])
		if row[i] = math.Sqrt(row[i] - kernels.Dot(row[:i], row[:i])); !(row[i] > 0) {
			return false
		}
	}
	return true
}

// solve replaces v by L⁻¹v.
func (t triangle) solve(v []float64) {
	for i := range v {
		row := t.row(i)
		v[i] = (v[i] - kernels.Dot(row[:i], v[:i])) / row[i]
	}
}

// solveTransposed replaces v by L⁻ᵀv.
func (t triangle) solveTransposed(v []float64) {
	for i := len(v) - 1; i >= 0; i-- {
		row := t.row(i)
		v[i] /= row[i]
		kernels.Axpy(-v[i], row[:i], v[:i])
	}
}
