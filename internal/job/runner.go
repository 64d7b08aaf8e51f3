package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/report"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// Runner takes a job from its checked options to its saved result. A job may change the plan before Run.
type Runner struct {
	experiment.Plan
	command []string
	notify  func(string)
}

// Output is what a job adds to the common output. Every field is optional.
type Output struct {
	// Compare may evaluate more once every run has ended well, so that they can be compared.
	Compare func(context.Context, *results.Document) error
	// Summarize completes the document before anything is printed or saved.
	Summarize func(*results.Document)
	// Print writes the result for people, in place of [results.Document.Print].
	Print func(io.Writer, *results.Document)
	// Save writes the job's own files into the folder.
	Save func(dir string, document *results.Document) error
	// LineSearchProblem returns a run's problem so that one of its line searches can be
	// drawn. That takes evaluations outside the budget, so it is for in-process objectives.
	LineSearchProblem func(*results.Run) (optim.Problem, error)
}

// Result is what a job has to show, also after an interrupt or a failure.
type Result struct {
	Document *results.Document
	// Saved is the folder that holds the result and the report, or empty.
	Saved string
	print func(io.Writer, *results.Document)
}

// Print writes the result for people.
func (r *Result) Print(w io.Writer) {
	if r.print == nil {
		r.Document.Print(w)
		return
	}
	r.print(w, r.Document)
}

// Open checks the options and locks the folder. Call it before loading anything slow, and Close
// afterwards. Outputs are glob patterns for the job's own files, which are never overwritten unasked.
func Open(options Options, outputs ...string) (*Runner, error) {
	if err := options.Validate(); err != nil {
		return nil, err
	}
	r := &Runner{command: options.Command, notify: options.Notify, Plan: experiment.Plan{
		Methods: slices.Clone(options.Methods), Trials: max(options.Trials, 1), Progress: cmp.Or(options.Progress, io.Discard),
	}}
	// Trials and images give the same notice many times over, and side by side.
	var told sync.Map
	for i := range r.Methods {
		r.Methods[i].Notice = func(message string) {
			if _, again := told.LoadOrStore(message, true); !again {
				options.Notify(message)
			}
		}
		if options.Verbose {
			r.Methods[i].OnStage = func(stage optim.Stage) { options.Notify(results.NewStage(stage).String()) }
		}
	}
	budget := options.Methods[0].Budget
	for _, cost := range options.At {
		if cost > budget {
			options.Notify(fmt.Sprintf("--at %s is left out: it lies beyond the budget of %v", results.CostKey(cost), budget))
			continue
		}
		r.At = append(r.At, cost)
	}
	if options.Out == "" {
		return r, nil
	}
	existing := experiment.Refuse
	if options.Resume {
		existing = experiment.Resume
	} else if options.Overwrite {
		existing = experiment.Overwrite
	}
	var err error
	settings := journal.Header{Settings: options.Repeat, Budget: budget}
	if r.Folder, err = experiment.OpenFolder(options.Out, settings, existing, slices.Concat(report.Files, outputs)); err != nil {
		return nil, err
	}
	return r, nil
}

// Close unlocks the folder.
func (r *Runner) Close() {
	if r.Folder != nil {
		r.Folder.Close()
	}
}

// Run makes the runs and saves what there is, also with an error. The result is nil if no run began.
func (r *Runner) Run(ctx context.Context, task experiment.Task, out Output) (*Result, error) {
	earlier := r.Folder.Earlier()
	document, err := experiment.Run(ctx, r.Plan, r.takingTurns(task))
	if document == nil {
		return nil, err
	}
	document.Command = r.command
	for _, before := range earlier {
		document.KeepLowestObjectives(before)
	}
	if out.Compare != nil && err == nil {
		err = out.Compare(ctx, document)
	}
	if out.Summarize != nil {
		out.Summarize(document)
	}
	result := &Result{Document: document, print: out.Print}
	if r.Folder == nil {
		return result, err
	}
	if slices.ContainsFunc(earlier, document.Behind) {
		r.notify("the results in " + r.Folder.Dir + " have come further than this resume, and stay as they were; what it paid for is in the journal")
		return result, err
	}
	if saveErr := save(ctx, r.Folder.Dir, document, out); saveErr != nil {
		return result, errors.Join(err, saveErr)
	}
	result.Saved = r.Folder.Dir
	return result, err
}

func save(ctx context.Context, dir string, document *results.Document, out Output) error {
	if err := document.Save(dir); err != nil {
		return err
	}
	_ = os.Remove(filepath.Join(dir, results.ProgressFile))
	if out.Save != nil {
		if err := out.Save(dir, document); err != nil {
			return err
		}
	}
	if out.LineSearchProblem != nil && ctx.Err() == nil {
		if err := saveLineSearch(ctx, dir, document, out); err != nil {
			return err
		}
	}
	return report.Write(filepath.Join(dir, report.PageFile), []string{dir}, chart.SVG)
}

func saveLineSearch(ctx context.Context, dir string, document *results.Document, out Output) error {
	for i := range document.Runs {
		run := &document.Runs[i]
		if run.LineSearch == nil {
			continue
		}
		problem, err := out.LineSearchProblem(run)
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
