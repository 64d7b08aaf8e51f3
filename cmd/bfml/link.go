package main

import (
	"context"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/link"
	"github.com/bfml/bfml/optim"
)

func init() { register(newLinkCommand) }

func newLinkCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:    "link VERSION",
		Short:  "Run one job for the Python package",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return link.Serve(link.WhileParentLives(cmd.Context()), args[0], cmd.InOrStdin(), a.stdout, runProblem)
		},
	}
}

// outsideRun takes the place of a command's methods, and of its printing.
type outsideRun struct {
	method job.OutsideMethod
	notice func(string)
	result *job.Result
}

// runProblem is a link.CommandLine.
func runProblem(ctx context.Context, name string, flags []string, method job.OutsideMethod, notice func(string)) (*job.Result, error) {
	if !slices.Contains([]string{"worst", "krr", "attack", "prompt"}, name) {
		return nil, job.Usagef("the problem must be worst, krr, attack or prompt, not %.40q", name)
	}
	a := &app{stdout: io.Discard, stderr: io.Discard, outside: &outsideRun{method: method, notice: notice}}
	// A command sets its problem up as for auto, which asks nothing of it.
	err := a.run(ctx, slices.Concat([]string{name}, flags, []string{"--method", string(optim.Auto)}))
	return a.outside.result, err
}
