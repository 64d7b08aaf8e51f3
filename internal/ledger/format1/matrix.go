package format1

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// matrix is a list of vectors that share one block of memory.
type matrix struct {
	data []float64
	rows [][]float64
}

func newMatrix(rows, dim int) matrix {
	m := matrix{data: make([]float64, rows*dim), rows: make([][]float64, rows)}
	for i := range m.rows {
		m.rows[i] = m.data[i*dim : (i+1)*dim : (i+1)*dim]
	}
	return m
}

// combine sets sum to the sum of weights[i]·rows[i].
func combine(sum, weights []float64, rows [][]float64) {
	clear(sum)
	for i, row := range rows {
		kernels.Axpy(weights[i], row, sum)
	}
}

// largestEntry is the largest magnitude in any row, NaN aside.
func largestEntry(rows ...[]float64) float64 {
	largest := 0.0
	for _, row := range rows {
		for _, v := range row {
			if magnitude := math.Abs(v); magnitude > largest {
				largest = magnitude
			}
		}
	}
	return largest
}

func norm(v []float64) float64 { return math.Sqrt(kernels.Dot(v, v)) }

// normalize scales v to length 1, unless it is zero, and returns the length that it had.
func normalize(v []float64) float64 {
	length := norm(v)
	if length > 0 {
		floats.Scale(1/length, v)
	}
	return length
}

// orthogonalize removes from v its parts along the orthonormal vectors of basis.
func orthogonalize(v []float64, basis [][]float64) {
	for _, u := range basis {
		kernels.Axpy(-kernels.Dot(u, v), u, v)
	}
}

func fillGaussian(rng *rand.Rand, v []float64) {
	for i := range v {
		v[i] = rng.NormFloat64()
	}
}

// drawHaar fills basis with orthonormal vectors, uniformly distributed over all such sets.
func drawHaar(rng *rand.Rand, basis [][]float64) {
	for i, v := range basis {
		fillGaussian(rng, v)
		for before := norm(v); ; before = 1 {
			orthogonalize(v, basis[:i])
			// Where much cancelled, rounding has spoilt the orthogonality: go again.
			if normalize(v) > before/4 {
				break
			}
		}
	}
}
