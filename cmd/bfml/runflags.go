package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/optim"
)

// runFlags are the flags of every optimizing command.
type runFlags struct {
	cmd *cobra.Command
	// settings holds the command's defaults and then the user's choices.
	settings optim.Settings
	// methods are those that --method may name, and what "all" means. A command may change them before open.
	methods []optim.Method

	method                  string
	trials                  int
	at                      []string
	json, resume, overwrite bool
	out                     string
}

// addRunFlags adds the flags, with the problem's defaults where those are not zero.
func addRunFlags(cmd *cobra.Command, defaults optim.Settings) *runFlags {
	f := &runFlags{cmd: cmd, settings: defaults, methods: optim.Methods()}
	s, flags := &f.settings, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.method, "method", string(cmp.Or(s.Method, optim.BFSSD)), "a method, a comma list or all: "+joinMethods(f.methods))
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
	completeFrom(cmd, "method", strings.Split(joinMethods(f.methods)+", all", ", ")...)
	completeFrom(cmd, "step-scale", string(optim.Projected), string(optim.Unit))
	return f
}

// completeFrom lets shells complete a flag's value from a fixed list.
func completeFrom(cmd *cobra.Command, flag string, choices ...string) {
	if err := cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)); err != nil {
		panic(err)
	}
}

func joinMethods(methods []optim.Method) string {
	names := make([]string, len(methods))
	for i, method := range methods {
		names[i] = string(method)
	}
	return strings.Join(names, ", ")
}

func (f *runFlags) validate() error {
	// To optim a zero means "the default", which nobody who types it intends.
	for _, name := range []string{"budget", "trials", "subspace", "shrink", "max-step", "backtracks", "knots", "step", "diff-step"} {
		flag := f.cmd.Flags().Lookup(name)
		if value, _ := strconv.ParseFloat(flag.Value.String(), 64); flag.Changed && !(value > 0) {
			return fmt.Errorf("--%s must be positive, not %s", name, flag.Value)
		}
	}
	if (f.resume || f.overwrite) && f.out == "" {
		return errors.New("--resume and --overwrite need --out, the folder of the run")
	}
	if f.resume && f.overwrite {
		return errors.New("--resume and --overwrite exclude each other")
	}
	anyMethod := f.settings
	anyMethod.Method = ""
	return anyMethod.Validate()
}

// methodSettings returns the settings of each method that --method names.
func (f *runFlags) methodSettings() ([]optim.Settings, error) {
	var chosen []optim.Settings
	names := strings.ToLower(strings.TrimSpace(f.method))
	if names == "all" {
		names = joinMethods(f.methods)
	}
	for name := range strings.SplitSeq(names, ",") {
		s := f.settings
		s.Method = optim.Method(strings.TrimSpace(name))
		if !slices.Contains(f.methods, s.Method) {
			return nil, fmt.Errorf("--method %q is not one of %s, all", s.Method, joinMethods(f.methods))
		}
		if s.Method == optim.GDLS || s.Method == optim.CDLS {
			// The problem's defaults are for the subspace methods.
			if !f.cmd.Flags().Changed("shrink") {
				s.Shrink = 0
			}
			if !f.cmd.Flags().Changed("backtracks") {
				s.Backtracks = 0
			}
		}
		if !slices.ContainsFunc(chosen, func(other optim.Settings) bool { return other.Method == s.Method }) {
			chosen = append(chosen, s)
		}
	}
	return chosen, nil
}

// tabulatedCosts returns the costs that --at names, less those that the budget does not reach.
func (f *runFlags) tabulatedCosts(a *app) ([]float64, error) {
	var costs []float64
	for _, text := range f.at {
		cost, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		if err != nil || !(cost >= 1) {
			return nil, fmt.Errorf("--at takes costs of 1 or more, such as 100,1000, not %q", text)
		}
		if cost > f.settings.Budget {
			a.notice(fmt.Sprintf("--at %s is left out: it lies beyond the budget of %v", text, f.settings.Budget))
			continue
		}
		costs = append(costs, cost)
	}
	return costs, nil
}
