package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// matrix holds slopes: a row for each output, and a column for each variable.
type matrix struct {
	data    []float64
	columns int
}

func newMatrix(rows, columns int) matrix { return matrix{make([]float64, rows*columns), columns} }

func (m matrix) rows() int           { return len(m.data) / m.columns }
func (m matrix) row(i int) []float64 { return m.data[i*m.columns : (i+1)*m.columns] }

// plusTimes returns y + m·s.
func (m matrix) plusTimes(y, s []float64) []float64 {
	y = slices.Clone(y)
	for i := range y {
		y[i] += kernels.Dot(m.row(i), s)
	}
	return y
}

// weightedRows returns the sum of the first rows, each times its weight.
func (m matrix) weightedRows(weights []float64) []float64 {
	sum := make([]float64, m.columns)
	for i, w := range weights {
		if w != 0 {
			floats.AddScaled(sum, w, m.row(i))
		}
	}
	return sum
}

// gram returns AᵀA, where A is the first rows.
func (m matrix) gram(rows int) matrix {
	n := m.columns
	g := newMatrix(n, n)
	kernels.Dgemm(true, false, n, n, rows, 1, m.data, n, m.data, n, 0, g.data, n)
	return g
}

func minus(a, b []float64) []float64     { return floats.SubTo(make([]float64, len(a)), a, b) }
func times(a, b []float64) []float64     { return floats.MulTo(make([]float64, len(a)), a, b) }
func over(a, b []float64) []float64      { return floats.DivTo(make([]float64, len(a)), a, b) }
func norm(a []float64) float64           { return math.Sqrt(kernels.Dot(a, a)) }
func filled(n int, v float64) []float64  { return slices.Repeat([]float64{v}, n) }
func clamp(v, low, high float64) float64 { return min(max(v, low), high) }
