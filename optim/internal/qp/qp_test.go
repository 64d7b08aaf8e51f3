package qp

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// randomProblem has rows of every kind, some of them repeated, whose constraints one point meets.
func randomProblem(rng *rand.Rand) Problem {
	n, inf := 1+rng.IntN(8), math.Inf(1)
	normals := func(count int) []float64 {
		v := make([]float64, count)
		for i := range v {
			v[i] = rng.NormFloat64()
		}
		return v
	}
	p, inside := Problem{Gradient: normals(n), Damping: slices.Repeat([]float64{math.Pow10(-rng.IntN(5))}, n)}, normals(n)
	if rng.IntN(2) == 0 {
		var h mat.Dense
		a := mat.NewDense(2, n, normals(2*n))
		h.Mul(a.T(), a)
		p.Hessian = h.RawMatrix().Data
	}
	for _, x := range inside {
		p.Lower, p.Upper = append(p.Lower, x-[]float64{0, 1, inf}[rng.IntN(3)]), append(p.Upper, x+[]float64{0, 1, inf}[rng.IntN(3)])
	}
	for range rng.IntN(3 * n) {
		r := []Row{{High: inf, Offset: -rng.Float64()}, {High: inf}, {Low: -inf, High: inf}, {Low: -1, High: 1, Offset: rng.NormFloat64()}, {High: 3, Offset: 1}}[rng.IntN(5)]
		r.Slopes = normals(n)
		r.Offset -= floats.Dot(r.Slopes, inside)
		p.Rows = append(p.Rows, slices.Repeat([]Row{r}, 1+rng.IntN(2))...)
	}
	return p
}

// The conditions of Karush, Kuhn and Tucker prove a convex problem's solution.
func TestSolutionsAreOptimal(t *testing.T) {
	const tolerance = 1e-6
	for seed := range uint64(3000) {
		p := randomProblem(rand.New(rand.NewPCG(seed, 0)))
		solution := Solve(p)
		x, multipliers := solution.X, solution.Multipliers
		gradient := slices.Clone(p.Gradient)
		for j := range x {
			if gradient[j] += p.Damping[j] * x[j]; p.Hessian != nil {
				gradient[j] += floats.Dot(p.Hessian[j*len(x):][:len(x)], x)
			}
		}
		for i, r := range p.Rows {
			v, m := floats.Dot(r.Slopes, x)+r.Offset, multipliers[i]
			if m < r.Low || m > r.High || v > tolerance && m != r.High || v < -tolerance && m != r.Low {
				t.Fatalf("seed %d: row %d is at %v with the multiplier %v in [%v, %v]", seed, i, v, m, r.Low, r.High)
			}
			floats.AddScaled(gradient, m, r.Slopes)
		}
		for j, slope := range gradient {
			if x[j] < p.Lower[j] || x[j] > p.Upper[j] || slope > tolerance && x[j] > p.Lower[j]+tolerance || slope < -tolerance && x[j] < p.Upper[j]-tolerance {
				t.Fatalf("seed %d: variable %d is %v in [%v, %v], with the slope %v", seed, j, x[j], p.Lower[j], p.Upper[j], slope)
			}
		}
	}
}

func TestRefusesAQuadraticWithoutAMinimum(t *testing.T) {
	if x := Solve(Problem{Hessian: []float64{1, 2, 2, 1}, Damping: []float64{0, 0}, Gradient: []float64{1, 1}}).X; x != nil {
		t.Errorf("got %v", x)
	}
}

func TestASolutionSaysWhetherItIsFinished(t *testing.T) {
	// Meeting the first row, y ≥ 1, leaves the second, y ≤ x, missed.
	rows := []Row{{Slopes: []float64{0, -1}, Offset: 1, High: math.Inf(1)}, {Slopes: []float64{-1, 1}, High: math.Inf(1)}}
	p := Problem{Damping: []float64{1, 1}, Gradient: []float64{0, 0}, Rows: rows}
	if cut, whole := solve(p, 1), Solve(p); cut.Finished || !whole.Finished || math.Abs(whole.X[0]-1) > 1e-12 {
		t.Errorf("after one pivot %+v, and at last %+v", cut, whole)
	}
}
