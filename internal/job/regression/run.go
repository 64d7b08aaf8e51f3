package regression

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// Run fits the regression with each method.
func Run(ctx context.Context, options job.Options, config Config) (*job.Result, error) {
	runner, err := job.Open(options, coefficientsFile, predictionsFile, results.EigenvaluesFile)
	if err != nil {
		return nil, err
	}
	defer runner.Close()
	notices := cmp.Or(options.Progress, io.Discard)
	if config.Tune {
		return tune(ctx, runner, config, notices)
	}
	study, err := New(ctx, config, notices)
	if err != nil {
		return nil, err
	}
	for i := range runner.Methods {
		settings := &runner.Methods[i]
		if (settings.Method == optim.BFSSD || settings.Method == optim.HFSSD) && !config.KeepMaxStep && settings.StepScale != optim.Unit {
			settings.MaxStep = study.MaxStep(settings.Subspace)
		}
	}
	var summaryErr error
	result, err := runner.Run(ctx, study.Task(), job.Output{
		Summarize: func(document *results.Document) { summaryErr = study.Summarize(ctx, document) },
		Print: func(w io.Writer, document *results.Document) {
			study.PrintData(w)
			document.Print(w)
			study.PrintErrors(w, document)
		},
		Save:              func(dir string, document *results.Document) error { return study.Save(ctx, dir, document) },
		LineSearchProblem: func(run *results.Run) (optim.Problem, error) { return study.Problem(ctx, run.Seed) },
	})
	if err == nil {
		if warning := study.warning(result.Document); warning != "" {
			options.Notify(warning)
		}
	}
	return result, errors.Join(err, summaryErr)
}
