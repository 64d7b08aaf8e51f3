// Package worst is Nesterov's "worst function in the world" as a bi-fidelity problem.
package worst

import (
	"context"
	"fmt"
	"io"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

const (
	lipschitz = 20
	maxDim    = 1_000_000
)

// Run minimizes the function that [Problem] describes.
func Run(ctx context.Context, options job.Options, dim, hfRank, lfRank int) (*job.Result, error) {
	switch {
	case dim < 1 || dim > maxDim:
		return nil, job.Usagef("--dim must be from 1 to %d, not %d", maxDim, dim)
	case hfRank < 1 || hfRank > dim:
		return nil, job.Usagef("--hf-rank must be from 1 to --dim (%d), not %d", dim, hfRank)
	case lfRank < 1 || lfRank > hfRank:
		return nil, job.Usagef("--lf-rank must be from 1 to --hf-rank (%d), not %d", hfRank, lfRank)
	}
	runner, err := job.Open(options)
	if err != nil {
		return nil, err
	}
	defer runner.Close()

	problem := Problem(dim, hfRank, lfRank)
	return runner.Run(ctx, experiment.Task{
		Problem: results.Problem{Name: "worst", Dim: dim, LFCost: problem.LFCost, Optimum: new(0.0)},
		Run: func(ctx context.Context, job experiment.Job) (results.Run, error) {
			return experiment.Minimize(ctx, problem, job)
		},
	}, job.Output{Print: printResult, LineSearchProblem: func(*results.Run) (optim.Problem, error) { return problem, nil }})
}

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

func printResult(w io.Writer, document *results.Document) {
	document.Print(w)
	fmt.Fprintln(w, "\nA gap is how far the best value lies above the known minimum. To compare every method, add --method all --trials 10 --out worst.")
}
