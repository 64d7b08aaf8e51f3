package regression

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/krr"
)

// Predictions is what bfml predict gives. A row with a missing feature has no prediction.
type Predictions struct {
	Format       int              `json:"format"`
	TargetColumn string           `json:"target_column"`
	Lines        []int            `json:"lines"`
	Predictions  []results.Number `json:"predictions"`
	// RMSE is present where the table has the target too.
	RMSE *results.Number `json:"rmse,omitempty"`
}

// Predict applies the model in a run's folder to each row of a table.
func Predict(ctx context.Context, dir, path string, mark table.Decimal, notice func(string)) (*Predictions, error) {
	model, problem, err := loadModel(dir)
	if err != nil {
		return nil, err
	}
	p := &Predictions{Format: results.Format, TargetColumn: problem.TargetColumn}
	var rows [][]float64
	err = table.WithContent(path, func(content io.Reader) (err error) {
		p.Lines, rows, err = readNamedColumns(content, problem, mark, notice)
		return err
	})
	if err != nil {
		return nil, err
	}
	width := len(problem.Features)
	var complete [][]float64
	var places []int
	for i, row := range rows {
		if !slices.ContainsFunc(row[:width], math.IsNaN) {
			complete, places = append(complete, row[:width]), append(places, i)
		}
	}
	if missing := len(rows) - len(complete); missing > 0 {
		notice(fmt.Sprintf("%d of %d rows lack a feature's value, and get no prediction", missing, len(rows)))
	}
	values, err := model.Predict(ctx, complete)
	if err != nil {
		return nil, err
	}
	p.Predictions = slices.Repeat([]results.Number{results.Number(math.NaN())}, len(rows))
	var predicted, actual []float64
	for i, place := range places {
		p.Predictions[place] = results.Number(values[i])
		if row := rows[place]; len(row) > width && !math.IsNaN(row[width]) {
			predicted, actual = append(predicted, values[i]), append(actual, row[width])
		}
	}
	if actual != nil {
		p.RMSE = new(rmse(predicted, actual))
	}
	return p, nil
}

// loadModel reads a tuned model, or the exact solution of any other run.
func loadModel(dir string) (model krr.Model, _ *results.KRRProblem, _ error) {
	document, err := results.Load(dir)
	if err != nil {
		return model, nil, err
	}
	p := document.Problem.KRRProblem
	if p == nil {
		return model, nil, fmt.Errorf("%s holds a run of %s, and only those of krr have a model", dir, table.Quote(document.Problem.Name))
	}
	width, unit := len(p.Features), 1.0
	switch {
	case p.Tuned != nil:
		model.Widths, model.Mean = p.Tuned.Widths, p.Tuned.Mean
	case p.Gamma == 0:
		return model, nil, fmt.Errorf("the run in %s ended before it had a model: continue it with --resume", dir)
	case !p.Standardized:
		model.Widths = slices.Repeat([]float64{1 / math.Sqrt(p.Gamma)}, width)
	case len(p.Means) == width+1 && len(p.Deviations) == width+1:
		model.Mean, unit = p.Means[width], p.Deviations[width]
		for _, deviation := range p.Deviations[:width] {
			model.Widths = append(model.Widths, deviation/math.Sqrt(p.Gamma))
		}
	}
	if len(model.Widths) != width {
		return model, nil, fmt.Errorf("%s lacks the scale of a feature", filepath.Join(dir, results.ResultFile))
	}
	rows, err := results.LoadNumbers(filepath.Join(dir, coefficientsFile), 1+width+1)
	if err != nil {
		return model, nil, err
	}
	if centers := document.Problem.Dim; p.Tuned == nil && len(rows) != centers || p.Tuned != nil && len(rows) != p.Tuned.Centers {
		return model, nil, fmt.Errorf("%s is damaged: its %d rows are not those of the model", filepath.Join(dir, coefficientsFile), len(rows))
	}
	for _, row := range rows {
		model.Centers, model.Coefficients = append(model.Centers, row[1:][:width]), append(model.Coefficients, unit*row[1+width])
	}
	return model, p, nil
}

// readNamedColumns returns each row's features and then, if the table has it, its target.
func readNamedColumns(content io.Reader, p *results.KRRProblem, mark table.Decimal, notice func(string)) (lines []int, rows [][]float64, _ error) {
	source, err := table.Read(content)
	if err != nil {
		return nil, nil, err
	}
	if err := source.TakeHeaderOverNumbers(); err != nil {
		return nil, nil, err
	}
	var columns []table.NumberColumn
	for _, name := range p.Features {
		index, err := columnNamed(source, name)
		if err != nil {
			return nil, nil, fmt.Errorf("the model needs %s, but %w", table.QuoteAll(p.Features), err)
		}
		columns = append(columns, table.NumberColumn{Index: index, Mark: mark})
	}
	if index, err := columnNamed(source, p.TargetColumn); err == nil {
		columns = append(columns, table.NumberColumn{Index: index, Mark: mark})
	}
	err = source.EachPart(func() error {
		rows = slices.AppendSeq(rows, slices.Chunk(source.ReadBlock(columns), len(columns)))
		for _, row := range source.Rows {
			lines = append(lines, row.Line)
		}
		return nil
	})
	for _, note := range source.Notes {
		notice(note)
	}
	for _, column := range columns[:len(p.Features)] {
		if err == nil {
			err = column.Err
		}
	}
	return lines, rows, err
}

// columnNamed also finds "column 3", which is the name of one without a heading. It never takes a heading for a column's number.
func columnNamed(source *table.Table, name string) (int, error) {
	for index := range source.Width() {
		if (source.Header == nil || source.Header[index] == "") && source.Name(index) == name {
			return index, nil
		}
	}
	if source.Header == nil {
		return 0, errors.New("the table has no header to find them in")
	}
	index, err := source.Column(name)
	if err == nil && table.IsNumber(name) && table.Fold(source.Name(index)) != table.Fold(name) {
		return 0, fmt.Errorf("no column has the heading %s", table.Quote(name))
	}
	return index, err
}

// Print writes a CSV table.
func (p *Predictions) Print(w io.Writer) {
	fmt.Fprintln(w, "line,prediction")
	for i, value := range p.Predictions {
		cell := ""
		if !math.IsNaN(float64(value)) {
			cell = results.NumberCell(float64(value))
		}
		fmt.Fprintf(w, "%d,%s\n", p.Lines[i], cell)
	}
}

// Summary says what the predictions are worth.
func (p *Predictions) Summary() string {
	if p.RMSE == nil {
		return fmt.Sprintf("Predicted %s for %d rows. With that column in the table, bfml predict also gives their error.", table.Quote(p.TargetColumn), len(p.Lines))
	}
	return fmt.Sprintf("Predicted %s for %d rows, with an RMSE of %.4g against the table's own values.", table.Quote(p.TargetColumn), len(p.Lines), *p.RMSE)
}
