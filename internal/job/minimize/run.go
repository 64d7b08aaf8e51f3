package minimize

import (
	"cmp"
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
	if err := problem.checkKnownApart(options.Out); err != nil {
		return nil, job.UsageError{Err: err}
	}
	if !mayHaveLF && problem.knownEvals() < len(problem.Known) {
		return nil, job.Usagef("--known-lf needs --lf")
	}
	if options.Methods, err = problem.suitableMethods(options, mayHaveLF); err != nil {
		return nil, err
	}
	for _, settings := range options.Methods {
		if err := problem.checkFit(settings); err != nil {
			return nil, err
		}
		if settings.Within+settings.FTol+settings.XTol > 0 && slices.Contains(optim.PaperMethods(), settings.Method) {
			options.Notify("the paper's methods do not stop by --within, --ftol or --xtol; auto does")
			break
		}
	}
	if o := problem.Outputs; slices.ContainsFunc(problem.Variables, hasPrior) && !*cmp.Or(o.AbsoluteSigma, new(o.Sigma != nil)) {
		options.Notify("a prior is weighed against the errors, so sigma, or 1 without it, is taken as their size; --absolute-sigma says so")
	}
	return job.Open(options, BestTextFile, BestArrayFile, LogFile, replayedLogFile)
}

// session is the runs of one job.
type session struct {
	Problem
	runner  *job.Runner
	options job.Options
	log     *evaluationLog // nil without a folder
	// unpaid is the timing of the LF, until a run has paid for it.
	unpaid *measurement
	// noisy is set once two runs have had different values at startX.
	noisy      bool
	startX     []float64
	startValue float64
}

func (s *session) run(ctx context.Context) (_ *job.Result, err error) {
	began := time.Now()
	// The objectives share the workers, so nothing is gained by running side by side.
	task := experiment.Task{Serial: true, KeepPoints: true, Fingerprint: s.fingerprint(), Marks: s.Marks, Run: s.runOne}
	if s.LF != nil && !slices.ContainsFunc(s.runner.Methods, usesLF) {
		s.LF, s.LFGradient, s.LFJacobian = nil, nil, nil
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
		Compare:   s.remeasure,
		Summarize: func(document *results.Document) { document.Workers = s.describeWorkers(time.Since(began)) },
		Save: func(dir string, document *results.Document) error {
			err := errors.Join(s.log.close(true), saveBest(dir, document))
			if err == nil {
				savedIn = dir
			}
			return err
		},
		Print: func(w io.Writer, document *results.Document) { printResult(w, document, savedIn) },
	})
	return result, errors.Join(err, s.log.close(false))
}

func (s *session) runOne(ctx context.Context, job experiment.Job) (results.Run, error) {
	settings, minimize := s.log.follow(s.watchForNoise(job.Settings)), optim.Minimize
	if s.unpaid != nil && (usesLF(settings) || s.unpaid.firstRunPays) {
		minimize, s.unpaid = s.unpaid.minimizeAndPay, nil
	}
	start := time.Now()
	result, err := minimize(ctx, s.Problem.Problem, settings)
	var intervals *results.Uncertainty
	if err == nil && s.Intervals > 0 {
		intervals, err = s.addIntervals(ctx, &result, settings)
	}
	run := results.NewMinimizeRun(result, s.describe().MinimizeProblem)
	if run.Fit != nil {
		run.Fit.Uncertainty = intervals
	}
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

func (s *session) describeWorkers(elapsed time.Duration) *results.Workers {
	hf, ok := s.HF.(*program.Objective)
	if !ok {
		return nil
	}
	count, busy := hf.Source.Crew().Load()
	if count < 2 || hf.Rounds() == 0 {
		return nil
	}
	repeats := hf.Repeats()
	if lf, ok := s.LF.(*program.Objective); ok {
		_, lfBusy := lf.Source.Crew().Load()
		busy, repeats = busy+lfBusy, repeats+lf.Repeats()
	}
	return &results.Workers{Count: count, Rounds: hf.Rounds(), Busy: min(busy.Seconds()/elapsed.Seconds()/float64(count), 1), Repeats: repeats}
}

func saveBest(dir string, document *results.Document) error {
	best := document.BestRun()
	if best == nil {
		return nil
	}
	return errors.Join(pointfile.WriteText(filepath.Join(dir, BestTextFile), best.X), pointfile.WriteNPY(filepath.Join(dir, BestArrayFile), best.X))
}
