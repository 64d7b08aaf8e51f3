package suite

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// rosenbrock has an LF with a wider valley that ends elsewhere.
func rosenbrock(rng *rand.Rand, dim int) Case {
	valley := func(steepness, end float64) func([]float64) float64 {
		return func(x []float64) float64 {
			sum := 0.0
			for i, v := range x[:len(x)-1] {
				across := x[i+1] - v*v
				sum += steepness*across*across + (end-v)*(end-v)
			}
			return sum
		}
	}
	return Case{HF: valley(100, 1), LF: valley(50, 0.8), LFCost: 0.05, X0: gaussians(rng, dim, 0.5)}
}

// powell is Powell's singular function, whose Hessian loses rank at the minimum. Its LF lacks one quartic term.
func powell(rng *rand.Rand, dim int) Case {
	singular := func(weight float64) func([]float64) float64 {
		return func(x []float64) float64 {
			sum := 0.0
			for ; len(x) >= 4; x = x[4:] {
				a, b, c, d := x[0]+10*x[1], x[2]-x[3], x[1]-2*x[2], x[0]-x[3]
				sum += a*a + 5*b*b + weight*c*c*c*c + 10*d*d*d*d
			}
			return sum
		}
	}
	return Case{HF: singular(1), LF: singular(0), LFCost: 0.1, X0: gaussians(rng, dim, 1)}
}

// logSumExp is a smoothed largest absolute residual. Its LF sees a fifth of the residuals.
func logSumExp(rng *rand.Rand, dim int) Case {
	rows := 3 * dim
	data, minimizer := gaussians(rng, rows*dim, 1/math.Sqrt(float64(dim))), gaussians(rng, dim, 2)
	z := make([]float64, dim)
	over := func(rows int) func([]float64) float64 {
		return func(x []float64) float64 {
			floats.SubTo(z, x, minimizer)
			sum := 0.0
			for i := range rows {
				sum += math.Cosh(kernels.Dot(z, data[i*dim:]))
			}
			return math.Log(sum / float64(rows))
		}
	}
	return Case{HF: over(rows), LF: over(rows / 5), LFCost: 0.2, X0: make([]float64, dim)}
}
