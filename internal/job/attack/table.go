package attack

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/bfml/bfml/attacks"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
)

// Table is rows of numbers in their own units, and the caller's classifier of them.
type Table struct {
	Model string
	// Classify answers for a changed copy of the row at an index.
	Classify func(ctx context.Context, index int, row []float64) ([]float64, error)
	Rows     [][]float64
	Columns  []attacks.Column
	// Labels may be nil.
	Labels   []int
	Settings attacks.Settings
}

// RunTable attacks each row. In the result a row stands where an image would, and the radius is 1.
func RunTable(ctx context.Context, options job.Options, t Table) (*job.Result, error) {
	if !slices.ContainsFunc(t.Columns, func(c attacks.Column) bool { return c.Radius != 0 }) {
		return nil, job.Usagef("every column has a radius of 0, so nothing may change")
	}
	runner, err := job.Open(options, runsFile, successFile)
	if err != nil {
		return nil, err
	}
	defer runner.Close()
	problem := &results.AttackProblem{
		DistillQueries: new(0), Repeats: t.Settings.Repeats, Norm: string(attacks.Linf), Eps: 1, TargetClass: t.Settings.Target, Shape: [3]int{1, 1, len(t.Columns)},
	}
	for _, column := range t.Columns {
		problem.ColumnEps = append(problem.ColumnEps, column.Radius)
	}
	task := experiment.Task{
		Problem:     results.Problem{Name: "attack", Dim: len(t.Columns), Data: results.Name("table"), Model: results.Name(t.Model), AttackProblem: problem},
		Fingerprint: strconv.FormatUint(journal.Key(slices.Concat(t.Rows...)), 16), Serial: true, Run: t.run,
	}
	for index := range t.Rows {
		task.Images = append(task.Images, index)
	}
	summarize := func(document *results.Document) { summarizeRuns(document, []float64{1}) }
	return runner.Run(ctx, task, job.Output{Summarize: summarize, Print: t.print, Save: saveTables})
}

func (t *Table) run(ctx context.Context, trial experiment.Job) (results.Run, error) {
	index, settings := *trial.Image, t.Settings
	settings.Search = trial.Settings
	problem := attacks.RowProblem{Row: t.Rows[index], Columns: t.Columns, Label: attacks.Unlabelled}
	problem.Classify = func(ctx context.Context, row []float64) ([]float64, error) { return t.Classify(ctx, index, row) }
	if t.Labels != nil {
		problem.Label = t.Labels[index]
	}
	start := time.Now()
	result, err := attacks.RunRow(ctx, problem, settings)
	run := storedRun(result.Result, nil)
	run.Seconds = time.Since(start).Seconds()
	for _, value := range result.Row {
		run.Row = append(run.Row, results.Number(value))
	}
	return run, err
}

func (t *Table) print(w io.Writer, document *results.Document) {
	s := document.Summary[0]
	fmt.Fprintf(w, "attack: %d rows of %d columns, model %s, budget %v\n\n", len(t.Rows), len(t.Columns), t.Model, document.Runs[0].Budget)
	fmt.Fprintf(w, "%d of %d rows start misclassified and are not attacked.\n\n", s.Misclassified, s.Runs)
	document.Robustness().Print(w)
	fmt.Fprintln(w, "\nQueries and distances are over the successes. Distances are in units of each column's radius.")
	printVerdict(w, document, "rows", "these radii")
}
