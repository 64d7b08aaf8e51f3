// Package regression is the work of bfml krr: from a table to an experiment, and on to errors and saved files.
package regression

import (
	"cmp"
	"context"
	"io"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/krr"
	"github.com/bfml/bfml/optim"
)

// The paper's problem.
const (
	DefaultRows      = 1000
	DefaultLandmarks = 10
	DefaultLambda    = 0.001
	paperGamma       = 1.0 / 8
)

// Config is what the user chose. A zero field takes its default.
type Config struct {
	Data            string
	Table           datasets.TableOptions
	Rows, Landmarks int
	Gamma, Lambda   float64
	Standardize     *bool
	// Tune chooses the widths and λ, and Shuffle draws the training rows at random.
	Tune, Shuffle bool
	// KeepMaxStep leaves the methods' largest step as it is, in place of one that follows the kernel.
	KeepMaxStep bool
}

// Study is the paper's experiment: a regression with given settings, solved as a black box.
type Study struct {
	split
	regression   *krr.Regression
	landmarks    int
	standardized bool
	lipschitz    float64
	// predictions has every row's, for the exact solution and then for each run. Summarize sets it.
	predictions [][]float64
}

// New reads the table, tells notices what was skipped or assumed, and solves the regression exactly.
func New(ctx context.Context, config Config, notices io.Writer) (*Study, error) {
	data, err := openSplit(ctx, config, DefaultRows, notices)
	if err != nil {
		return nil, err
	}
	s := &Study{split: data, standardized: !data.IsCalifornia && !data.generated}
	if s.landmarks = cmp.Or(config.Landmarks, min(DefaultLandmarks, s.rows)); s.landmarks > s.rows {
		return nil, job.Usagef("--nystrom %d is more than the %d training rows", s.landmarks, s.rows)
	}
	if config.Standardize != nil {
		s.standardized = *config.Standardize
	}
	meter := progress.New(notices, "exact solution", 1)
	defer meter.Close()
	s.regression, err = krr.New(ctx, s.Features[:s.rows], s.Targets[:s.rows], krr.Options{
		Gamma: config.Gamma, Lambda: config.Lambda, Standardize: s.standardized,
		Progress: func(fraction float64) { meter.Set(fraction, "") },
	})
	if err != nil {
		return nil, err
	}
	// This also finds too many landmarks for the memory before any run starts.
	problem, err := s.Problem(ctx, 0)
	s.lipschitz = problem.Lipschitz
	return s, err
}

// Problem is the problem of the trial with this seed.
func (s *Study) Problem(ctx context.Context, seed uint64) (optim.Problem, error) {
	return s.regression.Problem(ctx, s.landmarks, seed)
}

// MaxStep is the step that the narrow search of bf-ssd and hf-ssd should start from. The paper's 1
// suits its own nearly diagonal kernel matrix, and diverges on most others.
func (s *Study) MaxStep(subspace int) float64 {
	r := s.regression
	if s.IsCalifornia && !s.standardized && r.Gamma() == paperGamma && r.Lambda() == DefaultLambda {
		return 1
	}
	// A gradient projected on a random subspace keeps ℓ/D of its own curvature, at most L,
	// and has the mean curvature 2(1 + λ) otherwise. Steps below 2/curvature go downhill;
	// three quarters of that leaves room for the scatter between subspaces.
	share := min(1, float64(subspace)/float64(s.rows))
	return 1.5 / (share*s.lipschitz + (1-share)*2*(1+r.Lambda()))
}

// Task describes the experiment.
func (s *Study) Task() experiment.Task {
	problem := s.describe()
	problem.Dim, problem.LFCost, problem.Optimum = s.rows, float64(s.landmarks)/float64(s.rows), new(s.regression.Optimum())
	problem.Gamma, problem.Lambda, problem.Landmarks, problem.Standardized = s.regression.Gamma(), s.regression.Lambda(), s.landmarks, s.standardized
	if s.standardized {
		features, target := s.regression.Scales()
		for _, scale := range append(features, target) {
			problem.Means, problem.Deviations = append(problem.Means, scale.Mean), append(problem.Deviations, scale.Deviation)
		}
	}
	return experiment.Task{
		Problem:     problem,
		Fingerprint: s.fingerprint(s.standardized),
		Run: func(ctx context.Context, job experiment.Job) (results.Run, error) {
			problem, err := s.Problem(ctx, job.Settings.Seed)
			if err != nil {
				return results.Run{}, err
			}
			return experiment.Minimize(ctx, problem, job)
		},
	}
}

// coefficients returns the exact solution's and then each run's.
func (s *Study) coefficients(document *results.Document) [][]float64 {
	sets := [][]float64{s.regression.Solution()}
	for i := range document.Runs {
		point := document.Runs[i].Point
		if point == nil { // the run ended before its first evaluation
			point = make([]float64, s.rows)
		}
		sets = append(sets, point)
	}
	return sets
}

// Summarize adds the errors of each run's predictions, and those to compare them with.
func (s *Study) Summarize(ctx context.Context, document *results.Document) error {
	var err error
	// An interrupted experiment is still reported.
	if s.predictions, err = s.regression.Predict(context.WithoutCancel(ctx), s.Features, s.coefficients(document)...); err != nil {
		return err
	}
	document.Problem.Exact = s.errorsOf(s.predictions[0])
	document.Problem.TrainingMean = s.errorsOfMean()
	for i := range document.Runs {
		document.Runs[i].KRRRun = new(s.errorsOf(s.predictions[i+1]))
	}
	return nil
}
