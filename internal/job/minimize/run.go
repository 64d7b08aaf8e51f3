package minimize

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"time"

	"github.com/bfml/bfml/internal/format/pointfile"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// The files that minimize adds to a folder.
const (
	BestTextFile  = "best.txt"
	BestArrayFile = "best.npy"
	LogFile       = "evaluations.csv"
)

// Run minimizes the problem with each method. An objective that is a [program.Objective] has its
// retries and its last failure reported, and is timed without its start-up.
func Run(ctx context.Context, options job.Options, problem Problem) (*job.Result, error) {
	runner, err := open(options, &problem, problem.LF != nil)
	if err != nil {
		return nil, err
	}
	defer runner.Close()
	return (&session{Problem: problem, runner: runner, options: options}).run(ctx)
}

// open makes every check that costs nothing, and locks the folder.
func open(options job.Options, problem *Problem, mayHaveLF bool) (_ *job.Runner, err error) {
	if err := problem.check(); err != nil {
		return nil, err
	}
	if options.Methods, err = problem.suitableMethods(options, mayHaveLF); err != nil {
		return nil, err
	}
	return job.Open(options, BestTextFile, BestArrayFile, LogFile)
}

// session is the runs of one job.
type session struct {
	Problem
	runner  *job.Runner
	options job.Options
	log     *evaluationLog // nil without a folder
	// unpaid is the timing of the LF, until a run has paid for it.
	unpaid *measurement
}

func (s *session) run(ctx context.Context) (_ *job.Result, err error) {
	// The objectives share the workers, so nothing is gained by running side by side.
	task := experiment.Task{Serial: true, KeepPoints: true, Fingerprint: s.fingerprint(), Run: s.runOne}
	if s.LF != nil && !slices.ContainsFunc(s.runner.Methods, usesLF) {
		s.LF, s.LFGradient = nil, nil
	}
	if s.LF != nil && s.LFCost == 0 {
		if s.unpaid, err = s.measure(ctx, task.Fingerprint); err != nil {
			s.reportFailures(ctx.Err() == nil)
			return nil, err
		}
		s.LFCost = s.unpaid.ratio()
	}
	if task.Problem = s.describe(); s.unpaid != nil {
		task.Problem.Measured = s.unpaid.describe()
	}
	if s.runner.Folder != nil {
		s.log = newEvaluationLog(s.runner.Folder.Dir, &s.Problem, len(s.runner.Methods)*s.runner.Trials > 1, s.options.Notify)
	}
	savedIn := ""
	result, err := s.runner.Run(ctx, task, job.Output{
		Save: func(dir string, document *results.Document) error {
			err := errors.Join(s.log.close(), saveBest(dir, document))
			if err == nil {
				savedIn = dir
			}
			return err
		},
		Print: func(w io.Writer, document *results.Document) { printResult(w, document, savedIn) },
	})
	return result, errors.Join(err, s.log.close())
}

func (s *session) runOne(ctx context.Context, job experiment.Job) (results.Run, error) {
	settings, minimize := s.log.follow(job.Settings), optim.Minimize
	if s.unpaid != nil && (usesLF(settings) || s.unpaid.firstRunPays) {
		minimize, s.unpaid = s.unpaid.minimizeAndPay, nil
	}
	start := time.Now()
	result, err := minimize(ctx, s.Problem.Problem, settings)
	run := results.NewMinimizeRun(result, s.describe().MinimizeProblem)
	run.Seconds = time.Since(start).Seconds()
	s.reportFailures(err != nil && ctx.Err() == nil)
	return run, err
}

// reportFailures tells the user what the result will not: the retries, and the failure behind an error.
func (s *session) reportFailures(runFailed bool) {
	for _, objective := range []optim.Objective{s.HF, s.LF} {
		if objective, ok := objective.(*program.Objective); ok {
			objective.Report(runFailed)
		}
	}
}

func saveBest(dir string, document *results.Document) error {
	best := document.BestRun()
	if best == nil {
		return nil
	}
	return errors.Join(pointfile.WriteText(filepath.Join(dir, BestTextFile), best.X), pointfile.WriteNPY(filepath.Join(dir, BestArrayFile), best.X))
}
