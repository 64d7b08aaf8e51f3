package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/minimize"
	"github.com/bfml/bfml/internal/remote/cluster"
	"github.com/bfml/bfml/optim"
)

func init() { register(newMinimizeCommand) }

const maxRetries = 100

type minimizeFlags struct {
	*programFlags
	run    *runFlags
	inputs minimize.Inputs
	stopAt float64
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
	in, outputs := &f.inputs, &f.inputs.Outputs
	f.programs.Lease = cluster.DefaultLease
	flags.Var((*timeSpan)(&f.programs.Lease), "lease", "give a silent worker's job to another after this long")
	flags.IntVar(&f.programs.Retries, "retries", 0, "more tries for a failed evaluation; they are not counted in the cost")
	flags.Float64Var(&in.LFCost, "lf-cost", 0, "cost of an LF evaluation in HF evaluations (default: measured)")
	flags.StringVar(&in.Variables, "variables", "", "a table `file` with a row per variable: name, and any of start, lower, upper, scale (linear, log), step")
	flags.IntVar(&in.Dim, "dim", 0, "number of variables (default: the length of --x0 or the bounds)")
	flags.StringVar(&in.X0, "x0", "", "starting point: one number for all, a comma list, or a text, CSV or .npy `file` (default 0)")
	flags.StringVar(&in.Lower, "lower", "", "lower bounds: one number, a comma list or a `file`")
	flags.StringVar(&in.Upper, "upper", "", "upper bounds: one number, a comma list or a `file`")
	flags.StringVar(&f.programs.Template, "template", "", "`file` that each evaluation gets a copy of, with every {{name}} filled in, at $BFML_INPUT")
	flags.StringVar(&in.OutputNames, "output", "", "read the values from lines such as NAME = 1.5e-2, for these `names`")
	flags.BoolVar(&in.Maximize, "maximize", false, "seek the highest value")
	flags.Float64Var(&f.stopAt, "stop-at", 0, "stop at a feasible `value` this good (default: none)")
	flags.StringVar((*string)(&outputs.Combine), "combine", "", "`how` the program's many numbers make the value: squares, abs, max, sum")
	flags.StringVar(&in.Observed, "observed", "", "`file` of measurements to subtract from those numbers, with an optional sigma column")
	flags.IntVar(&outputs.Constraints, "constraints", 0, "how many numbers follow the objective's, and must be at most 0")
	flags.IntVar(&outputs.Equalities, "equalities", 0, "how many numbers follow those, and must be 0")
	flags.Float64Var(&outputs.Tolerance, "tolerance", minimize.DefaultTolerance, "how far a constraint may be missed")
	var batch int
	flags.IntVar(&batch, "batch", 1, "let searches try this many points at once, to fill idle workers; it changes the points")
	completeFrom(cmd, "combine", string(optim.Squares), string(optim.Abs), string(optim.Max), string(optim.Sum))
	markIncidental(flags, "lease", "retries")
	f.run = addRunFlags(cmd, optim.Settings{Method: optim.Auto, Budget: 1000})

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.validate(); err != nil {
			return job.UsageError{Err: err}
		}
		if f.run.settings.Batch = batch; flags.Changed("stop-at") {
			f.run.settings.StopAt = &f.stopAt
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
	if err := cmp.Or(f.programFlags.validate(), checkPositive(f.cmd, "lf-cost", "dim", "tolerance", "batch"),
		checkFilled(f.cmd, "variables", "x0", "lower", "upper", "template", "output", "combine", "observed")); err != nil {
		return err
	}
	p, changed := &f.programs, f.cmd.Flags().Changed
	switch local := p.Server.URL == ""; {
	case local && p.HF == "":
		return errors.New("give the objective's command with --hf, or a server that has workers with --nats")
	case math.IsInf(f.inputs.LFCost, 0):
		return errors.New("--lf-cost must be finite")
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
