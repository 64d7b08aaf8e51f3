package job

import (
	"github.com/spf13/pflag"

	"github.com/bfml/bfml/internal/job/option"
	"github.com/bfml/bfml/optim"
)

// DeclareBudget binds the options that every run has.
func DeclareBudget(flags *pflag.FlagSet, s *optim.Settings) {
	option.Add(flags, &s.Budget, "budget", "the most to spend on a run, in HF evaluations", option.Positive, option.MayChange)
	option.Add(flags, &s.Seed, "seed", "the first trial's seed")
}

// DeclareTuning binds the options of the paper's methods.
func DeclareTuning(flags *pflag.FlagSet, s *optim.Settings) {
	option.Add(flags, &s.Subspace, "subspace", "random directions per iteration, ℓ", option.Positive)
	option.Add(flags, &s.Shrink, "shrink", "factor on a rejected step, c; gd-ls and cd-ls default to 0.5", option.Positive)
	option.Add(flags, &s.MaxStep, "max-step", "the step that a line search starts from, αmax", option.Positive)
	option.Add(flags, &s.Backtracks, "backtracks", "most times that a step shrinks, M; gd-ls and cd-ls default to 30", option.Positive)
	option.Add(flags, &s.Knots, "knots", "HF evaluations in bf-ssd's surrogate, n", option.Positive)
	option.Add(flags, &s.AdaptiveKnots, "adaptive-knots", "add knots where bf-ssd's surrogate was too optimistic")
	option.Add(flags, (*string)(&s.StepScale), "step-scale", "line search along the projected gradient, or its unit vector: projected, unit",
		option.Choices(optim.Projected, optim.Unit))
	option.Add(flags, &s.Step, "step", "step of the methods without a line search, in place of the paper's", option.Positive)
	option.Add(flags, &s.DifferenceStep, "diff-step", "step of finite differences, in place of one that follows the precision", option.Positive)
	option.Add(flags, &s.CentralDifferences, "central", "use central differences")
}
