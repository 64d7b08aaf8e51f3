package step

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
)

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

// unlimited is one number without bounds or a budget. The methods that these tests do not need are left out.
type unlimited struct {
	history.Objectives
	f func([]float64) float64
}

func (unlimited) Running() bool                             { return true }
func (unlimited) Cost() float64                             { return 0 }
func (unlimited) Steps(x []float64) []float64               { return make([]float64, len(x)) }
func (unlimited) Rounding(history.Fidelity) (float64, bool) { return dense.Epsilon, true }

func (u unlimited) Evaluate(_ history.Fidelity, points [][]float64, _ int, answers dense.Matrix) {
	for i, x := range points {
		answers.Data[i] = u.f(x)
	}
}

func gauged(t *testing.T, f func([]float64) float64, dim int) *lineDescent {
	p := history.Problem{
		Goal: history.Goal{Terms: 1, Tolerances: []float64{0}}, Box: history.Box{Dim: dim, Lower: dense.Filled(dim, math.Inf(-1)), Upper: dense.Filled(dim, math.Inf(1))},
		Logarithmic: make([]bool, dim), Scales: make([]float64, dim), Price: [2]float64{1}, Batch: 1, Rand: rand.New(rand.NewPCG(1, 0)),
	}
	p.Start = p.PointOf(make([]float64, dim), []float64{f(make([]float64, dim))})
	s := NewSearch(history.New(p, unlimited{f: f}), nil)
	if varies := s.HF.MeasureCurvature(s.Here); !varies {
		t.Fatal("the objective seemed flat")
	}
	return &lineDescent{Search: s}
}

func TestGaugeMeasuresNoiseAndCurvature(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for _, noise := range []float64{1e-10, 1e-6, 1e-2} {
		a := gauged(t, func(x []float64) float64 { return 1 + x[0] + 4*floats.Dot(x, x) + noise*rng.NormFloat64() }, 10)
		if math.Abs(math.Log10(a.HF.ValueNoise/noise)) > 0.6 || math.Abs(a.HF.Curvature/8-1) > 0.2 {
			t.Errorf("noise %g and curvature 8 were measured as %g and %g", noise, a.HF.ValueNoise, a.HF.Curvature)
		}
	}
}

func TestStiffDirectionsEstimatesTheRank(t *testing.T) {
	for _, rank := range []int{2, 50, 400} {
		a := gauged(t, func(x []float64) float64 { return 1 + x[0] + floats.Dot(x[:rank], x[:rank]) }, 500)
		if got := a.stiffDirections(); math.Abs(math.Log2(got/float64(rank))) > 1 {
			t.Errorf("rank %d was measured as %g", rank, got)
		}
	}
}
