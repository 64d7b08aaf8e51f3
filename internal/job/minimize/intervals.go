package minimize

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/run/uncertainty"
	"github.com/bfml/bfml/optim"
)

// checkFit refuses the options of a fit where there is none, before anything is paid for.
func (p *Problem) checkFit(settings optim.Settings) error {
	described, o := p.describe(), p.Outputs
	isFit := described.Combine == optim.Squares && !p.Maximize
	experimental := 0
	for _, e := range p.Experiments {
		experimental += max(e.Count, 0)
	}
	switch {
	case !isFit && (settings.Within > 0 || p.Intervals > 0 || o.AbsoluteSigma != nil):
		return job.Usagef("--within, --intervals and --absolute-sigma are for a fit of squares: give --observed or --combine squares. Any run takes --ftol")
	case o.LossScale > 0 && described.Loss == "":
		return job.Usagef("--f-scale needs a --loss other than linear")
	case p.Experiments != nil && experimental != len(o.Observed):
		return job.Usagef("the experiments have %d values, and %d are observed", experimental, len(o.Observed))
	case p.Intervals == 0:
		return nil
	case p.Intervals >= 1:
		return job.Usagef("--intervals takes a confidence level below 1, such as 0.95, not %v", p.Intervals)
	case p.constrained():
		return job.Usagef("--intervals cannot take constraints other than bounds")
	case len(p.X0) > uncertainty.MaxVariables:
		return job.Usagef("--intervals takes at most %d variables, not %d", uncertainty.MaxVariables, len(p.X0))
	}
	return nil
}

// addIntervals spends what the fit left of its budget, and enters that into the result as its last stage.
func (s *session) addIntervals(ctx context.Context, result *optim.Result, settings optim.Settings) (*results.Uncertainty, error) {
	before, observe := result.Cost, settings.Observe
	if settings.Budget -= before; settings.Journal != "" {
		// Another fit or level asks for other points.
		key := journal.Key(slices.Concat(result.X, []float64{s.Intervals, before}))
		settings.Journal = fmt.Sprintf("%s-intervals-%x.journal", strings.TrimSuffix(settings.Journal, ".journal"), key)
	}
	if observe != nil {
		settings.Observe = func(e optim.Evaluation) error {
			e.Cost += before
			return observe(e)
		}
	}
	found, err := uncertainty.Estimate(ctx, s.Problem.Problem, *result, s.Intervals, settings)
	result.Cost += found.Cost
	result.HFEvals += found.HFEvals
	result.LFEvals += found.LFEvals
	result.FailedEvals += found.FailedEvals
	stage := optim.Stage{Name: "intervals", Cost: found.Cost, End: "found"}
	if !found.Reliable {
		stage.End = "not confirmed"
	}
	if result.Stages = append(result.Stages, stage); settings.OnStage != nil {
		settings.OnStage(stage)
	}
	return results.NewUncertainty(found, s.Intervals), err
}
