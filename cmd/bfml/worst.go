package main

import (
	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/worst"
	"github.com/bfml/bfml/optim"
)

func init() { register(newWorstCommand) }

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
		return flags.run(a, func(options job.Options) (*job.Result, error) {
			return worst.Run(cmd.Context(), options, dim, hfRank, lfRank)
		})
	}
	return cmd
}
