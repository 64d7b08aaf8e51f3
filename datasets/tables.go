package datasets

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/format/archive"
	"github.com/bfml/bfml/internal/format/table"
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
}

// ReadTable reads a delimited text file, an .xlsx workbook, or California housing as its archive or
// cal_housing.data. Columns of text or ids and rows with empty cells are left out, with a note.
func ReadTable(path string, options TableOptions) (*Table, error) {
	read := table.ReadFile
	if archive.Is(path) {
		read = californiaMember
	}
	content, err := read(path)
	if err != nil {
		return nil, err
	}
	t, err := parseTable(content, options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return t, nil
}

// column is a numeric column, with NaN for missing values.
type column struct {
	index  int
	values []float64
}

func parseTable(content []byte, options TableOptions) (*Table, error) {
	mark := table.Decimal(options.Decimal)
	if mark != 0 && mark != table.Point && mark != table.Comma {
		return nil, fmt.Errorf("the decimal mark must be a point or a comma, not %q", mark)
	}
	source, err := table.Parse(content)
	if err != nil {
		return nil, err
	}
	source.DropTotals()
	if err := source.TakeHeaderOverNumbers(); err != nil {
		return nil, err
	}
	columns, err := numericColumns(source, mark)
	if err != nil {
		return nil, err
	}
	california := source.Header == nil && source.Width() == len(columns) && isRawCalifornia(columns)
	if california {
		source.Header = californiaNames
		deriveCalifornia(columns)
	} else if source.Header == nil {
		source.Notes = append(source.Notes, "found no header: the first row is data")
	}
	at, err := findTarget(source, columns, options.Target)
	if err != nil {
		return nil, err
	}
	target := columns[at]
	features := keepFeatures(source, slices.Delete(columns, at, at+1))
	if len(features) == 0 {
		return nil, fmt.Errorf("no numeric column is left to predict %s from", source.Describe(target.index))
	}
	t, err := completeRows(source, features, target)
	if err != nil {
		return nil, err
	}
	t.IsCalifornia = california
	return t, nil
}

func numericColumns(source *table.Table, mark table.Decimal) ([]column, error) {
	var indexes []int
	for index := range source.Width() {
		hasWord := func(row table.Row) bool {
			return !table.IsNumber(row.Cells[index]) && !table.IsMissing(row.Cells[index])
		}
		switch kind := source.KindOf(index); {
		case kind == table.Blank:
			leaveOut(source, index, "it is empty")
		case kind == table.Words:
			example := source.Rows[slices.IndexFunc(source.Rows, hasWord)].Cells[index]
			leaveOut(source, index, "it holds text, such as "+table.Quote(example))
		case isIDHeading(source.Name(index)) && slices.ContainsFunc(source.Rows, hasWord): // such as 17 and 17b
			leaveOut(source, index, "it holds ids")
		default:
			indexes = append(indexes, index)
		}
	}
	if len(indexes) < 2 {
		return nil, fmt.Errorf("found %s where a regression needs two or more; line %d reads as %s",
			plural(len(indexes), "numeric column"), source.Rows[0].Line, table.QuoteAll(source.Rows[0].Cells))
	}
	values, err := source.ReadNumbers(indexes, mark)
	if err != nil {
		return nil, err
	}
	columns := make([]column, len(indexes))
	for i, index := range indexes {
		columns[i] = column{index, values[i]}
	}
	return columns, nil
}

func leaveOut(source *table.Table, index int, why string) {
	source.Notes = append(source.Notes, fmt.Sprintf("left out %s: %s", source.Describe(index), why))
}

// findTarget returns the target's place among the numeric columns.
func findTarget(source *table.Table, columns []column, wanted string) (int, error) {
	if wanted != "" {
		index, err := source.Column(wanted)
		if err != nil {
			return 0, err
		}
		at := slices.IndexFunc(columns, func(c column) bool { return c.index == index })
		if at < 0 {
			return 0, fmt.Errorf("%s cannot be the target: it does not hold numbers", source.Describe(index))
		}
		return at, nil
	}
	at := len(columns) - 1
	for at > 0 && holdsIDs(source, columns[at]) {
		at--
	}
	if index := columns[at].index; index != source.Width()-1 {
		source.Notes = append(source.Notes, fmt.Sprintf("the target is %s, the last that can be predicted", source.Describe(index)))
	}
	return at, nil
}

func keepFeatures(source *table.Table, columns []column) []column {
	// In a table of x and y, x may well count 1, 2, 3.
	onlyUnnamed := len(columns) == 1 && source.Header == nil
	return slices.DeleteFunc(columns, func(c column) bool {
		missing := 0
		for _, value := range c.values {
			if math.IsNaN(value) {
				missing++
			}
		}
		switch {
		case 2*missing > len(c.values):
			leaveOut(source, c.index, fmt.Sprintf("%d of its %d cells are empty", missing, len(c.values)))
		case holdsIDs(source, c) && !onlyUnnamed:
			leaveOut(source, c.index, "it holds ids")
		default:
			return false
		}
		return true
	})
}

// holdsIDs finds whole numbers under a heading such as "Id", and an unnamed first column that numbers the rows.
func holdsIDs(source *table.Table, c column) bool {
	if slices.ContainsFunc(c.values, func(v float64) bool { return v != math.Trunc(v) && !math.IsNaN(v) }) {
		return false
	}
	if source.Header != nil {
		heading := source.Header[c.index]
		return isIDHeading(heading) && (heading != "" || c.index == 0)
	}
	for i, value := range c.values {
		if value != c.values[0]+float64(i) {
			return false
		}
	}
	return c.index == 0 && len(c.values) > 2 && (c.values[0] == 0 || c.values[0] == 1)
}

func completeRows(source *table.Table, features []column, target column) (*Table, error) {
	t := &Table{TargetName: source.Name(target.index), Notes: source.Notes}
	for _, c := range features {
		t.FeatureNames = append(t.FeatureNames, source.Name(c.index))
	}
	used := append(slices.Clone(features), target)
	skipped, firstGap := 0, ""
	for i, row := range source.Rows {
		if gap := slices.IndexFunc(used, func(c column) bool { return math.IsNaN(c.values[i]) }); gap >= 0 {
			if skipped++; skipped == 1 {
				firstGap = fmt.Sprintf("the first is on line %d, in %s", row.Line, source.Describe(used[gap].index))
			}
			continue
		}
		values := make([]float64, len(features))
		for j, c := range features {
			values[j] = c.values[i]
		}
		t.Features, t.Targets, t.Lines = append(t.Features, values), append(t.Targets, target.values[i]), append(t.Lines, row.Line)
	}
	if len(t.Targets) == 0 {
		return nil, errors.New("every row has a missing value (" + firstGap + ")")
	}
	if skipped > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("skipped %s with a missing value (%s)", plural(skipped, "row"), firstGap))
	}
	return t, nil
}
