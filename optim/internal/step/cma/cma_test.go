package cma

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// On a quadratic, the covariance tends to a multiple of the inverse Hessian.
func TestDeviationsLearnTheCurvatures(t *testing.T) {
	f := func(x []float64) float64 { return (x[0]-1)*(x[0]-1) + 1e4*x[1]*x[1] + 1e8*x[2]*x[2] }
	s := New([]float64{3, 3, 3}, []float64{1, 1, 1}, 12, rand.New(rand.NewPCG(1, 2)))
	for range 120 {
		points, order := s.Ask(func([]float64) {}), rand.New(rand.NewPCG(0, 0)).Perm(12)
		slices.SortFunc(order, func(a, b int) int { return cmp.Compare(f(points[a]), f(points[b])) })
		s.Tell(order)
	}
	d := s.Deviations()
	if f(s.mean) > 1e-10 || math.Abs(math.Log10(d[0]/d[1])-2) > 0.5 || math.Abs(math.Log10(d[0]/d[2])-4) > 0.5 {
		t.Errorf("value %g with deviations %g", f(s.mean), d)
	}
}
