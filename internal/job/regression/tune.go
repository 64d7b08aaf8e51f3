package regression

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/krr"
	"github.com/bfml/bfml/optim"
)

// DefaultTuningBudget is in validations of the exact solution.
const DefaultTuningBudget = 20

// tunedSet heads the tuned model's column in the saved files.
const tunedSet = "tuned"

// tuner chooses the widths and λ, and then fits the model that the best run found.
type tuner struct {
	split
	tuning  *krr.Tuning
	problem optim.Problem
	// These are set by fit.
	model       krr.Model
	predictions []float64
}

func tune(ctx context.Context, runner *job.Runner, config Config, notices io.Writer) (*job.Result, error) {
	data, err := openSplit(ctx, config, math.MaxInt, notices)
	if err != nil {
		return nil, err
	}
	t := &tuner{split: data}
	if t.tuning, err = krr.NewTuning(t.Features[:t.rows], t.Targets[:t.rows]); err != nil {
		return nil, err
	}
	landmarks := cmp.Or(config.Landmarks, t.tuning.Landmarks())
	if t.problem, err = t.tuning.Problem(landmarks, t.FeatureNames); err != nil {
		return nil, job.Usagef("--nystrom: %w", err)
	}
	problem := t.describe()
	problem.Dim, problem.LFCost, problem.Landmarks, problem.Standardized = len(t.problem.X0), t.problem.LFCost, landmarks, true
	task := experiment.Task{
		Problem: problem, Fingerprint: t.fingerprint(true), KeepPoints: true,
		Run: func(ctx context.Context, job experiment.Job) (results.Run, error) {
			return experiment.Minimize(ctx, t.problem, job)
		},
	}
	var fitErr error
	result, err := runner.Run(ctx, task, job.Output{
		Summarize: func(document *results.Document) { fitErr = t.fit(ctx, document) },
		Print:     func(w io.Writer, document *results.Document) { t.print(w, document, runner.Folder) },
		Save:      t.save,
	})
	return result, errors.Join(err, fitErr)
}

// fit adds the final model and its errors to the document.
func (t *tuner) fit(ctx context.Context, document *results.Document) (err error) {
	best := &document.Runs[0]
	for i := range document.Runs {
		if document.Runs[i].Best < best.Best {
			best = &document.Runs[i]
		}
	}
	if best.Stop == optim.StopCancelled || best.Stop == optim.StopError {
		return nil
	}
	if t.model, err = t.tuning.Fit(ctx, best.Point); err != nil {
		return err
	}
	if t.predictions, err = t.model.Predict(ctx, t.Features); err != nil {
		return err
	}
	p := document.Problem.KRRProblem
	p.Gamma, p.Lambda, p.TrainingMean = 1, best.Point[len(best.Point)-1], t.errorsOfMean()
	p.Tuned = &results.TunedKRR{Widths: t.model.Widths, Mean: t.model.Mean, Centers: len(t.model.Centers), ValidationRMSE: best.Best}
	best.KRRRun = new(t.errorsOf(t.predictions))
	return nil
}

func (t *tuner) print(w io.Writer, document *results.Document, folder *experiment.Folder) {
	t.printColumns(w)
	fmt.Fprintf(w, "%d training rows, %d held out; the value is the leave-one-out RMSE\n\n", t.rows, len(t.Targets)-t.rows)
	document.Comparison().Print(w)
	for _, remark := range document.Problem.StandIns {
		fmt.Fprintln(w, remark)
	}
	p := document.Problem.KRRProblem
	if p.Tuned == nil {
		return
	}
	for _, section := range []results.Table{document.KRRWidths(), document.KRRErrors()} {
		fmt.Fprintln(w)
		section.Print(w)
	}
	fmt.Fprintf(w, "\nA prediction of %s is usually off by about %.3g, where its mean is off by %.3g.\n", table.Quote(t.TargetName),
		*cmp.Or(t.errorsOf(t.predictions).HeldOutRMSE, &p.Tuned.ValidationRMSE), stat.PopStdDev(t.Targets, nil))
	if folder == nil {
		fmt.Fprintln(w, "Add --out DIR to save the model for bfml predict.")
		return
	}
	fmt.Fprintf(w, "Apply the model with: bfml predict --model %s --data NEW.csv\n", folder.Dir)
}

func (t *tuner) save(dir string, _ *results.Document) error {
	if t.predictions == nil {
		return nil
	}
	// A center is a training row's own slice.
	lines := map[*float64]int{}
	for row, features := range t.Features[:t.rows] {
		lines[&features[0]] = t.Lines[row]
	}
	var centerLines []int
	for _, center := range t.model.Centers {
		centerLines = append(centerLines, lines[&center[0]])
	}
	sets := []string{tunedSet}
	return errors.Join(
		t.saveCoefficients(dir, centerLines, t.model.Centers, sets, [][]float64{t.model.Coefficients}),
		t.savePredictions(dir, sets, [][]float64{t.predictions}))
}
