// Package minimize is the work of bfml minimize: a user's own objectives, from their description to the saved result.
package minimize

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// Problem is a user's problem. With an LF and an LFCost of zero, that cost is measured.
type Problem struct {
	optim.Problem
	// Identity is what a resume must repeat about the objectives.
	Identity string
	// Choices is nil, or has the words of each variable that is one of several. A point holds the word's number, from 0.
	Choices [][]string
	// OutputNames name the objectives' numbers, or are nil.
	OutputNames []string
	// Abscissa, if set, says where each observed value was measured, for drawing the fit.
	Abscissa *results.Abscissa
	// Experiments, if set, divide the observed values, which are then shown apart.
	Experiments []results.Experiment
	// Intervals is the confidence level of a fit's profile intervals and bands, or 0 for none.
	Intervals float64
	// Marks are those of [experiment.Task].
	Marks map[string]string

	// knownIn lists the paths that Known was read from.
	knownIn []string
}

func (p *Problem) constrained() bool {
	return p.Outputs.Constraints+p.Outputs.Equalities+len(p.Linear) > 0
}

func (p *Problem) choicesOf(i int) []string {
	if p.Choices == nil {
		return nil
	}
	return p.Choices[i]
}

func (p *Problem) knownEvals() (count int) {
	for _, known := range p.Known {
		if !known.LF {
			count++
		}
	}
	return count
}

// named reports whether the user gave the variables names.
func (p *Problem) named() bool {
	return slices.ContainsFunc(p.Variables, func(v optim.Variable) bool { return v.Name != "" })
}

// names are the user's, and otherwise x1, x2 and so on.
func (p *Problem) names() []string {
	names := make([]string, len(p.X0))
	for i := range names {
		if names[i] = "x" + strconv.Itoa(i+1); p.Variables != nil {
			names[i] = cmp.Or(p.Variables[i].Name, names[i])
		}
	}
	return names
}

// check refuses a senseless problem before its objectives exist.
func (p *Problem) check() error {
	draft := p.Problem
	draft.HF, draft.LF, draft.LFGradient, draft.LFJacobian = optim.Func(nil), nil, nil, nil
	if err := draft.Validate(); err != nil {
		return job.UsageError{Err: err}
	}
	return nil
}

// suitableMethods refuses a method that cannot take the problem, or drops it if all were asked for.
func (p *Problem) suitableMethods(options job.Options, hasLF bool) ([]optim.Settings, error) {
	var suitable []optim.Settings
	for _, settings := range options.Methods {
		settings.Method = cmp.Or(settings.Method, optim.Auto)
		var err error
		switch info := settings.Method.Info(); {
		case info.Name == "":
			return nil, job.Usagef("there is no method %q; the methods are %s", settings.Method, job.JoinMethods(optim.Methods()))
		case info.NeedsLF && !hasLF:
			err = job.Usagef("--method %s needs --lf; auto and hf-ssd work without one", info.Name)
		case p.constrained() && !info.Constraints:
			err = job.Usagef("--method %s cannot take constraints other than bounds; auto can", info.Name)
		default:
			suitable = append(suitable, settings)
		}
		if err != nil && !options.All {
			return nil, err
		}
	}
	return suitable, nil
}

func hasPrior(v optim.Variable) bool { return v.PriorSD > 0 }

func usesLF(settings optim.Settings) bool { return settings.Method.Info().UsesLF }

// bounds returns both sides in full, with infinities where there are none.
func (p *Problem) bounds() (lower, upper []float64) {
	lower, upper = p.Lower, p.Upper
	if lower == nil {
		lower = slices.Repeat([]float64{math.Inf(-1)}, len(p.X0))
	}
	if upper == nil {
		upper = slices.Repeat([]float64{math.Inf(1)}, len(p.X0))
	}
	return lower, upper
}

// fingerprint covers what files hold, which the flags cannot. A part that is not used adds nothing,
// so that the folders of the first release resume.
func (p *Problem) fingerprint() string {
	lower, upper := p.bounds()
	text := fmt.Sprintf("start and bounds %x, %s", journal.Key(slices.Concat(p.X0, lower, upper)), p.Identity)
	var variables, priors []string
	for i, v := range p.Variables {
		variables = append(variables, fmt.Sprintf("{%s %v %v}", v.Name, v.Log, v.Step))
		if hasPrior(v) {
			priors = append(priors, fmt.Sprint(i, v.Prior, v.PriorSD))
		}
	}
	if slices.ContainsFunc(p.Variables, func(v optim.Variable) bool { return v.Log || v.Step > 0 }) {
		text += fmt.Sprintf(", variables %x", xxhash.Sum64String(fmt.Sprint(variables)))
	}
	if priors != nil {
		text += fmt.Sprintf(", priors %x", xxhash.Sum64String(fmt.Sprint(priors)))
	}
	if p.Choices != nil {
		text += fmt.Sprintf(", choices %x", xxhash.Sum64String(fmt.Sprintf("%q", p.Choices)))
	}
	if p.Known != nil {
		text += fmt.Sprintf(", known evaluations %x", xxhash.Sum64String(fmt.Sprint(p.Known)))
	}
	if o := p.Outputs; o.Observed != nil {
		text += fmt.Sprintf(", observed %x", journal.Key(slices.Concat(o.Observed, o.Sigma)))
	}
	return text
}

func (p *Problem) describe() results.Problem {
	o := p.Outputs
	own := &results.MinimizeProblem{
		Maximize: p.Maximize, OutputNames: p.OutputNames, Combine: o.Combine, Observed: o.Observed, Sigma: results.Numbers(o.Sigma), Abscissa: p.Abscissa, Experiments: p.Experiments,
		Constraints: o.Constraints, Equalities: o.Equalities, Linear: len(p.Linear), Choices: p.Choices, KnownEvals: p.knownEvals(),
	}
	if p.named() {
		own.Variables = p.names()
	}
	if o.Loss != "" && o.Loss != optim.Linear {
		own.Loss, own.LossScale = o.Loss, cmp.Or(o.LossScale, 1)
	}
	if slices.ContainsFunc(p.Variables, hasPrior) {
		own.Priors = map[string][2]float64{}
		for i, name := range p.names() {
			if v := p.Variables[i]; hasPrior(v) {
				own.Priors[name] = [2]float64{v.Prior, v.PriorSD}
			}
		}
	}
	if o.Observed != nil || o.Sigma != nil {
		own.Combine = cmp.Or(o.Combine, optim.Squares)
	}
	if p.constrained() {
		own.Tolerance = cmp.Or(o.Tolerance, DefaultTolerance)
	}
	return results.Problem{Name: "minimize", Dim: len(p.X0), LFCost: p.LFCost, MinimizeProblem: own}
}
