// Package gp holds the numerics of Gaussian processes: a Cholesky factor that grows by rows, and a process
// for an expensive function (HF) together with its cheap twin (LF).
package gp

import (
	"math"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Factor is the lower Cholesky factor of a covariance matrix. Row i has i+1 numbers.
type Factor [][]float64

// SetRow works out the row of an observation from its covariances with each earlier one and, last, with itself.
// The noise is a variance. It keeps a repeated point from breaking the factor, so it must be positive.
func (f Factor) SetRow(covariances []float64, noise float64) {
	n := len(covariances) - 1
	f[n] = append(f[n][:0], covariances...)
	row := f[n][:n]
	f.SolveLower(row)
	f[n][n] = math.Sqrt(max(0, f[n][n]-kernels.Dot(row, row)) + noise)
}

// SolveLower replaces v by L⁻¹v, where L is the first len(v) rows.
func (f Factor) SolveLower(v []float64) {
	for i := range v {
		v[i] = (v[i] - kernels.Dot(f[i][:i], v[:i])) / f[i][i]
	}
}

// SolveUpper replaces v by L⁻ᵀv.
func (f Factor) SolveUpper(v []float64) {
	for i := len(v) - 1; i >= 0; i-- {
		v[i] /= f[i][i]
		kernels.Axpy(-v[i], f[i][:i], v)
	}
}

// invert stores the lower triangle of (LLᵀ)⁻¹ in inverse. Both it and scratch are square, by rows.
func (f Factor) invert(inverse, scratch []float64) {
	n := len(f)
	for j := range n {
		column := scratch[j*n : (j+1)*n] // of L⁻¹, which is zero above j
		column[j] = 1 / f[j][j]
		for i := j + 1; i < n; i++ {
			column[i] = -kernels.Dot(f[i][j:i], column[j:i]) / f[i][i]
		}
		for i := range j + 1 {
			inverse[j*n+i] = kernels.Dot(column[j:], scratch[i*n+j:])
		}
	}
}
