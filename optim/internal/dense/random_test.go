package dense

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

func isOrthonormal(m Matrix) bool {
	rows := mat.NewDense(len(m.Rows()), m.Columns, m.Data)
	var gram mat.Dense
	gram.Mul(rows, rows.T())
	ones := make([]float64, len(m.Rows()))
	floats.AddConst(1, ones)
	return mat.EqualApprox(&gram, mat.NewDiagDense(len(ones), ones), 1e-13)
}

func TestRandomBasesAreOrthonormal(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		dim := rapid.IntRange(1, 40).Draw(t, "dim")
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		haar, hartley := NewMatrix(rapid.IntRange(1, dim).Draw(t, "size"), dim), NewMatrix(dim, dim)
		DrawHaar(rng, haar.Rows())
		basis := NewHartley(rng, dim)
		for i, v := range hartley.Rows() {
			basis.Vector(i, v)
		}
		if !isOrthonormal(haar) || !isOrthonormal(hartley) {
			t.Fatalf("Haar %v, Hartley %v", isOrthonormal(haar), isOrthonormal(hartley))
		}
	})
}

// A coordinate of a uniform unit vector has the moments 0, 1/D and 3/(D(D+2)).
func TestHaarVectorsAreUniform(t *testing.T) {
	const dim, draws = 6, 20_000
	rng, basis := rand.New(rand.NewPCG(1, 2)), NewMatrix(3, dim).Rows()
	var moments [3]float64
	for range draws {
		DrawHaar(rng, basis)
		v := basis[2][2]
		floats.AddScaled(moments[:], 1.0/draws, []float64{v, v * v, v * v * v * v})
	}
	if want := []float64{0, 1.0 / dim, 3.0 / (dim * (dim + 2))}; floats.Distance(moments[:], want, math.Inf(1)) > 0.006 {
		t.Errorf("moments %v, want %v", moments, want)
	}
}
