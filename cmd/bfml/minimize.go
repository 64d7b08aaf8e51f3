package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/format/pointfile"
	"github.com/bfml/bfml/internal/job/external"
	"github.com/bfml/bfml/internal/remote/cluster"
	"github.com/bfml/bfml/optim"
)

func init() { register(newMinimizeCommand) }

const maxRetries = 100

type minimizeFlags struct {
	*programFlags
	run              *runFlags
	dim              int
	x0, lower, upper string
	lfCost           float64
	retries          int
	lease            timeSpan
}

func newMinimizeCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "minimize",
		Short: "Minimize your own objective, given as a program",
		Long: `Minimize a function that a program in any language computes.

The shell runs the command. It reads a point, one line of numbers separated by
spaces, on standard input, and prints the value as its last line. With
--persistent it keeps running, and prints one line for each line it reads.
"nan", a non-zero exit or a time-out is a failed evaluation, which the method
steps around. With --out each evaluation is saved at once, and --resume goes on
after a crash.`,
		Example: `  bfml minimize --hf "awk '{print (\$1-1)^2 + (\$2+2)^2}'" --dim 2 --budget 100
  bfml minimize --hf ./fine --lf ./coarse --x0 start.csv --lower 0 --upper 1 --workers 8 --timeout 10m --out run
  bfml minimize --nats nats://head:4222 --dim 50 --budget 2000 --out run --resume`,
		Args: cobra.NoArgs,
	}
	f, flags := &minimizeFlags{programFlags: addProgramFlags(cmd), lease: timeSpan(cluster.DefaultLease)}, cmd.Flags()
	flags.Var(&f.lease, "lease", "give a silent worker's job to another after this long")
	flags.IntVar(&f.retries, "retries", 0, "more tries for a failed evaluation; they are not counted in the cost")
	flags.Float64Var(&f.lfCost, "lf-cost", 0, "cost of an LF evaluation in HF evaluations (default: measured)")
	flags.IntVar(&f.dim, "dim", 0, "number of variables (default: the length of --x0 or the bounds)")
	flags.StringVar(&f.x0, "x0", "", "starting point: one number for all, a comma list, or a text, CSV or .npy `file` (default 0)")
	flags.StringVar(&f.lower, "lower", "", "lower bounds: one number, a comma list or a `file`")
	flags.StringVar(&f.upper, "upper", "", "upper bounds: one number, a comma list or a `file`")
	markIncidental(flags, "lease", "retries")
	f.run = addRunFlags(cmd, optim.Settings{Method: optim.Auto, Budget: 1000})
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return f.minimize(cmd.Context(), a) }
	return cmd
}

func (f *minimizeFlags) minimize(ctx context.Context, a *app) error {
	if err := f.validate(); err != nil {
		return usageError{err}
	}
	domain, err := f.domain(a)
	if err != nil {
		return err
	}
	runner, err := f.run.open(a, bestTextFile, bestArrayFile)
	if err != nil {
		return err
	}
	defer runner.close()

	isBFSSD := func(s optim.Settings) bool { return s.Method == optim.BFSSD }
	needLF := slices.ContainsFunc(runner.Methods, isBFSSD) && !strings.EqualFold(strings.TrimSpace(f.run.method), "all")
	switch remote := f.server.URL != ""; {
	case !remote && needLF && f.lf == "":
		return usageError{errors.New("--method bf-ssd needs --lf; auto and hf-ssd work without one")}
	case remote && (f.persistent || f.workers > 1):
		a.notice("--workers and --persistent have no effect here with --nats: give them to bfml worker")
	}
	objectives, err := external.Setup{
		HF: f.hf, LF: f.lf, NeedLF: needLF || f.lfCost > 0,
		Persistent: f.persistent, Workers: f.workers, Timeout: time.Duration(f.timeout), Retries: f.retries,
		Server: f.server, Lease: time.Duration(f.lease), Notify: a.notice,
	}.Open(ctx)
	if err != nil {
		return err
	}
	defer objectives.Close()
	if objectives.LF == nil {
		runner.Methods = slices.DeleteFunc(runner.Methods, isBFSSD)
	} else if f.lf != "" && !slices.ContainsFunc(runner.Methods, external.UsesLF) {
		a.notice("--lf is not used: only auto and bf-ssd use it")
	}
	task, err := objectives.Task(ctx, runner.Plan, domain, f.lfCost)
	if err != nil {
		return err
	}
	return runner.run(ctx, task, minimizeOutput(f.run.out))
}

func (f *minimizeFlags) validate() error {
	if err := f.programFlags.validate(); err != nil {
		return err
	}
	changed, local := f.cmd.Flags().Changed, f.server.URL == ""
	switch {
	case local && f.hf == "":
		return errors.New("give the objective's command with --hf, or a server that has workers with --nats")
	case changed("lf-cost") && (!(f.lfCost > 0) || math.IsInf(f.lfCost, 0)):
		return fmt.Errorf("--lf-cost must be positive, not %v", f.lfCost)
	case changed("lf-cost") && local && f.lf == "":
		return errors.New("--lf-cost needs --lf")
	case changed("dim") && f.dim < 1:
		return fmt.Errorf("--dim must be positive, not %d", f.dim)
	case f.retries < 0 || f.retries > maxRetries:
		return fmt.Errorf("--retries must be from 0 to %d, not %d", maxRetries, f.retries)
	case changed("lease") && local:
		return errors.New("--lease needs --nats")
	case time.Duration(f.lease) < cluster.MinLease:
		return fmt.Errorf("--lease must be at least %s", cluster.MinLease)
	}
	return nil
}

func (f *minimizeFlags) domain(a *app) (external.Domain, error) {
	var vectors [3]pointfile.Vector
	for i, name := range []string{"x0", "lower", "upper"} {
		flag := f.cmd.Flags().Lookup(name)
		if !flag.Changed {
			continue
		}
		var err error
		if vectors[i], err = pointfile.Read(flag.Value.String()); err != nil {
			return external.Domain{}, fmt.Errorf("--%s: %w", name, err)
		}
		for _, note := range vectors[i].Notes {
			a.notice(fmt.Sprintf("--%s: %s", name, note))
		}
	}
	domain, err := external.NewDomain(f.dim, vectors[0], vectors[1], vectors[2])
	if err != nil {
		return domain, usageError{err}
	}
	return domain, nil
}
