package minimize

import (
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
	option.Add(flags, &in.Variables, "variables", "a table `file` with a row per variable: name, and any of start, lower, upper, scale (linear, log), step", typed...)
	option.Add(flags, &in.Dim, "dim", "number of variables (default: the length of --x0 or the bounds)", option.Positive, option.ShellOnly)
	option.Add(flags, &in.X0, "x0", "starting point: one number for all, a comma list, or a text, CSV or .npy `file` (default 0)", typed...)
	option.Add(flags, &in.Lower, "lower", "lower bounds: one number, a comma list or a `file`", typed...)
	option.Add(flags, &in.Upper, "upper", "upper bounds: one number, a comma list or a `file`", typed...)
	option.Add(flags, &in.OutputNames, "output", "read the values from lines such as NAME = 1.5e-2, for these `names`", typed...)
	option.Add(flags, &p.Maximize, "maximize", "seek the highest value")

	option.Add(flags, (*string)(&outputs.Combine), "combine", "`how` the program's many numbers make the value: squares, abs, max, sum",
		option.Filled, option.Choices(optim.Squares, optim.Abs, optim.Max, optim.Sum))
	option.Add(flags, &in.Observed, "observed", "`file` of measurements to subtract from those numbers, with an optional sigma column", typed...)

	option.Add(flags, &outputs.Constraints, "constraints", "how many numbers follow the objective's, and must be at most 0", option.Keyword("inequalities"))
	option.Add(flags, &outputs.Equalities, "equalities", "how many numbers follow those, and must be 0")
	option.Add(flags, &outputs.Tolerance, "tolerance", "how far a constraint may be missed", option.Positive)

	option.Add(flags, &s.StopAt, "stop-at", "stop at a feasible `value` this good (default: none)", option.MayChange)
	option.Add(flags, &s.Batch, "batch", "let searches try this many points at once, to fill idle workers; it changes the points", option.Positive)
}
