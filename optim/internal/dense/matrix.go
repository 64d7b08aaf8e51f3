package dense

import (
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Matrix holds one row after another. Slopes have a row for each output and a column for each variable.
type Matrix struct {
	Data    []float64
	Columns int
}

// NewMatrix returns a matrix of zeros.
func NewMatrix(rows, columns int) Matrix { return Matrix{make([]float64, rows*columns), columns} }

// Row shares the matrix's memory.
func (m Matrix) Row(i int) []float64 {
	return m.Data[i*m.Columns : (i+1)*m.Columns : (i+1)*m.Columns]
}

// Rows share the matrix's memory.
func (m Matrix) Rows() [][]float64 { return slices.Collect(slices.Chunk(m.Data, m.Columns)) }

// Top is the first rows, in the same memory.
func (m Matrix) Top(rows int) Matrix { return Matrix{m.Data[:rows*m.Columns], m.Columns} }

// ColumnNorms returns the length of each column.
func (m Matrix) ColumnNorms() []float64 {
	norms, column := make([]float64, m.Columns), make([]float64, len(m.Data)/m.Columns)
	for j := range norms {
		for i := range column {
			column[i] = m.Data[i*m.Columns+j]
		}
		norms[j] = Norm(column)
	}
	return norms
}

// Times returns m·s.
func (m Matrix) Times(s []float64) []float64 {
	return m.PlusTimes(make([]float64, len(m.Data)/m.Columns), s)
}

// PlusTimes returns y + m·s.
func (m Matrix) PlusTimes(y, s []float64) []float64 {
	y = slices.Clone(y)
	for i := range y {
		y[i] += kernels.Dot(m.Row(i), s)
	}
	return y
}

// WeightedRows returns the sum of the first rows, each times its weight.
func (m Matrix) WeightedRows(weights []float64) []float64 {
	sum := make([]float64, m.Columns)
	for i, w := range weights {
		if w != 0 {
			floats.AddScaled(sum, w, m.Row(i))
		}
	}
	return sum
}

// AddOuter adds column·rowᵀ.
func (m Matrix) AddOuter(column, row []float64) {
	for i, v := range column {
		floats.AddScaled(m.Row(i), v, row)
	}
}

// Gram returns mᵀm.
func (m Matrix) Gram() Matrix {
	n := m.Columns
	gram := NewMatrix(n, n)
	kernels.Dgemm(true, false, n, n, len(m.Data)/n, 1, m.Data, n, m.Data, n, 0, gram.Data, n)
	return gram
}
