// Package cma is the evolution strategy CMA-ES with negative weights, after Hansen, "The CMA Evolution
// Strategy: A Tutorial". It hands out a whole generation at once, which gonum's cannot.
package cma

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Strategy is the distribution mean + sigma·units∘N(0, covariance).
type Strategy struct {
	rng         *rand.Rand
	mean, units []float64
	sigma       float64
	covariance  *mat.SymDense
	// The covariance's square root and its inverse, as of staleness generations ago.
	root, whiten mat.Dense
	staleness    float64

	weights                         []float64 // by rank; the better half sum to 1
	effective                       float64   // how many samples those amount to
	sigmaRate, pathRate, one, ranks float64   // learning rates
	sigmaPath, path                 []float64
	moves                           [][]float64 // of this generation, from N(0, covariance)
}

// New starts with independent deviations, and generations of the given size.
func New(mean, deviations []float64, size int, rng *rand.Rand) *Strategy {
	dim, n := len(mean), float64(len(mean))
	s := &Strategy{
		rng: rng, mean: slices.Clone(mean), units: deviations, sigma: 1, covariance: mat.NewSymDense(dim, nil),
		weights: make([]float64, size), sigmaPath: make([]float64, dim), path: make([]float64, dim),
	}
	for i := range dim {
		s.covariance.SetSym(i, i, 1)
	}
	for i := range s.weights {
		s.weights[i] = math.Log(float64(size+1) / 2 / float64(i+1))
	}
	better, worse := s.weights[:size/2], s.weights[size/2:]
	floats.Scale(1/floats.Sum(better), better)
	mu := 1 / floats.Dot(better, better)
	s.effective, s.sigmaRate, s.pathRate = mu, (mu+2)/(n+mu+5), (4+mu/n)/(n+4+2*mu/n)
	s.one = 2 / ((n+1.3)*(n+1.3) + mu)
	s.ranks = min(1-s.one, 2*(mu-1.75+1/mu)/((n+2)*(n+2)+mu))
	worseEffective := floats.Sum(worse) * floats.Sum(worse) / floats.Dot(worse, worse)
	floats.Scale(-min(1+s.one/s.ranks, 1+2*worseEffective/(mu+2), (1-s.one-s.ranks)/(n*s.ranks))/floats.Sum(worse), worse)
	s.factorize()
	return s
}

// Ask draws a generation. Repair may move a point, as into bounds.
func (s *Strategy) Ask(repair func(x []float64)) [][]float64 {
	dim := len(s.mean)
	points, normal := make([][]float64, len(s.weights)), make([]float64, dim)
	s.moves = s.moves[:0]
	for k := range points {
		for i := range normal {
			normal[i] = s.rng.NormFloat64()
		}
		move := times(&s.root, normal)
		points[k] = floats.AddScaledTo(make([]float64, dim), s.mean, s.sigma, floats.MulTo(normal, s.units, move))
		repair(points[k])
		floats.Scale(1/s.sigma, floats.DivTo(move, floats.SubTo(move, points[k], s.mean), s.units))
		// A repaired move can be very unlikely, and would then upset the updates.
		if length, most := floats.Norm(times(&s.whiten, move), 2), math.Sqrt(float64(dim))+2; length > most {
			floats.Scale(most/length, move)
		}
		s.moves = append(s.moves, move)
	}
	return points
}

// Tell adapts to the generation's order, best first.
func (s *Strategy) Tell(order []int) {
	dim, n := len(s.mean), float64(len(s.mean))
	shift := make([]float64, dim)
	for rank, k := range order[:len(order)/2] {
		floats.AddScaled(shift, s.weights[rank], s.moves[k])
	}
	floats.AddScaled(s.mean, s.sigma, floats.MulTo(make([]float64, dim), s.units, shift))

	s.accumulate(s.sigmaPath, s.sigmaRate, times(&s.whiten, shift))
	length := floats.Norm(s.sigmaPath, 2) / (math.Sqrt(n) * (1 - 1/(4*n) + 1/(21*n*n)))
	if length > 1.4+2/(n+1) {
		// Sigma is about to grow, and the covariance should not do so too.
		clear(shift)
	}
	s.accumulate(s.path, s.pathRate, shift)
	damping := 1 + s.sigmaRate + 2*max(math.Sqrt((s.effective-1)/(n+1))-1, 0)
	s.sigma *= math.Exp(min(s.sigmaRate/damping*(length-1), 1))

	s.covariance.ScaleSym(1-s.one-s.ranks*floats.Sum(s.weights), s.covariance)
	s.covariance.SymRankOne(s.covariance, s.one, mat.NewVecDense(dim, s.path))
	for rank, k := range order {
		weight := s.weights[rank]
		if weight < 0 {
			white := times(&s.whiten, s.moves[k])
			weight *= n / max(floats.Dot(white, white), 1)
		}
		s.covariance.SymRankOne(s.covariance, s.ranks*weight, mat.NewVecDense(dim, s.moves[k]))
	}
	if s.staleness++; s.staleness*(s.one+s.ranks)*n > 0.5 {
		s.factorize()
	}
}

func (s *Strategy) accumulate(path []float64, rate float64, shift []float64) {
	floats.Scale(1-rate, path)
	floats.AddScaled(path, math.Sqrt(rate*(2-rate)*s.effective), shift)
}

func (s *Strategy) factorize() {
	var eigen mat.EigenSym
	if s.staleness = 0; math.IsNaN(0*mat.Sum(s.covariance)) || !eigen.Factorize(s.covariance, true) {
		return
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	values := eigen.Values(nil)
	power := func(result *mat.Dense, exponent float64) {
		var scaled mat.Dense
		scaled.Apply(func(_, j int, v float64) float64 {
			return v * math.Pow(max(values[j], 1e-14*values[len(values)-1]), exponent)
		}, &vectors)
		result.Mul(&scaled, vectors.T())
	}
	power(&s.root, 0.5)
	power(&s.whiten, -0.5)
}

// Scale multiplies all deviations.
func (s *Strategy) Scale(factor float64) { s.sigma *= factor }

// Mean returns a copy of the mean.
func (s *Strategy) Mean() []float64 { return slices.Clone(s.mean) }

// Deviations returns that of each coordinate.
func (s *Strategy) Deviations() []float64 {
	deviations := make([]float64, len(s.mean))
	for i, unit := range s.units {
		deviations[i] = s.sigma * unit * math.Sqrt(math.Abs(s.covariance.At(i, i)))
	}
	return deviations
}

func times(m *mat.Dense, v []float64) []float64 {
	product := make([]float64, len(v))
	for i := range product {
		product[i] = floats.Dot(m.RawRowView(i), v)
	}
	return product
}
