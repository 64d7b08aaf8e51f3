package main

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/job/option"
	"github.com/bfml/bfml/internal/run/report"
	"github.com/bfml/bfml/optim"
	"github.com/bfml/bfml/prompting"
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
	verbose                 bool
	out                     string
}

// addRunFlags adds the flags, with the problem's defaults where those are not zero.
func addRunFlags(cmd *cobra.Command, defaults optim.Settings) *runFlags {
	return newRunFlags(cmd, defaults).declare()
}

func newRunFlags(cmd *cobra.Command, s optim.Settings) *runFlags {
	s.Seed, s.Subspace, s.Shrink, s.MaxStep = 1, cmp.Or(s.Subspace, 20), cmp.Or(s.Shrink, 0.9), cmp.Or(s.MaxStep, 1)
	s.Backtracks, s.Knots, s.StepScale = cmp.Or(s.Backtracks, 10), cmp.Or(s.Knots, 1), cmp.Or(s.StepScale, optim.Projected)
	return &runFlags{cmd: cmd, settings: s, methods: job.AllMethods(), method: string(cmp.Or(s.Method, optim.BFSSD))}
}

func (f *runFlags) declare() *runFlags {
	flags := f.cmd.Flags()
	flags.SortFlags = false
	option.Add(flags, &f.method, "method", "a comma list of "+job.JoinMethods(optim.Methods())+"; all is auto and the paper's",
		option.Choices(append(optim.Methods(), "all")...))
	job.DeclareBudget(flags, &f.settings)
	f.trials = 1
	option.Add(flags, &f.trials, "trials", "runs of each method, on consecutive seeds", option.Positive)
	flags.StringSliceVar(&f.at, "at", nil, "`costs` to tabulate, such as 100,1000")
	option.Mark(flags, "at", option.MayChange)
	option.Add(flags, &f.json, "json", "print the result as one JSON object", option.Incidental)
	option.Add(flags, &f.verbose, "verbose", "print each stage of auto, with its cost, its gain and why it ended", option.Incidental)
	option.Add(flags, &f.out, "out", "`folder` for the result, trace, journal and report", option.Incidental)
	option.Add(flags, &f.resume, "resume", "continue the run in --out, perhaps with a larger --budget", option.Incidental)
	option.Add(flags, &f.overwrite, "overwrite", "replace the run in --out", option.Incidental)
	job.DeclareTuning(flags, &f.settings)
	flags.VisitAll(func(flag *pflag.Flag) {
		if choices := option.ChoicesOf(flag); choices != nil {
			completeFrom(f.cmd, flag.Name, choices...)
		}
	})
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
	if outside := a.outside; outside != nil {
		options.Notice = outside.notice
		if err = options.HandTo(outside.method, []optim.Method{attacks.Square, attacks.RayS, prompting.Subsets}); err == nil {
			outside.result, err = work(options)
		}
		return err
	}
	result, err := work(options)
	return f.show(a, result, err)
}

func (f *runFlags) options(a *app) (options job.Options, err error) {
	options = job.Options{
		All: job.IsAll(f.method), Trials: f.trials, Out: f.out, Resume: f.resume, Overwrite: f.overwrite,
		Repeat: resumeSettings(f.cmd), Command: rerunCommand(f.cmd), Notice: a.notice, Verbose: f.verbose, Progress: a.stderr,
	}
	if err := option.Check(f.cmd.Flags()); err != nil {
		return options, job.UsageError{Err: err}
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
