package main

import (
	"context"
	"io"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// runner serves the commands that have no job package.
type runner struct {
	*job.Runner
	app   *app
	flags *runFlags
}

type output struct {
	summarize         func(*results.Document)
	print             func(io.Writer, *results.Document)
	save              func(dir string, document *results.Document) error
	lineSearchProblem func(*results.Run) (optim.Problem, error)
}

func (f *runFlags) open(a *app, outputs ...string) (*runner, error) {
	options, err := f.options(a)
	if err != nil {
		return nil, err
	}
	r, err := job.Open(options, outputs...)
	return &runner{r, a, f}, err
}

func (r *runner) close() { r.Close() }

func (r *runner) run(ctx context.Context, task experiment.Task, out output) error {
	result, err := r.Run(ctx, task, job.Output{Summarize: out.summarize, Print: out.print, Save: out.save, LineSearchProblem: out.lineSearchProblem})
	return r.flags.show(r.app, result, err)
}

func printComparison(w io.Writer, document *results.Document) { document.Print(w) }
