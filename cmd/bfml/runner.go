package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/journal"
	"github.com/bfml/bfml/internal/run/report"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// runner takes an optimizing command from its checked flags to its output.
type runner struct {
	experiment.Plan
	app   *app
	flags *runFlags
}

// output is what a command adds to the common output. Every field is optional.
type output struct {
	// summarize completes the document before anything is printed or saved.
	summarize func(*results.Document)
	// print writes the result for people, in place of printComparison.
	print func(io.Writer, *results.Document)
	// save writes the command's own files into the --out folder.
	save func(dir string, document *results.Document) error
	// lineSearchProblem returns a run's problem so that one of its line searches can be
	// drawn. That takes evaluations outside the budget, so it is for in-process objectives.
	lineSearchProblem func(*results.Run) (optim.Problem, error)
}

// open checks the flags and locks the --out folder. Call it before loading
// anything slow, and close afterwards. Outputs are glob patterns for the files
// that the command saves, which are then never overwritten unasked.
func (f *runFlags) open(a *app, outputs ...string) (*runner, error) {
	r := &runner{app: a, flags: f, Plan: experiment.Plan{Trials: f.trials, Progress: a.stderr}}
	err := f.validate()
	if err == nil {
		r.Methods, err = f.methodSettings()
	}
	if err == nil {
		r.At, err = f.tabulatedCosts(a)
	}
	if err != nil {
		return nil, usageError{err}
	}
	if f.out == "" {
		return r, nil
	}
	existing := experiment.Refuse
	if f.resume {
		existing = experiment.Resume
	} else if f.overwrite {
		existing = experiment.Overwrite
	}
	settings := journal.Header{Settings: resumeSettings(f.cmd), Budget: f.settings.Budget}
	if r.Folder, err = experiment.OpenFolder(f.out, settings, existing, slices.Concat(report.Files, outputs)); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *runner) close() {
	if r.Folder != nil {
		r.Folder.Close()
	}
}

// run makes the runs, then prints and saves what there is, also after an interrupt or a failure.
func (r *runner) run(ctx context.Context, task experiment.Task, out output) error {
	document, err := experiment.Run(ctx, r.Plan, task)
	if document == nil {
		return err
	}
	document.Command = rerunCommand(r.flags.cmd)
	if out.summarize != nil {
		out.summarize(document)
	}
	// Saving comes first, since printing into a closed pipe ends the process.
	var saveErr error
	if r.Folder != nil {
		saveErr = r.save(ctx, document, out)
	}
	switch {
	case r.flags.json:
		err = errors.Join(err, document.WriteJSON(r.app.stdout))
	case out.print != nil:
		out.print(r.app.stdout, document)
	default:
		printComparison(r.app.stdout, document)
	}
	if r.Folder != nil && saveErr == nil {
		hint := ""
		if err != nil {
			hint = "; add --resume to continue"
		}
		r.app.notice("Saved in " + r.Folder.Dir + ", with " + report.PageFile + hint)
	}
	return errors.Join(err, saveErr)
}

func (r *runner) save(ctx context.Context, document *results.Document, out output) error {
	dir := r.Folder.Dir
	if err := document.Save(dir); err != nil {
		return err
	}
	if out.save != nil {
		if err := out.save(dir, document); err != nil {
			return err
		}
	}
	if out.lineSearchProblem != nil && ctx.Err() == nil {
		if err := saveLineSearch(ctx, dir, document, out); err != nil {
			return err
		}
	}
	return report.Write(filepath.Join(dir, report.PageFile), []string{dir}, chart.SVG)
}

func saveLineSearch(ctx context.Context, dir string, document *results.Document, out output) error {
	for i := range document.Runs {
		run := &document.Runs[i]
		if run.LineSearch == nil {
			continue
		}
		problem, err := out.lineSearchProblem(run)
		if err != nil {
			return err
		}
		line, err := experiment.SampleLineSearch(ctx, problem, run.LineSearch)
		if err != nil {
			return err
		}
		return results.SaveLineSearch(dir, line)
	}
	return nil
}

// printComparison writes a line about the problem, the table of methods and the remarks on it.
func printComparison(w io.Writer, document *results.Document) {
	p := &document.Problem
	fmt.Fprintf(w, "%s: %d dimensions", p.Name, p.Dim)
	if p.LFCost > 0 {
		fmt.Fprintf(w, ", LF cost %.4g", p.LFCost)
	}
	if p.Optimum != nil {
		fmt.Fprintf(w, ", optimum %.8g", *p.Optimum)
	}
	if runs := len(document.ByMethod()[0].Runs); runs > 1 {
		fmt.Fprintf(w, "; mean ± deviation of %d runs", runs)
	}
	fmt.Fprint(w, "\n\n")
	document.Comparison().Print(w)
	for i, remark := range append(document.Remarks(), p.StandIns...) {
		if i == 0 {
			fmt.Fprintln(w)
		}
		fmt.Fprintln(w, remark)
	}
}
