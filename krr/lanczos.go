package krr

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/gonum"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// leadingEigenvalues runs Lanczos with full reorthogonalization until the count largest Ritz values settle.
func leadingEigenvalues(ctx context.Context, m *symmetric, count int) ([]float64, error) {
	const checkEvery, tolerance = 5, 1e-11
	random := rand.New(rand.NewPCG(1, 1))
	var basis [][]float64
	var diagonal, beside, previous []float64
	next := make([]float64, m.size)
	for {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		length := orthogonalize(next, basis)
		if len(basis) > 0 {
			beside = append(beside, length)
		}
		if length < tolerance {
			// The start, or an invariant subspace: go on in a fresh direction.
			for i := range next {
				next[i] = random.NormFloat64()
			}
			length = orthogonalize(next, basis)
		}
		vector := floats.ScaleTo(make([]float64, m.size), 1/length, next)
		basis = append(basis, vector)
		m.multiply(next, vector)
		diagonal = append(diagonal, kernels.Dot(next, vector))

		last := len(basis) == min(m.size, 10*count+300)
		if !last && (len(basis) < count || len(basis)%checkEvery != 0) {
			continue
		}
		values := slices.Clone(diagonal)
		if !(gonum.Implementation{}).Dsterf(len(values), values, slices.Clone(beside)) {
			return nil, errors.New("the kernel matrix's eigenvalues did not converge")
		}
		slices.Reverse(values)
		values = values[:count]
		if last || previous != nil && floats.Distance(values, previous, math.Inf(1)) <= tolerance*values[0] {
			for i := range values {
				values[i] = max(values[i], 0)
			}
			return values, nil
		}
		previous = values
	}
}

// orthogonalize removes the basis from x, twice to undo rounding, and returns the length left.
func orthogonalize(x []float64, basis [][]float64) float64 {
	for range 2 {
		for _, vector := range basis {
			kernels.Axpy(-kernels.Dot(vector, x), vector, x)
		}
	}
	return math.Sqrt(kernels.Dot(x, x))
}
