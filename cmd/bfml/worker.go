package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/remote/cluster"
)

func init() { register(newWorkerCommand) }

func newWorkerCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "worker",
		Short: "Evaluate points for a minimize that runs elsewhere",
		Long: `Take points from a NATS queue, evaluate them, and send the values back to
"bfml minimize --nats". A worker runs only the commands on its own command line.
Start and stop workers at any time: a job that one leaves goes to another.`,
		Example: `  bfml worker --nats nats://head:4222 --hf "python3 simulator.py"
  bfml worker --nats nats://head:4222 --hf ./fine --lf ./coarse --persistent --workers 8 --idle-exit 5m`,
		Args: cobra.NoArgs,
	}
	flags := addProgramFlags(cmd)
	var idleExit timeSpan
	cmd.Flags().Var(&idleExit, "idle-exit", "exit after this long without a job (default: never)")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		p := &flags.programs
		switch err := flags.validate(); {
		case err != nil:
			return job.UsageError{Err: err}
		case p.Server.URL == "":
			return job.Usagef("give the server with --nats, such as --nats nats://head:4222")
		case p.HF == "" && p.LF == "":
			return job.Usagef("give the command to run with --hf, --lf or both")
		}
		p.Server.Notify = a.notice
		worker := cluster.Worker{
			HF: p.HF, LF: p.LF, Persistent: p.Persistent, Slots: p.Workers,
			Timeout: p.Timeout, IdleExit: time.Duration(idleExit),
		}
		served, err := worker.Serve(cmd.Context(), p.Server)
		if err == nil || served.Evaluations > 0 {
			fmt.Fprintf(a.stdout, "%d evaluations, %d failed\n", served.Evaluations, served.Failed)
		}
		return err
	}
	return cmd
}
