package dense

import (
	"math"
	"math/rand/v2"
)

// RandomSign is 1 or −1.
func RandomSign(rng *rand.Rand) float64 { return float64(2*int(rng.Uint64()&1) - 1) }

// FillGaussian draws every element from the standard normal distribution.
func FillGaussian(rng *rand.Rand, v []float64) {
	for i := range v {
		v[i] = rng.NormFloat64()
	}
}

// DrawHaar fills basis with orthonormal vectors, uniformly distributed over all such sets.
func DrawHaar(rng *rand.Rand, basis [][]float64) {
	for i, v := range basis {
		DrawOrthogonal(rng, v, basis[:i])
	}
}

// DrawOrthogonal makes v a random unit vector that is orthogonal to an orthonormal basis.
func DrawOrthogonal(rng *rand.Rand, v []float64, basis [][]float64) {
	FillGaussian(rng, v)
	for before := Norm(v); ; before = 1 {
		Orthogonalize(v, basis)
		left := Normalize(v)
		// Where much cancelled, rounding has spoilt the orthogonality: go again.
		if left > before/4 {
			return
		}
	}
}

// Hartley is a fixed, dense, random orthonormal basis in O(D) memory: the
// Hartley transform with shuffled rows and columns and random signs.
type Hartley struct {
	wave          []float64 // (cos + sin)(2πk/D)/√D
	rows, columns []int
	signs         []float64
}

// NewHartley draws a basis.
func NewHartley(rng *rand.Rand, dim int) *Hartley {
	b := &Hartley{make([]float64, dim), rng.Perm(dim), rng.Perm(dim), make([]float64, dim)}
	for k := range dim {
		sin, cos := math.Sincos(2 * math.Pi * float64(k) / float64(dim))
		b.wave[k] = (cos + sin) / math.Sqrt(float64(dim))
		b.signs[k] = RandomSign(rng)
	}
	return b
}

// Vector writes the i-th basis vector into v.
func (b *Hartley) Vector(i int, v []float64) {
	phase := 0
	for k, column := range b.columns {
		v[column] = b.signs[k] * b.wave[phase]
		phase += b.rows[i]
		if phase >= len(v) {
			phase -= len(v)
		}
	}
}
