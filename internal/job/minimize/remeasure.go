package minimize

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// A run's point is measured again with a twentieth of its budget, within these limits.
const leastRepeats, mostRepeats = 4, 30

// remeasure puts noisy runs on one footing. Most methods report their luckiest value, which would beat another's honest mean.
func (s *session) remeasure(ctx context.Context, document *results.Document) error {
	isMean := func(run results.Run) bool { return run.Noise != nil }
	if len(document.Runs) < 2 || !s.noisy && !slices.ContainsFunc(document.Runs, isMean) {
		return nil
	}
	for i := range document.Runs {
		run := &document.Runs[i]
		if isMean(*run) || run.X == nil || run.Infeasible() {
			continue
		}
		repeats := min(max(int(run.Budget/20), leastRepeats), mostRepeats)
		values, err := s.repeat(ctx, run, repeats)
		if err != nil {
			return err
		}
		if document.Problem.RemeasuredEvals += repeats; len(values) < 2 {
			continue
		}
		mean, deviation := stat.MeanStdDev(values, nil)
		run.Noise = &results.Noise{Error: results.Number(stat.StdErr(deviation, float64(len(values)))), Repeats: len(values), Luckiest: run.Best, LuckiestX: run.X}
		if run.Best = results.Number(mean); run.ConstrainedRun != nil {
			run.Value = run.Best
		}
	}
	if count := document.Problem.RemeasuredEvals; count > 0 {
		s.options.Notify(fmt.Sprintf("the objective is noisy, so the runs' points were measured again to compare them: %d evaluations beyond their budgets", count))
	}
	return nil
}

// repeat returns the values of the evaluations at a run's point that succeeded.
func (s *session) repeat(ctx context.Context, run *results.Run, repeats int) (values []float64, err error) {
	problem, made := s.Problem.Problem, 0
	problem.X0, problem.Known, problem.Seeded = run.X, nil, false
	if s.Seeded {
		// Every run's point gets the same seeds, so that luck cancels.
		problem.HF = optim.VectorStreamFunc(func(ctx context.Context, points [][]float64, done func(int, []float64) error) error {
			seeded := make([][]float64, len(points))
			for i, point := range points {
				seeded[i] = append(slices.Clip(point), float64(made+i+1))
			}
			return streamOutputs(ctx, s.HF, seeded, done)
		})
	}
	settings := optim.Settings{Solver: repeater{repeats - 1}, Budget: float64(repeats), Observe: func(e optim.Evaluation) error {
		if made++; !math.IsNaN(e.Value) {
			values = append(values, e.Value)
		}
		return nil
	}}
	if folder := s.runner.Folder; folder != nil {
		settings.Journal, settings.Resume = folder.JournalPath(fmt.Sprintf("again-%s-seed%d-%x", run.Method, run.Seed, journal.Key(run.X))), true
	}
	if _, err = optim.Minimize(ctx, problem, settings); len(values) == 0 && made == repeats {
		return nil, nil
	}
	return values, err
}

// repeater evaluates the start so many times more.
type repeater struct{ times int }

func (repeater) Info() optim.SolverInfo {
	return optim.SolverInfo{Name: "repeats", Revision: 1, Constraints: true}
}

func (r repeater) Solve(e *optim.Evaluator) optim.Verdict {
	x, _ := e.Best()
	e.Answers(optim.High, slices.Repeat([][]float64{x}, r.times))
	return optim.Verdict{}
}

// watchForNoise compares the runs' values at the starting point.
func (s *session) watchForNoise(settings optim.Settings) optim.Settings {
	observe, begun := settings.Observe, false
	settings.Observe = func(e optim.Evaluation) error {
		if !begun && !e.Known && !math.IsNaN(e.Value) {
			if begun = true; s.startX == nil {
				s.startX, s.startValue = slices.Clone(e.X), e.Value
			}
			s.noisy = s.noisy || slices.Equal(e.X, s.startX) && math.Abs(e.Value-s.startValue) > 1e-9*math.Abs(e.Value)
		}
		if observe == nil {
			return nil
		}
		return observe(e)
	}
	return settings
}
