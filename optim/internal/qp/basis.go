package qp

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// firstBasis is the rows of U⁻ᵀ. It is not needed where the quadratic's own minimizer meets every row.
func (s *solver) firstBasis() {
	s.basis = slices.Collect(slices.Chunk(make([]float64, s.n*s.n), s.n))
	for k, vector := range s.basis {
		if s.factor == nil {
			vector[k] = 1 / math.Sqrt(s.diagonal[k])
			continue
		}
		vector[k] = 1 / s.factor[k*s.n+k]
		for j := k - 1; j >= 0; j-- {
			u := s.factor[j*s.n:]
			vector[j] = -kernels.Dot(u[j+1:k+1], vector[j+1:k+1]) / u[j]
		}
	}
}

func (s *solver) inBasis(r *row) []float64 {
	if s.basis == nil {
		s.firstBasis()
	}
	d := make([]float64, s.n)
	for k, vector := range s.basis {
		d[k] = r.dot(vector)
	}
	return d
}

// shares says how much of each active row a row holds, given it in the basis.
func (s *solver) shares(d []float64) []float64 {
	shares := slices.Clone(d[:len(s.active)])
	for k, column := range slices.Backward(s.triangle) {
		shares[k] /= column[k]
		floats.AddScaled(shares[:k], -shares[k], column[:k])
	}
	return shares
}

// add makes a row active, by a reflection that leaves one free basis vector to feel it.
// The direction is the sum of the free vectors, weighted by d.
func (s *solver) add(r *row, d, direction []float64) {
	q := len(s.active)
	norm := math.Copysign(floats.Norm(d[q:], 2), d[q])
	floats.AddScaled(direction, norm, s.basis[q])
	d[q] += norm
	for k := q; k < s.n; k++ {
		if d[k] != 0 {
			kernels.Axpy(-d[k]/(norm*d[q]), direction, s.basis[k])
		}
	}
	d[q], r.active = -norm, true
	s.active, s.triangle = append(s.active, r), append(s.triangle, d[:q+1])
}

// drop frees active row k, and restores the triangle by rotations.
func (s *solver) drop(k int) {
	for _, r := range s.ignored {
		r.ignored = false
	}
	s.active[k].active, s.ignored = false, nil
	s.active, s.triangle = slices.Delete(s.active, k, k+1), slices.Delete(s.triangle, k, k+1)
	for ; k < len(s.triangle); k++ {
		column := s.triangle[k]
		length := math.Hypot(column[k], column[k+1])
		cos, sin := column[k]/length, column[k+1]/length
		for _, later := range s.triangle[k:] {
			later[k], later[k+1] = cos*later[k]+sin*later[k+1], cos*later[k+1]-sin*later[k]
		}
		s.triangle[k] = column[:k+1]
		first, second := s.basis[k], s.basis[k+1][:s.n]
		for j, a := range first {
			first[j], second[j] = cos*a+sin*second[j], cos*second[j]-sin*a
		}
	}
}
