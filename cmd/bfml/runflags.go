package main

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/report"
	"github.com/bfml/bfml/optim"
)

// runFlags are the flags of every optimizing command.
type runFlags struct {
	cmd *cobra.Command
	// settings holds the command's defaults and then the user's choices.
	settings optim.Settings
	// methods are what "all" means, and may be named beside those of optim. A command may change them before it runs.
	methods []optim.Method

	method                  string
	trials                  int
	at                      []string
	json, resume, overwrite bool
	out                     string
}

// addRunFlags adds the flags, with the problem's defaults where those are not zero.
func addRunFlags(cmd *cobra.Command, defaults optim.Settings) *runFlags {
	f := &runFlags{cmd: cmd, settings: defaults, methods: job.AllMethods()}
	s, flags := &f.settings, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.method, "method", string(cmp.Or(s.Method, optim.BFSSD)), "a comma list of "+job.JoinMethods(optim.Methods())+"; all is auto and the paper's")
	flags.Float64Var(&s.Budget, "budget", s.Budget, "the most to spend on a run, in HF evaluations")
	flags.Uint64Var(&s.Seed, "seed", 1, "the first trial's seed")
	flags.IntVar(&f.trials, "trials", 1, "runs of each method, on consecutive seeds")
	flags.StringSliceVar(&f.at, "at", nil, "`costs` to tabulate, such as 100,1000")
	flags.BoolVar(&f.json, "json", false, "print the result as one JSON object")
	flags.StringVar(&f.out, "out", "", "`folder` for the result, trace, journal and report")
	flags.BoolVar(&f.resume, "resume", false, "continue the run in --out, perhaps with a larger --budget")
	flags.BoolVar(&f.overwrite, "overwrite", false, "replace the run in --out")

	flags.IntVar(&s.Subspace, "subspace", cmp.Or(s.Subspace, 20), "random directions per iteration, ℓ")
	flags.Float64Var(&s.Shrink, "shrink", cmp.Or(s.Shrink, 0.9), "factor on a rejected step, c; gd-ls and cd-ls default to 0.5")
	flags.Float64Var(&s.MaxStep, "max-step", cmp.Or(s.MaxStep, 1), "the step that a line search starts from, αmax")
	flags.IntVar(&s.Backtracks, "backtracks", cmp.Or(s.Backtracks, 10), "most times that a step shrinks, M; gd-ls and cd-ls default to 30")
	flags.IntVar(&s.Knots, "knots", cmp.Or(s.Knots, 1), "HF evaluations in bf-ssd's surrogate, n")
	flags.BoolVar(&s.AdaptiveKnots, "adaptive-knots", s.AdaptiveKnots, "add knots where bf-ssd's surrogate was too optimistic")
	flags.StringVar((*string)(&s.StepScale), "step-scale", string(cmp.Or(s.StepScale, optim.Projected)), "line search along the projected gradient, or its unit vector: projected, unit")
	flags.Float64Var(&s.Step, "step", s.Step, "step of the methods without a line search, in place of the paper's")
	flags.Float64Var(&s.DifferenceStep, "diff-step", s.DifferenceStep, "step of finite differences, in place of one that follows the precision")
	flags.BoolVar(&s.CentralDifferences, "central", s.CentralDifferences, "use central differences")

	markIncidental(flags, "json", "out", "resume", "overwrite")
	completeFrom(cmd, "method", strings.Split(job.JoinMethods(optim.Methods())+", all", ", ")...)
	completeFrom(cmd, "step-scale", string(optim.Projected), string(optim.Unit))
	return f
}

// completeFrom lets shells complete a flag's value from a fixed list.
func completeFrom(cmd *cobra.Command, flag string, choices ...string) {
	if err := cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)); err != nil {
		panic(err)
	}
}

// run gives a job its options, and shows its result, also after an interrupt or a failure.
func (f *runFlags) run(a *app, work func(job.Options) (*job.Result, error)) error {
	options, err := f.options(a)
	if err != nil {
		return err
	}
	result, err := work(options)
	return f.show(a, result, err)
}

func (f *runFlags) options(a *app) (options job.Options, err error) {
	options = job.Options{
		All: job.IsAll(f.method), Trials: f.trials, Out: f.out, Resume: f.resume, Overwrite: f.overwrite,
		Repeat: resumeSettings(f.cmd), Command: rerunCommand(f.cmd), Notice: a.notice, Progress: a.stderr,
	}
	if err := checkPositive(f.cmd, "budget", "trials", "subspace", "shrink", "max-step", "backtracks", "knots", "step", "diff-step"); err != nil {
		return options, err
	}
	for _, text := range f.at {
		cost, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		if err != nil || !(cost >= 1) {
			return options, job.Usagef("--at takes costs of 1 or more, such as 100,1000, not %q", text)
		}
		options.At = append(options.At, cost)
	}
	if options.Methods, err = job.Methods(f.method, f.settings, f.methods); err != nil {
		return options, err
	}
	for i := range options.Methods {
		// The flags' defaults are for the subspace methods.
		if s := &options.Methods[i]; s.Method == optim.GDLS || s.Method == optim.CDLS {
			if !f.cmd.Flags().Changed("shrink") {
				s.Shrink = 0
			}
			if !f.cmd.Flags().Changed("backtracks") {
				s.Backtracks = 0
			}
		}
	}
	return options, options.Validate()
}

// checkPositive refuses a typed zero, which to a job would mean "the default".
func checkPositive(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		flag := cmd.Flags().Lookup(name)
		if value, _ := strconv.ParseFloat(flag.Value.String(), 64); flag.Changed && !(value > 0) {
			return job.Usagef("--%s must be positive, not %s", name, flag.Value)
		}
	}
	return nil
}

func (f *runFlags) show(a *app, result *job.Result, err error) error {
	if result == nil {
		return err
	}
	if f.json {
		err = errors.Join(err, result.Document.WriteJSON(a.stdout))
	} else {
		result.Print(a.stdout)
	}
	if result.Saved != "" {
		hint := ""
		if err != nil {
			hint = "; add --resume to continue"
		}
		a.notice("Saved in " + result.Saved + ", with " + report.PageFile + hint)
	}
	return err
}
