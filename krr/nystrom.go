package krr

import (
	"context"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// nystrom is LF. K[:,S]·K[S,S]⁺·K[S,:] is kept as a sum of outer
// products z·zᵀ, so a value costs one inner product per landmark.
type nystrom struct {
	factors [][]float64 // in the caller's order
	targets []float64
	lambda  float64
}

// drawLandmarks returns distinct rows. Its stream is apart from the one that an optimizer draws from the same seed.
func drawLandmarks(rows, count int, seed uint64) []int {
	const stream = 0x6e797374726f6d // "nystrom"
	return rand.New(rand.NewPCG(seed, stream)).Perm(rows)[:count]
}

// newNystrom is a Cholesky factorization that pivots among the landmarks. One that the others
// already explain, such as a duplicate row, adds no factor, where an inverse would blow up.
func newNystrom(ctx context.Context, r *Regression, landmarks []int) (*nystrom, error) {
	const explained = 1e-10
	g := r.kernel
	n := &nystrom{targets: r.targets, lambda: r.lambda}
	places := make([]int, g.size())
	for place, row := range g.order {
		places[row] = place
	}
	residuals := make([]float64, len(landmarks))
	floats.AddConst(1, residuals)
	column := make([]float64, g.size())
	for range landmarks {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		best := floats.MaxIdx(residuals)
		if residuals[best] < explained {
			break
		}
		pivot := landmarks[best]
		g.fill(column, g.row(places[pivot]), 0)
		factor := kernels.Aligned[float64](g.size())
		gather(factor, column, places)
		for _, earlier := range n.factors {
			kernels.Axpy(-earlier[pivot], earlier, factor)
		}
		floats.Scale(1/math.Sqrt(residuals[best]), factor)
		for i, landmark := range landmarks {
			residuals[i] -= factor[landmark] * factor[landmark]
		}
		n.factors = append(n.factors, factor)
	}
	return n, nil
}

func (n *nystrom) Evaluate(ctx context.Context, points [][]float64, values []float64) error {
	if err := checkPoints(points, len(n.targets)); err != nil {
		return err
	}
	for i, point := range points {
		if err := ctx.Err(); err != nil {
			return err
		}
		value := n.lambda*kernels.Dot(point, point) - 2*kernels.Dot(point, n.targets)
		for _, factor := range n.factors {
			projection := kernels.Dot(point, factor)
			value += projection * projection
		}
		values[i] = value
	}
	return nil
}
