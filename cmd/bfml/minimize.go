package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/minimize"
	"github.com/bfml/bfml/internal/job/option"
	"github.com/bfml/bfml/internal/remote/cluster"
	"github.com/bfml/bfml/optim"
)

func init() { register(newMinimizeCommand) }

const maxRetries = 100

type minimizeFlags struct {
	*programFlags
	run    *runFlags
	inputs minimize.Inputs
}

func newMinimizeCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "minimize",
		Short: "Minimize, fit or design with your own program",
		Long: `Minimize a function that a program in any language computes.

The shell runs the command. It reads a point, one line of numbers separated by
spaces, on standard input, or a copy of --template at the path in $BFML_INPUT.
It prints the value as its last line. To fit data or meet constraints, it prints
all its numbers there: the objective's, then --constraints, then --equalities.
With --persistent it keeps running, and prints one line for each line it reads.
"nan", a non-zero exit or a time-out is a failed evaluation, which the method
steps around. With --out each evaluation is saved at once, and --resume goes on
after a crash.`,
		Example: `  bfml minimize --hf "awk '{print (\$1-1)^2 + (\$2+2)^2}'" --dim 2 --budget 100
  bfml minimize --hf ./fine --lf ./coarse --variables variables.csv --observed data.csv --workers 8 --out run
  bfml minimize --hf 'ngspice -b "$BFML_INPUT"' --template amp.cir --variables parts.csv --output gain --maximize
  bfml minimize --nats nats://head:4222 --dim 50 --constraints 3 --budget 2000 --out run --resume`,
		Args: cobra.NoArgs,
	}
	f, flags := &minimizeFlags{programFlags: addProgramFlags(cmd)}, cmd.Flags()
	f.programs.Lease = cluster.DefaultLease
	flags.Var((*timeSpan)(&f.programs.Lease), "lease", "give a silent worker's job to another after this long")
	option.Mark(flags, "lease", option.Incidental)
	option.Add(flags, &f.programs.Retries, "retries", "more tries for a failed evaluation; they are not counted in the cost", option.Incidental)
	option.Add(flags, &f.programs.Template, "template", "`file` that each evaluation gets a copy of, with every {{name}} filled in, at $BFML_INPUT", option.Filled)
	in, outputs := &f.inputs, &f.inputs.Problem.Outputs
	outputs.Tolerance = minimize.DefaultTolerance
	f.run = newRunFlags(cmd, optim.Settings{Method: optim.Auto, Budget: 1000, Batch: 1})
	minimize.DeclareOptions(flags, in, &f.run.settings)
	f.run.declare()

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.validate(); err != nil {
			return job.UsageError{Err: err}
		}
		if !flags.Changed("tolerance") {
			outputs.Tolerance = 0
		}
		return f.run.run(a, func(options job.Options) (*job.Result, error) {
			problem, err := in.Read(a.notice)
			if err != nil {
				return nil, err
			}
			return f.programs.Run(cmd.Context(), options, problem)
		})
	}
	return cmd
}

func (f *minimizeFlags) validate() error {
	if err := cmp.Or(f.programFlags.validate(), option.Check(f.cmd.Flags())); err != nil {
		return err
	}
	p, changed := &f.programs, f.cmd.Flags().Changed
	switch local := p.Server.URL == ""; {
	case local && p.HF == "":
		return errors.New("give the objective's command with --hf, or a server that has workers with --nats")
	case changed("lf-cost") && local && p.LF == "":
		return errors.New("--lf-cost needs --lf")
	case p.Retries < 0 || p.Retries > maxRetries:
		return fmt.Errorf("--retries must be from 0 to %d, not %d", maxRetries, p.Retries)
	case changed("lease") && local:
		return errors.New("--lease needs --nats")
	case p.Lease < cluster.MinLease:
		return fmt.Errorf("--lease must be at least %s", cluster.MinLease)
	}
	return nil
}
