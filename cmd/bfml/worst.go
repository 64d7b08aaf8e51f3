package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job/worst"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

func init() { register(newWorstCommand) }

const maxWorstDim = 1_000_000

func newWorstCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "worst",
		Short: "Minimize Nesterov's worst function",
		Long: `Minimize Nesterov's "worst function in the world", whose minimum is 0.
The LF is the same function with a lower rank, and costs the ratio of the ranks.`,
		Example: `  bfml worst
  bfml worst --method auto,bf-ssd,spsa --trials 5 --at 100,1000,10000`,
		Args: cobra.NoArgs,
	}
	var dim, hfRank, lfRank int
	cmd.Flags().IntVar(&dim, "dim", 1000, "number of variables")
	cmd.Flags().IntVar(&hfRank, "hf-rank", 0, "variables that HF depends on (default 100, or --dim if less)")
	cmd.Flags().IntVar(&lfRank, "lf-rank", 0, "variables that LF depends on (default 2, or --hf-rank if less)")
	flags := addRunFlags(cmd, optim.Settings{Budget: 30_000})

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !cmd.Flags().Changed("hf-rank") {
			hfRank = min(100, dim)
		}
		if !cmd.Flags().Changed("lf-rank") {
			lfRank = min(2, hfRank)
		}
		switch {
		case dim < 1 || dim > maxWorstDim:
			return usageError{fmt.Errorf("--dim must be from 1 to %d, not %d", maxWorstDim, dim)}
		case hfRank < 1 || hfRank > dim:
			return usageError{fmt.Errorf("--hf-rank must be from 1 to --dim (%d), not %d", dim, hfRank)}
		case lfRank < 1 || lfRank > hfRank:
			return usageError{fmt.Errorf("--lf-rank must be from 1 to --hf-rank (%d), not %d", hfRank, lfRank)}
		}
		runner, err := flags.open(a)
		if err != nil {
			return err
		}
		defer runner.close()

		problem := worst.Problem(dim, hfRank, lfRank)
		return runner.run(cmd.Context(), experiment.Task{
			Problem: results.Problem{Name: "worst", Dim: dim, LFCost: problem.LFCost, Optimum: new(0.0)},
			Run: func(ctx context.Context, job experiment.Job) (results.Run, error) {
				return experiment.Minimize(ctx, problem, job)
			},
		}, output{lineSearchProblem: func(*results.Run) (optim.Problem, error) { return problem, nil }})
	}
	return cmd
}
