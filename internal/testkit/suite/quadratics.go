package suite

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
)

// spectrum gives the eigenvalue i of dim.
type spectrum func(i, dim int) float64

func logSpaced(condition float64) spectrum {
	return func(i, dim int) float64 { return math.Pow(condition, float64(i)/float64(dim-1)) }
}

// outliers has three eigenvalues near the given one, and the rest at 1.
func outliers(value float64) spectrum {
	return func(i, _ int) float64 {
		if i < 3 {
			return value * float64(i+1)
		}
		return 1
	}
}

func powerLaw(i, _ int) float64 { return 1 / float64(i+1) }

// rotation mixes all coordinates in O(D log D), by layers of plane rotations on random pairs.
type rotation []struct {
	i, j     int32
	sin, cos float64
}

func newRotation(rng *rand.Rand, dim int) rotation {
	layers := int(math.Log2(float64(dim))) + 2
	r := make(rotation, 0, layers*dim/2)
	for range layers {
		order := rng.Perm(dim)
		for k := 0; k+1 < dim; k += 2 {
			r = r[:len(r)+1]
			plane := &r[len(r)-1]
			plane.i, plane.j = int32(order[k]), int32(order[k+1])
			plane.sin, plane.cos = math.Sincos(2 * math.Pi * rng.Float64())
		}
	}
	return r
}

// quadratic is the sum of eigenvalue·z², where z is x − minimizer, rotated.
func quadratic(r rotation, eigenvalues, minimizer []float64) func([]float64) float64 {
	z := make([]float64, len(minimizer))
	return func(x []float64) float64 {
		floats.SubTo(z, x, minimizer)
		for _, p := range r {
			a, b := z[p.i], z[p.j]
			z[p.i], z[p.j] = p.cos*a-p.sin*b, p.sin*a+p.cos*b
		}
		sum := 0.0
		for i, eigenvalue := range eigenvalues {
			sum += eigenvalue * z[i] * z[i]
		}
		return sum
	}
}

// quadraticPair has an LF whose eigenvalues are off by about 50%, and its minimizer by 30%.
func quadraticPair(rng *rand.Rand, dim int, r rotation, s spectrum) (Case, []float64) {
	exact, rough := make([]float64, dim), make([]float64, dim)
	for i := range exact {
		exact[i] = s(i, dim)
		rough[i] = exact[i] * math.Exp(0.5*rng.NormFloat64())
	}
	minimizer, shifted := gaussians(rng, dim, 1), gaussians(rng, dim, 0.3)
	floats.Add(shifted, minimizer)
	return Case{HF: quadratic(r, exact, minimizer), LF: quadratic(r, rough, shifted), LFCost: 0.05, X0: make([]float64, dim)}, minimizer
}

func rotatedQuadratic(s spectrum) func(*rand.Rand, int) Case {
	return func(rng *rand.Rand, dim int) Case {
		c, _ := quadraticPair(rng, dim, newRotation(rng, dim), s)
		return c
	}
}

// ellipsoid is badly scaled along the axes.
func ellipsoid(rng *rand.Rand, dim int) Case {
	c, _ := quadraticPair(rng, dim, nil, logSpaced(1e6))
	return c
}

// boundedQuadratic has about a third of its minimizer pressed against lower bounds.
func boundedQuadratic(rng *rand.Rand, dim int) Case {
	c, minimizer := quadraticPair(rng, dim, newRotation(rng, dim), logSpaced(1e3))
	c.Lower = make([]float64, dim)
	pressure := make([]float64, dim)
	for i, at := range minimizer {
		if c.Lower[i] = -10; at < -0.4 {
			c.Lower[i], pressure[i] = at, 100*rng.Float64()
		}
	}
	pressed := func(f func([]float64) float64) func([]float64) float64 {
		return func(x []float64) float64 {
			sum := f(x)
			for i, p := range pressure {
				sum += p * (x[i] - minimizer[i])
			}
			return sum
		}
	}
	c.HF, c.LF = pressed(c.HF), pressed(c.LF)
	return c
}
