package datasets

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/format/archive"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// Table is numeric data for regression, in its source's order and with no missing values.
type Table struct {
	FeatureNames []string
	TargetName   string
	Features     [][]float64 // one slice per row
	Targets      []float64
	Lines        []int    // where each row is in its source, from 1
	IsCalifornia bool     // the rows are California housing, with scikit-learn's features
	Notes        []string // what the reader skipped or assumed
}

// TableOptions say how to read a table. The zero value suits most files.
type TableOptions struct {
	// Target is the column to predict, by heading or by number from 1: the last numeric one by default.
	Target string
	// Decimal is the decimal mark, '.' or ','. It is needed only where no cell shows it, as with "1,234".
	Decimal byte
	// Features lists the columns to predict from: headings, numbers or ranges such as 2-5, between
	// commas. By default they are all the numeric ones that do not just number the rows.
	Features string
	// Ignore lists columns to leave out, in the same way.
	Ignore string
	// Header says whether the first row is a header. By default its look decides.
	Header *bool
}

// ReadTable reads delimited text, JSON, ARFF or an .xlsx workbook, plain or packed, or California housing as
// its archive or cal_housing.data. Columns of text or ids and rows with empty cells are left out, with a note.
func ReadTable(path string, options TableOptions) (t *Table, err error) {
	if archive.Is(path) {
		if content, err := californiaMember(path); err != nil {
			return nil, err
		} else if content != nil {
			if t, err = parseTable(content, options); err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			return t, nil
		}
	}
	err = table.WithContent(path, func(content io.Reader) error {
		t, err = readTable(content, options)
		return err
	})
	return t, err
}

func parseTable(content []byte, options TableOptions) (*Table, error) {
	return readTable(bytes.NewReader(content), options)
}

func readTable(content io.Reader, options TableOptions) (*Table, error) {
	mark := table.Decimal(options.Decimal)
	if mark != 0 && mark != table.Point && mark != table.Comma {
		return nil, fmt.Errorf("the decimal mark must be a point or a comma, not %q", mark)
	}
	source, err := table.Read(content)
	if err != nil {
		return nil, err
	}
	source.DropTotals()
	switch {
	case options.Header == nil:
		err = source.TakeHeaderOverNumbers()
	case *options.Header:
		err = source.TakeHeader()
	}
	if err != nil {
		return nil, err
	}
	g, err := readGrid(source, mark)
	if err != nil {
		return nil, err
	}
	california := source.Header == nil && g.isRawCalifornia()
	if california {
		source.Header = californiaNames
		g.deriveCalifornia()
	} else if source.Header == nil && options.Header == nil {
		source.Notes = append(source.Notes, "found no header: the first row is data")
	}
	features, target, err := g.chooseColumns(options)
	if err != nil {
		return nil, err
	}
	t, err := g.completeRows(features, target)
	if err != nil {
		return nil, err
	}
	t.IsCalifornia = california
	return t, nil
}

// grid is the numbers of a table, in all the columns that do not begin with text. The
// result's rows are made in its memory, so that a large table is never held twice.
type grid struct {
	source   *table.Table
	columns  []table.NumberColumn
	blocks   []block
	rows     int
	words    map[int]string // an example from each of the other columns
	firstRow string         // for messages
}

// block is one part of the file.
type block struct {
	values []float64 // [row][place in columns], NaN where missing
	lines  []int32
}

func readGrid(source *table.Table, mark table.Decimal) (*grid, error) {
	g := &grid{source: source, words: map[int]string{}}
	g.firstRow = fmt.Sprintf("line %d reads as %s", source.Rows[0].Line, table.QuoteAll(source.Rows[0].Cells))
	for index := range source.Width() {
		if source.KindOf(index) != table.Words {
			g.columns = append(g.columns, table.NumberColumn{Index: index, Mark: mark})
			continue
		}
		at := slices.IndexFunc(source.Rows, func(row table.Row) bool {
			return !table.IsNumber(row.Cells[index]) && !table.IsMissing(row.Cells[index])
		})
		g.words[index] = table.Quote(source.Rows[at].Cells[index])
	}
	return g, source.EachPart(func() error {
		b := block{source.ReadBlock(g.columns), make([]int32, len(source.Rows))}
		for i, row := range source.Rows {
			b.lines[i] = int32(row.Line)
		}
		g.blocks, g.rows = append(g.blocks, b), g.rows+len(b.lines)
		return nil
	})
}

// eachRow yields each row's line and values.
func (g *grid) eachRow(yield func(int, []float64) bool) {
	for _, b := range g.blocks {
		for i, line := range b.lines {
			if !yield(int(line), b.values[i*len(g.columns):][:len(g.columns)]) {
				return
			}
		}
	}
}

// all reports whether something holds for each value at a place in the columns.
func (g *grid) all(place int, holds func(value float64) bool) bool {
	for _, row := range g.eachRow {
		if !holds(row[place]) {
			return false
		}
	}
	return true
}

// completeRows takes places in the columns, and uses the grid up.
func (g *grid) completeRows(features []int, target int) (*Table, error) {
	const bytesPerRow = 40 // a slice, a target and a line
	if err := memlimit.Check(plural(g.rows, "row"), bytesPerRow*float64(g.rows)); err != nil {
		return nil, err
	}
	t := &Table{
		TargetName: g.source.Name(g.columns[target].Index), Notes: g.source.Notes,
		Features: make([][]float64, 0, g.rows), Targets: make([]float64, 0, g.rows), Lines: make([]int, 0, g.rows),
	}
	for _, place := range features {
		t.FeatureNames = append(t.FeatureNames, g.source.Name(g.columns[place].Index))
	}
	used, count := append(slices.Clone(features), target), len(features)
	picked, firstGap := make([]float64, len(used)), ""
	for line, row := range g.eachRow {
		for i, place := range used {
			picked[i] = row[place]
		}
		if gap := slices.IndexFunc(picked, math.IsNaN); gap < 0 {
			copy(row, picked[:count])
			t.Features, t.Targets, t.Lines = append(t.Features, row[:count:count]), append(t.Targets, picked[count]), append(t.Lines, line)
		} else if firstGap == "" {
			firstGap = fmt.Sprintf("the first is on line %d, in %s", line, g.describe(used[gap]))
		}
	}
	skipped := g.rows - len(t.Targets)
	if len(t.Targets) == 0 {
		return nil, errors.New("every row has a missing value (" + firstGap + ")")
	}
	t.dropSums()
	if skipped > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("skipped %s with a missing value (%s)", plural(skipped, "row"), firstGap))
	}
	return t, nil
}

// dropSums drops a last row that is the sum of the others in every column, as a spreadsheet's totals need no name.
func (t *Table) dropSums() {
	const fewestTerms = 4
	last := len(t.Targets) - 1
	if last < fewestTerms || t.Targets[last] == 0 {
		return
	}
	sums := make([]float64, len(t.FeatureNames))
	for _, row := range t.Features[:last] {
		floats.Add(sums, row)
	}
	isNear := func(a, b float64) bool { return math.Abs(a-b) <= 1e-9*math.Abs(b) }
	if floats.EqualFunc(sums, t.Features[last], isNear) && isNear(floats.Sum(t.Targets[:last]), t.Targets[last]) {
		t.Notes = append(t.Notes, fmt.Sprintf("skipped line %d as the sum of the others", t.Lines[last]))
		t.Features, t.Targets, t.Lines = t.Features[:last], t.Targets[:last], t.Lines[:last]
	}
}
