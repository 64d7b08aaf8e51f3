// Package worst is Nesterov's "worst function in the world" as a bi-fidelity problem.
package worst

import (
	"context"

	"github.com/bfml/bfml/optim"
)

const lipschitz = 20

// Problem returns the function of rank hfRank in dim dimensions, with the one
// of rank lfRank as its LF. Neither rank may exceed dim. The minimum is 0.
func Problem(dim, hfRank, lfRank int) optim.Problem {
	return optim.Problem{
		HF: objective(hfRank), LF: objective(lfRank), LFCost: float64(lfRank) / float64(hfRank),
		X0: make([]float64, dim), Lipschitz: lipschitz,
	}
}

func objective(rank int) optim.BatchFunc {
	return func(_ context.Context, points [][]float64, values []float64) error {
		for i, x := range points {
			values[i] = value(x[:rank])
		}
		return nil
	}
}

func value(x []float64) float64 {
	rank := float64(len(x))
	sum, previous := 0.0, 0.0
	for _, current := range x {
		sum += (current - previous) * (current - previous)
		previous = current
	}
	sum += previous * previous
	return lipschitz * (sum/8 - x[0]/4 + rank/(8*(rank+1)))
}
