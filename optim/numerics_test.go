package optim

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

func isOrthonormal(m matrix) bool {
	rows := mat.NewDense(len(m.rows), len(m.rows[0]), m.data)
	var gram mat.Dense
	gram.Mul(rows, rows.T())
	ones := make([]float64, len(m.rows))
	floats.AddConst(1, ones)
	return mat.EqualApprox(&gram, mat.NewDiagDense(len(ones), ones), 1e-13)
}

func TestRandomBasesAreOrthonormal(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		dim := rapid.IntRange(1, 40).Draw(t, "dim")
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		haar, hartley := newMatrix(rapid.IntRange(1, dim).Draw(t, "size"), dim), newMatrix(dim, dim)
		drawHaar(rng, haar.rows)
		basis := newHartleyBasis(rng, dim)
		for i, v := range hartley.rows {
			basis.vector(i, v)
		}
		if !isOrthonormal(haar) || !isOrthonormal(hartley) {
			t.Fatalf("Haar %v, Hartley %v", isOrthonormal(haar), isOrthonormal(hartley))
		}
	})
}

// A coordinate of a uniform unit vector has the moments 0, 1/D and 3/(D(D+2)).
func TestHaarVectorsAreUniform(t *testing.T) {
	const dim, draws = 6, 20_000
	rng, basis := rand.New(rand.NewPCG(1, 2)), newMatrix(3, dim).rows
	var moments [3]float64
	for range draws {
		drawHaar(rng, basis)
		v := basis[2][2]
		floats.AddScaled(moments[:], 1.0/draws, []float64{v, v * v, v * v * v * v})
	}
	if want := []float64{0, 1.0 / dim, 3.0 / (dim * (dim + 2))}; floats.Distance(moments[:], want, math.Inf(1)) > 0.006 {
		t.Errorf("moments %v, want %v", moments, want)
	}
}

func TestParabolicSearchFindsAVertexAtAnyScale(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		vertex := math.Pow(10, rapid.Float64Range(-5, 5).Draw(t, "exponent"))
		slope := -2 * vertex
		if rapid.Bool().Draw(t, "slope unknown") {
			slope, vertex = math.NaN(), vertex*rapid.SampledFrom([]float64{-1, 1}).Draw(t, "sign")
		}
		search := parabolicSearch{along: func(step float64) float64 { return step * (step - 2*vertex) }, slope: slope, worth: 1e-8}
		if best := search.from(1); math.Abs(best.step/vertex-1) > 1e-3 || math.Abs(search.curvature-2) > 1e-3 {
			t.Fatalf("step %g with curvature %g, want %g and 2", best.step, search.curvature, vertex)
		}
	})
}

func startedAuto(t *testing.T, f Func, dim int, seed uint64) *descent {
	e := newEvaluator(t.Context(), Problem{HF: f, X0: make([]float64, dim)}, Settings{Budget: 1000})
	e.rng = rand.New(rand.NewPCG(seed, 0))
	if err := e.openLedger(Problem{}, 1); err != nil {
		t.Fatal(err)
	}
	e.start()
	a := &descent{search: newSearch(e)}
	if !a.hf.measure(a.x, a.fx) {
		t.Fatal("the objective seemed flat")
	}
	return a
}

func TestGaugeMeasuresNoiseAndCurvature(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, noise := range []float64{1e-10, 1e-6, 1e-2} {
		a := startedAuto(t, func(x []float64) float64 { return 1 + x[0] + 4*floats.Dot(x, x) + noise*rng.NormFloat64() }, 10, 1)
		if math.Abs(math.Log10(a.hf.measuredNoise/noise)) > 0.6 || math.Abs(a.hf.curvature/8-1) > 0.2 {
			t.Errorf("noise %g and curvature 8 were measured as %g and %g", noise, a.hf.measuredNoise, a.hf.curvature)
		}
	}
}

func TestStiffDirectionsEstimatesTheRank(t *testing.T) {
	for _, rank := range []int{2, 50, 400} {
		a := startedAuto(t, func(x []float64) float64 { return 1 + x[0] + floats.Dot(x[:rank], x[:rank]) }, 500, 1)
		if got := a.stiffDirections(); math.Abs(math.Log2(got/float64(rank))) > 1 {
			t.Errorf("rank %d was measured as %g", rank, got)
		}
	}
}
