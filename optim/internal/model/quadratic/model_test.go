package quadratic

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
)

// tilted has its minimum 3 at (0.3, −0.2). With x₀ ≤ 0.1 that is at (0.1, −0.1).
func tilted(x []float64) float64 {
	a, b := x[0]-0.3, x[1]+0.2
	return 3 + 2*a*a + 2*a*b + 2*b*b
}

func fitted(t *testing.T, points int, deviation float64) *Model {
	m, rng := New([]float64{1, 1}), rand.New(rand.NewPCG(1, 2))
	for range points {
		x := []float64{2*rng.Float64() - 1, 2*rng.Float64() - 1}
		m.Add(x, tilted(x)+deviation*rng.NormFloat64())
	}
	for range 3 {
		if !m.Fit([]float64{0, 0}, tilted([]float64{0, 0}), points, func(float64) float64 { return deviation }) {
			t.Fatal("no model")
		}
		m.Reshape()
	}
	return m
}

func TestMinimumOfAKnownQuadratic(t *testing.T) {
	open := []float64{math.Inf(-1), math.Inf(-1)}
	for name, test := range map[string]struct {
		points      int
		deviation   float64
		upper, want []float64
		within      float64
	}{
		"exact":   {6, 0, []float64{9, 9}, []float64{0.3, -0.2}, 1e-5},
		"bounded": {6, 0, []float64{0.1, 9}, []float64{0.1, -0.1}, 1e-5},
		"noisy":   {100, 0.1, []float64{9, 9}, []float64{0.3, -0.2}, 0.03},
	} {
		step := fitted(t, test.points, test.deviation).Minimum(open, test.upper)
		if gain := tilted([]float64{0, 0}) - tilted(test.want); !floats.EqualApprox(step.X, test.want, test.within) || math.Abs(step.Gain-gain) > test.within {
			t.Errorf("%s: %+v, want %v with the gain %g", name, step, test.want, gain)
		}
	}
}

func TestDoubtPointsWhereNothingWasSampled(t *testing.T) {
	m := New([]float64{1, 1})
	for _, v := range []float64{0, 0.5, -0.5} {
		m.Add([]float64{v, v}, v)
	}
	m.Fit([]float64{0, 0}, 0, 6, func(float64) float64 { return 0 })
	if direction, size := m.Doubt(); math.Abs(direction[0]+direction[1]) > 1e-3 || size < 100 {
		t.Errorf("doubt %g along %v", size, direction)
	}
}

func TestCurvatureAcrossABoundDoesNotShortenAStepAlongIt(t *testing.T) {
	m := New([]float64{1, 1})
	for _, x := range [][]float64{{0, 0}, {0.5, 0}, {1, 0}, {0, 1}, {0, -1}, {1, 1}} {
		m.Add(x, 9*x[0]-4*x[0]*x[0]+(x[1]-0.5)*(x[1]-0.5))
	}
	m.Fit([]float64{0, 0}, 0.25, 6, func(float64) float64 { return 0 })
	m.Reshape()
	if step := m.Minimum([]float64{0, -9}, []float64{9, 9}); !floats.EqualApprox(step.X, []float64{0, 0.5}, 1e-2) {
		t.Errorf("stepped to %v", step.X)
	}
}
