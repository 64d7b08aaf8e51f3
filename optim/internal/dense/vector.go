// Package dense has the vector and matrix arithmetic that gonum's floats lacks.
package dense

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Epsilon is the relative spacing of float64 numbers.
const Epsilon = 0x1p-52

// Failed reports whether v is NaN or infinite, which is how an evaluation fails.
func Failed(v float64) bool { return v-v != 0 }

// IsPositive reports whether v is finite and above 0.
func IsPositive(v float64) bool { return v > 0 && !Failed(v) }

// IsFinite reports whether x, and its squared length, can be represented.
func IsFinite(x []float64) bool { return !Failed(kernels.Dot(x, x)) }

// IsZero reports whether every element is 0.
func IsZero(v []float64) bool {
	return !slices.ContainsFunc(v, func(element float64) bool { return element != 0 })
}

// Clamp returns the number between low and high that is nearest to v.
func Clamp(v, low, high float64) float64 { return min(max(v, low), high) }

// Ratio is a/b, or 0 where that is not finite.
func Ratio(a, b float64) float64 {
	if Failed(a / b) {
		return 0
	}
	return a / b
}

// Minus returns a − b in a new slice.
func Minus(a, b []float64) []float64 { return floats.SubTo(make([]float64, len(a)), a, b) }

// Plus returns a + b in a new slice.
func Plus(a, b []float64) []float64 { return floats.AddTo(make([]float64, len(a)), a, b) }

// Times returns the products of the elements in a new slice.
func Times(a, b []float64) []float64 { return floats.MulTo(make([]float64, len(a)), a, b) }

// Over returns the quotients of the elements in a new slice.
func Over(a, b []float64) []float64 { return floats.DivTo(make([]float64, len(a)), a, b) }

// Scaled returns factor·v in a new slice.
func Scaled(factor float64, v []float64) []float64 {
	return floats.ScaleTo(make([]float64, len(v)), factor, v)
}

// Filled returns n copies of v.
func Filled(n int, v float64) []float64 { return slices.Repeat([]float64{v}, n) }

// Span lists count whole numbers from first on.
func Span(first, count int) []int {
	numbers := make([]int, count)
	for k := range numbers {
		numbers[k] = first + k
	}
	return numbers
}

// Resized returns s with length n and arbitrary content.
func Resized(s []float64, n int) []float64 { return slices.Grow(s[:0], n)[:n] }

// Norm is the length of v, also where its square would overflow or underflow.
func Norm(v []float64) float64 {
	if square := kernels.Dot(v, v); square > 1e-280 && square < 1e280 {
		return math.Sqrt(square)
	}
	return floats.Norm(v, 2)
}

// Normalize scales v to length 1, unless it is zero, and returns the length that it had.
func Normalize(v []float64) float64 {
	length := Norm(v)
	if length > 0 {
		floats.Scale(1/length, v)
	}
	return length
}

// Largest is the largest magnitude in any row, NaN aside.
func Largest(rows ...[]float64) float64 {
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

// Combine sets sum to the sum of weights[i]·rows[i].
func Combine(sum, weights []float64, rows [][]float64) {
	clear(sum)
	for i, row := range rows {
		kernels.Axpy(weights[i], row, sum)
	}
}

// Orthogonalize removes from v its parts along the orthonormal vectors of basis.
func Orthogonalize(v []float64, basis [][]float64) {
	for _, u := range basis {
		kernels.Axpy(-kernels.Dot(u, v), u, v)
	}
}

// ZeroFailed sets the elements that are not finite to 0, which leaves failed slopes out of a step.
func ZeroFailed(v []float64) {
	for i, element := range v {
		if Failed(element) {
			v[i] = 0
		}
	}
}

// Cosine is that of the angle between two vectors, or 0 if one is zero.
func Cosine(a, b []float64) float64 {
	return Ratio(kernels.Dot(Scaled(1/Norm(a), a), b), Norm(b))
}
