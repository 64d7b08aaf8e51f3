package minimize

import (
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/bfml/bfml/internal/job/option"
	"github.com/bfml/bfml/optim"
)

// DeclareOptions binds minimize's own options to the fields that they set. An option that is added here is a flag,
// a setting of the link and, after `go generate ./internal/link`, a keyword in Python.
func DeclareOptions(flags *pflag.FlagSet, in *Inputs, s *optim.Settings) {
	p, outputs := &in.Problem, &in.Problem.Outputs
	typed := []option.Trait{option.Filled, option.ShellOnly}

	option.Add(flags, &p.LFCost, "lf-cost", "cost of an LF evaluation in HF evaluations (default: measured)", option.Positive)
	option.Add(flags, &in.Variables, "variables", "a table `file` with a row per variable: name, and any of start, lower, upper, scale (linear, log), step, choices (a|b), prior, prior_sd", typed...)
	option.Add(flags, &in.Dim, "dim", "number of variables (default: the length of --x0 or the bounds)", option.Positive, option.ShellOnly)
	option.Add(flags, &in.X0, "x0", "starting point: one number for all, a comma list, or a text, CSV or .npy `file` (default 0)", typed...)
	option.Add(flags, &in.Lower, "lower", "lower bounds: one number, a comma list or a `file`", typed...)
	option.Add(flags, &in.Upper, "upper", "upper bounds: one number, a comma list or a `file`", typed...)
	option.Add(flags, &in.OutputNames, "output", "read the values from lines such as NAME = 1.5e-2, for these `names`", typed...)
	option.Add(flags, &p.Maximize, "maximize", "seek the highest value")
	option.Add(flags, &p.Seeded, "seeded", "end each point with a whole number that decides the objective's noise; {{seed}} in a template")

	option.Add(flags, (*string)(&outputs.Combine), "combine", "`how` the program's many numbers make the value: squares, abs, max, sum",
		option.Filled, option.Choices(optim.Squares, optim.Abs, optim.Max, optim.Sum))
	option.Add(flags, &in.Observed, "observed", "`file` of measurements to subtract from those numbers, with an optional sigma column", typed...)
	option.Add(flags, &in.ObservedColumn, "observed-column", "heading or number of its `column` of measurements; of a list, repeats such as run1,run2 are averaged and others follow each other", typed...)
	option.Add(flags, &in.SigmaColumn, "sigma-column", "heading or number of its `column` of errors, or none", typed...)
	option.Add(flags, &in.Known, "known", "earlier evaluations, which cost nothing: a run's folder or a table at this `path`", option.Filled, option.MayChange)
	option.Add(flags, &in.KnownLF, "known-lf", "the same for the LF, at this `path`", option.Filled, option.MayChange)
	option.Add(flags, &outputs.AbsoluteSigma, "absolute-sigma", "the sigmas, or 1 without them, are the errors and not only weights (default: where there are sigmas)", option.MayChange)
	option.Add(flags, (*string)(&outputs.Loss), "loss", "`how` a fit counts outliers: linear, soft_l1, huber, cauchy, arctan",
		option.Filled, option.Choices(optim.Linear, optim.SoftL1, optim.Huber, optim.Cauchy, optim.Arctan))
	option.Add(flags, &outputs.LossScale, "f-scale", "the residual at which outliers begin (default 1)", option.Positive)
	option.Add(flags, &p.Intervals, "intervals", "give a fit profile intervals and bands at this confidence `level`, such as 0.95", option.Positive, option.MayChange)

	option.Add(flags, &outputs.Constraints, "constraints", "how many numbers follow the objective's, and must be at most 0", option.Keyword("inequalities"))
	option.Add(flags, &outputs.Equalities, "equalities", "how many numbers follow those, and must be 0")
	option.Add(flags, &outputs.Tolerance, "tolerance", "how far a constraint may be missed", option.Positive)

	option.Add(flags, &s.Within, "within", "end a fit within so many standard errors of its optimum, such as 0.2", option.Positive, option.MayChange)
	option.Add(flags, &s.FTol, "ftol", "end once the gain left is under this `share` of the gain so far, such as 1e-3", option.Positive, option.MayChange)
	option.Add(flags, &s.XTol, "xtol", "end once the move left is under this `share` of each variable", option.Positive, option.MayChange)
	option.Add(flags, &s.Restarts, "restarts", "other wells to try after the first minimum (default: as needed, and none with those three)", option.MayChange)
	option.Add(flags, &s.StopAt, "stop-at", "stop at a feasible `value` this good (default: none)", option.MayChange)
	option.Add(flags, &s.Batch, "batch", "let searches try this many points at once, to fill idle workers; it changes the points", option.Positive)

	s.Patience = optim.DefaultPatience
	flags.Var((*patience)(&s.Patience), "outage-wait", "wait this `time` for an objective that fails where it had worked (default: as long as the run has lasted, from 10s to 1h)")
	option.Mark(flags, "outage-wait", option.Incidental)
}

type patience time.Duration

func (p *patience) Set(text string) error {
	duration, err := option.ParseDuration(text)
	*p = patience(duration)
	return err
}

func (p *patience) String() string { return fmt.Sprint(max(time.Duration(*p), 0).Seconds()) }
func (*patience) Type() string     { return "float64" }
