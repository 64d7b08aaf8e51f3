package suite

import (
	"math"
	"math/rand/v2"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// In both losses HF is the excess risk over a teacher, so its minimum is known,
// and LF is the loss on a mini-batch with noisy labels, whose minimizer differs.

// logistic is ridge logistic regression on correlated features.
func logistic(rng *rand.Rand, dim int) Case {
	const rows, batch, ridge = 600, 60, 1e-3
	data, teacher := gaussians(rng, rows*dim, 1), gaussians(rng, dim, 1/math.Sqrt(float64(dim)))
	softplus := func(z float64) float64 { return max(z, 0) + math.Log1p(math.Exp(-math.Abs(z))) }
	chances, labels, least := make([]float64, rows), make([]float64, rows), make([]float64, rows)
	for i := range rows {
		row := data[i*dim : (i+1)*dim]
		for j := 1; j < dim; j++ {
			row[j] += 0.8 * row[j-1]
		}
		z := kernels.Dot(teacher, row)
		chances[i] = 1 / (1 + math.Exp(-z))
		least[i] = softplus(z) - chances[i]*z
		if rng.Float64() < chances[i] {
			labels[i] = 1
		}
	}
	loss := func(targets, center []float64) func([]float64) float64 {
		return func(x []float64) float64 {
			sum, penalty := 0.0, 0.0
			for i, target := range targets {
				z := kernels.Dot(x, data[i*dim:])
				sum += softplus(z) - target*z - least[i]
			}
			for j, c := range center {
				penalty += (x[j] - c) * (x[j] - c)
			}
			return sum/float64(len(targets)) + ridge*penalty
		}
	}
	origin := make([]float64, dim)
	return Case{HF: loss(chances, teacher), LF: loss(labels[:batch], origin), LFCost: float64(batch) / rows, X0: origin}
}

// network is the squared error of a net with one hidden layer, which is not convex.
func network(rng *rand.Rand, dim int) Case {
	const rows, batch, inputs = 200, 40, 11
	data, teacher := gaussians(rng, rows*inputs, 1), gaussians(rng, dim, 0.5)
	predict := func(weights []float64, row int) float64 {
		sum := 0.0
		for ; len(weights) > inputs; weights = weights[inputs+1:] {
			z := kernels.Dot(weights[:inputs], data[row*inputs:])
			sum += weights[inputs] * z / math.Sqrt(1+z*z)
		}
		return sum
	}
	exact, measured := make([]float64, rows), gaussians(rng, batch, 0.1)
	for i := range exact {
		if exact[i] = predict(teacher, i); i < batch {
			measured[i] += exact[i]
		}
	}
	loss := func(targets []float64) func([]float64) float64 {
		return func(x []float64) float64 {
			sum := 0.0
			for i, target := range targets {
				miss := predict(x, i) - target
				sum += miss * miss
			}
			return sum / float64(len(targets))
		}
	}
	return Case{HF: loss(exact), LF: loss(measured), LFCost: float64(batch) / rows, X0: gaussians(rng, dim, 0.3)}
}
