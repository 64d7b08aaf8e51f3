package format1

import (
	"math"
	"math/rand/v2"
)

// hartleyBasis is a fixed, dense, random orthonormal basis in O(D) memory: the
// Hartley transform with shuffled rows and columns and random signs.
type hartleyBasis struct {
	wave          []float64 // (cos + sin)(2πk/D)/√D
	rows, columns []int
	signs         []float64
}

func newHartleyBasis(rng *rand.Rand, dim int) *hartleyBasis {
	b := &hartleyBasis{make([]float64, dim), rng.Perm(dim), rng.Perm(dim), make([]float64, dim)}
	for k := range dim {
		sin, cos := math.Sincos(2 * math.Pi * float64(k) / float64(dim))
		b.wave[k] = (cos + sin) / math.Sqrt(float64(dim))
		b.signs[k] = randomSign(rng)
	}
	return b
}

func randomSign(rng *rand.Rand) float64 { return float64(2*int(rng.Uint64()&1) - 1) }

// vector writes the i-th basis vector into v.
func (b *hartleyBasis) vector(i int, v []float64) {
	phase := 0
	for k, column := range b.columns {
		v[column] = b.signs[k] * b.wave[phase]
		if phase += b.rows[i]; phase >= len(v) {
			phase -= len(v)
		}
	}
}
