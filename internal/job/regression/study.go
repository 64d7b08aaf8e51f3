// Package regression is the work of bfml krr: from a table to an experiment, and on to errors and saved files.
package regression

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/memlimit"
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
	// KeepMaxStep leaves the methods' largest step as it is, in place of one that follows the kernel.
	KeepMaxStep bool
}

// Study is a regression on a table's first rows, with the others held out.
type Study struct {
	source
	regression      *krr.Regression
	rows, landmarks int
	standardized    bool
	lipschitz       float64
	// predictions has every row's, for the exact solution and then for each run. Summarize sets it.
	predictions [][]float64
}

// New reads the table, tells notices what was skipped or assumed, and solves the regression exactly.
func New(ctx context.Context, config Config, notices io.Writer) (*Study, error) {
	source, err := openSource(ctx, config.Data, config.Table, notices)
	if err != nil {
		return nil, err
	}
	for _, note := range source.Notes {
		fmt.Fprintf(notices, "%s: %s\n", source.name, note)
	}
	s := &Study{source: source, standardized: !source.IsCalifornia && !source.generated}
	s.rows = cmp.Or(config.Rows, min(DefaultRows, len(s.Targets)))
	s.landmarks = cmp.Or(config.Landmarks, min(DefaultLandmarks, s.rows))
	switch {
	case s.rows > len(s.Targets):
		return nil, job.Usagef("--rows %d is more than the %d usable rows of %s%s", s.rows, len(s.Targets), s.name, memoryRemark(s.rows))
	case s.landmarks > s.rows:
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

// memoryRemark warns that finding more rows would not help.
func memoryRemark(rows int) string {
	if err := memlimit.Check("; a full matrix of that many", 8*float64(rows)*float64(rows)); err != nil {
		return err.Error()
	}
	return ""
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
	details := &results.KRRProblem{
		Features: s.FeatureNames, TargetColumn: s.TargetName, TableNotes: s.Notes,
		Gamma: s.regression.Gamma(), Lambda: s.regression.Lambda(), Landmarks: s.landmarks,
		Standardized: s.standardized, HeldOutRows: len(s.Targets) - s.rows,
	}
	if s.standardized {
		features, target := s.regression.Scales()
		for _, scale := range append(features, target) {
			details.Means, details.Deviations = append(details.Means, scale.Mean), append(details.Deviations, scale.Deviation)
		}
	}
	problem := results.Problem{
		Name: "krr", Dim: s.rows, LFCost: float64(s.landmarks) / float64(s.rows),
		Optimum: new(s.regression.Optimum()), Data: results.Name(s.name), KRRProblem: details,
	}
	if s.generated {
		problem.StandIns = []string{standInRemark}
	}
	return experiment.Task{
		Problem:     problem,
		Fingerprint: s.fingerprint(),
		Run: func(ctx context.Context, job experiment.Job) (results.Run, error) {
			problem, err := s.Problem(ctx, job.Settings.Seed)
			if err != nil {
				return results.Run{}, err
			}
			return experiment.Minimize(ctx, problem, job)
		},
	}
}

// fingerprint covers the training numbers, so a re-saved copy of the table still resumes.
func (s *Study) fingerprint() string {
	digest := xxhash.New()
	// The flags cannot tell --standardize=false from no flag, which means true for most tables.
	fmt.Fprint(digest, s.standardized)
	for _, values := range append(slices.Clip(s.Features[:s.rows]), s.Targets[:s.rows]) {
		_ = binary.Write(digest, binary.LittleEndian, values) // a digest takes every write
	}
	return fmt.Sprintf("%016x", digest.Sum64())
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
	mean := stat.Mean(s.Targets[:s.rows], nil)
	document.Problem.Exact = s.errorsOf(s.predictions[0])
	document.Problem.TrainingMean = s.errorsOf(slices.Repeat([]float64{mean}, len(s.Targets)))
	for i := range document.Runs {
		document.Runs[i].KRRRun = new(s.errorsOf(s.predictions[i+1]))
	}
	return nil
}

func (s *Study) errorsOf(predictions []float64) results.KRRRun {
	rmse := func(from, to int) results.Number {
		return results.Number(floats.Distance(predictions[from:to], s.Targets[from:to], 2) / math.Sqrt(float64(to-from)))
	}
	errors := results.KRRRun{TrainingRMSE: rmse(0, s.rows)}
	if s.rows < len(s.Targets) {
		errors.HeldOutRMSE = new(rmse(s.rows, len(s.Targets)))
	}
	return errors
}
