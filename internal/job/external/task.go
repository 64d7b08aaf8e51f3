package external

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/journal"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// UsesLF reports whether a method has any use for an LF objective.
func UsesLF(settings optim.Settings) bool {
	return settings.Method == optim.Auto || settings.Method == optim.BFSSD
}

// Task returns the problem for a plan. With an lfCost of zero, and a method that needs it,
// it first measures that.
func (o *Objectives) Task(ctx context.Context, plan experiment.Plan, domain Domain, lfCost float64) (experiment.Task, error) {
	problem := optim.Problem{HF: o.HF, X0: domain.X0, Lower: finiteOrNil(domain.Lower), Upper: finiteOrNil(domain.Upper)}
	task := experiment.Task{
		Problem: results.Problem{Name: "minimize", Dim: len(domain.X0), MinimizeProblem: &results.MinimizeProblem{}},
		// The programs share the workers, so nothing is gained by running side by side.
		Serial:      true,
		Fingerprint: fmt.Sprintf("start and bounds %x, HF %s, LF %s", journal.Key(slices.Concat(domain.X0, domain.Lower, domain.Upper)), o.programs.HF, o.programs.LF),
	}
	var unpaid *measurement
	if o.LF != nil && slices.ContainsFunc(plan.Methods, UsesLF) {
		if lfCost == 0 {
			var err error
			if unpaid, err = o.measureFor(ctx, plan, domain, task.Fingerprint); err != nil {
				return task, err
			}
			lfCost = unpaid.ratio()
			task.Problem.Measured = &results.MeasuredCost{
				HFSeconds: typicalSeconds(unpaid.hf), LFSeconds: typicalSeconds(unpaid.lf), HFEvals: len(unpaid.hf), LFEvals: len(unpaid.lf),
			}
		}
		problem.LF, problem.LFCost = o.LF, lfCost
	}
	task.Problem.LFCost = lfCost
	task.Run = func(ctx context.Context, job experiment.Job) (results.Run, error) {
		minimize := experiment.Minimize
		if unpaid != nil {
			minimize, unpaid = unpaid.minimizeAndPay, nil
		}
		run, err := minimize(ctx, problem, job)
		run.MinimizeRun = &results.MinimizeRun{}
		if !math.IsInf(float64(run.Best), 0) {
			run.X = run.Point
		}
		o.report(err != nil && ctx.Err() == nil)
		return run, err
	}
	return task, nil
}

func finiteOrNil(bounds []float64) []float64 {
	if slices.ContainsFunc(bounds, func(bound float64) bool { return !math.IsInf(bound, 0) }) {
		return bounds
	}
	return nil
}

func (o *Objectives) measureFor(ctx context.Context, plan experiment.Plan, domain Domain, fingerprint string) (*measurement, error) {
	budget := plan.Methods[0].Budget
	if budget < MinBudgetToMeasure {
		return nil, fmt.Errorf("measuring the LF cost needs a --budget of at least %d: raise it, or give --lf-cost", MinBudgetToMeasure)
	}
	journalPath := ""
	if plan.Folder != nil {
		if err := plan.Folder.Begin(); err != nil {
			return nil, err
		}
		journalPath = plan.Folder.JournalPath("lf-cost")
	}
	m, err := measure(ctx, o, domain, journalPath, map[string]string{"the input's checksum": fingerprint})
	if err != nil {
		o.report(err != nil && ctx.Err() == nil)
		return nil, err
	}
	notify := o.setup.Notify
	notify(fmt.Sprintf("measured LF cost %g: LF takes %.3g s and HF %.3g s (--lf-cost sets it)", m.ratio(), typicalSeconds(m.lf), typicalSeconds(m.hf)))
	if !hasWarm(m.hf) || !hasWarm(m.lf) {
		notify("those times include the start-up of persistent programs; give --lf-cost if that takes long")
	}
	if m.extraCost()+1 > budget {
		return nil, fmt.Errorf("LF is %g times slower than HF, so measuring it took the whole budget: are --hf and --lf swapped?", m.ratio())
	}
	if m.ratio() >= 1 {
		notify("LF is no faster than HF, so it is unlikely to help")
	}
	return m, nil
}
