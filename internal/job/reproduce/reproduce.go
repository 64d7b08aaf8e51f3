// Package reproduce reruns the paper's experiments and sets the results beside its tables.
package reproduce

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/report"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

const (
	// PaperTrials is the number of runs behind each of the paper's figures.
	PaperTrials = 10
	quickTrials = 2
	tablesFile  = "tables.json"
)

// Options say what to rerun, and how.
type Options struct {
	// Only lists some of Experiments. Empty means all.
	Only []string
	// Trials is the number of runs behind each figure. Zero means the paper's, or two if Quick.
	Trials int
	// Quick keeps the prompt experiment on the small built-in model.
	Quick bool
	// California is a copy of that table, in place of the cached one.
	California string
	// Out is the folder for every run, the tables and a report. Without one nothing is written.
	Out string
	// Run runs a bfml command line, and saves it in the folder unless that is empty.
	Run func(ctx context.Context, folder string, args []string) (*results.Document, error)
	// Finished receives each table as soon as it is complete.
	Finished func(Table)

	folders []string
}

// Table is one of the paper's tables, with our figures.
type Table struct {
	Experiment string   `json:"experiment"`
	Title      string   `json:"title"`
	Trials     int      `json:"trials"`
	StandIns   []string `json:"stand_ins,omitempty"`
	// Cells go column by column.
	Cells []Cell `json:"cells"`
}

// Cell has the mean of our runs, and the paper's figure where it gives one.
type Cell struct {
	Method string         `json:"method"`
	Column string         `json:"column"`
	Ours   results.Number `json:"ours"`
	Paper  *float64       `json:"paper"`
}

// Tables is tables.json.
type Tables struct {
	Format int     `json:"format"`
	Tables []Table `json:"tables"`
}

// WriteJSON writes the tables as one object.
func (t Tables) WriteJSON(w io.Writer) error { return json.NewEncoder(w).Encode(t) }

// All fills every table, and saves them.
func (o Options) All(ctx context.Context) (Tables, error) {
	all, page := Tables{Format: results.Format}, filepath.Join(o.Out, report.PageFile)
	if o.Trials == 0 && o.Quick {
		o.Trials = quickTrials
	} else if o.Trials == 0 {
		o.Trials = PaperTrials
	}
	if o.Out != "" {
		if err := report.CheckReplaceable(page); err != nil {
			return all, err
		}
	}
	for _, s := range o.studies() {
		if len(o.Only) > 0 && !slices.Contains(o.Only, s.experiment) {
			continue
		}
		table, err := o.fill(ctx, s)
		if err != nil {
			return all, err
		}
		all.Tables = append(all.Tables, table)
		o.Finished(table)
	}
	if o.Out == "" {
		return all, nil
	}
	if err := atomicfile.Write(filepath.Join(o.Out, tablesFile), all.WriteJSON); err != nil {
		return all, err
	}
	return all, report.Write(page, o.folders, chart.SVG)
}

func (o *Options) fill(ctx context.Context, s study) (Table, error) {
	table := Table{Experiment: s.experiment, Title: s.title, Trials: o.Trials}
	var methods []string
	for _, row := range s.rows {
		methods = append(methods, row.method)
	}
	var document *results.Document
	for i, col := range s.columns {
		if i == 0 || col.folder != s.columns[i-1].folder {
			var err error
			args := slices.Concat(col.args, []string{"--method", strings.Join(methods, ","), "--trials", strconv.Itoa(o.Trials)})
			folder := ""
			if o.Out != "" {
				folder = filepath.Join(o.Out, col.folder)
				o.folders = append(o.folders, folder)
			}
			if document, err = o.Run(ctx, folder, args); err != nil {
				return table, err
			}
			table.StandIns = document.Problem.StandIns
		}
		for r, group := range document.ByMethod() {
			cell := Cell{Method: group.Method, Column: col.heading, Ours: results.Number(stat.Mean(group.Values(col.figure), nil))}
			if paper := s.rows[r].values; paper != nil {
				cell.Paper = &paper[i]
			}
			table.Cells = append(table.Cells, cell)
		}
	}
	return table, nil
}

// Print writes the table with its longer side running down the page.
func (t Table) Print(w io.Writer) {
	fmt.Fprintf(w, "%s\nOurs, mean of %d (the paper's)\n\n", t.Title, t.Trials)
	var columns, methods []string
	text := map[[2]string]string{}
	for _, cell := range t.Cells {
		if !slices.Contains(columns, cell.Column) {
			columns = append(columns, cell.Column)
		}
		if !slices.Contains(methods, cell.Method) {
			methods = append(methods, cell.Method)
		}
		figure := fmt.Sprintf("%.4g", float64(cell.Ours))
		if cell.Paper != nil {
			figure += fmt.Sprintf(" (%.4g)", *cell.Paper)
		}
		text[[2]string{cell.Method, cell.Column}], text[[2]string{cell.Column, cell.Method}] = figure, figure
	}
	down, across := methods, columns
	if len(columns) > len(methods) {
		down, across = columns, methods
	}
	out := results.Table{Header: append([]string{""}, across...)}
	for _, first := range down {
		row := []string{first}
		for _, second := range across {
			row = append(row, text[[2]string{first, second}])
		}
		out.Rows = append(out.Rows, row)
	}
	out.Print(w)
	for _, standIn := range t.StandIns {
		fmt.Fprintln(w, standIn)
	}
	if t.StandIns != nil {
		fmt.Fprintln(w, "With a stand-in, our figures cannot be compared with the paper's.")
	}
	fmt.Fprintln(w)
}
