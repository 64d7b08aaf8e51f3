package table

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
)

// Kind is what a column mostly holds.
type Kind int

// The kinds of column.
const (
	Numbers Kind = iota
	Words
	Blank // no cell has a value
)

// TakeHeaderOverNumbers takes the first row as the header if it does not look like the data below it.
func (t *Table) TakeHeaderOverNumbers() error {
	// Rows with gaps above a full row of names are titles, or headings over groups of columns.
	full := slices.IndexFunc(t.Rows, func(row Row) bool { return row.count(isFilled) == len(row.Cells) })
	if full > 0 && full < sniffedRows && t.Rows[full].count(IsNumber)+t.Rows[full].count(IsMissing) == 0 {
		t.SkipAbove(full)
	}
	first, below := t.Rows[0], &Table{Rows: t.Rows[1:min(len(t.Rows), sniffedRows)]}
	names, numbers := 0, 0
	for column, cell := range first.Cells {
		if below.KindOf(column) == Words {
			continue
		}
		if IsNumber(cell) {
			numbers++
		} else if !IsMissing(cell) {
			names++
		}
	}
	// Spectra and yearly figures have numbers for headings, but then those rise.
	if names > 0 && (names >= numbers || isRising(first.Cells)) || first.count(IsNumber) == 0 || countsColumns(first.Cells) {
		return t.TakeHeader()
	}
	return nil
}

func isRising(cells []string) bool {
	var values []float64
	for _, cell := range cells {
		if value, ok := ParseNumber(cell, Point); ok {
			values = append(values, value)
		}
	}
	return slices.IsSorted(values)
}

// countsColumns finds the header 0, 1, 2, … that pandas writes for unnamed columns.
func countsColumns(cells []string) bool {
	if cells[0] == "" {
		cells = cells[1:]
	}
	for i, cell := range cells {
		if cell != fmt.Sprint(i) {
			return false
		}
	}
	return len(cells) >= 3
}

var totalWord = regexp.MustCompile(`(?i)^(grand |sub)?(totals?|totale|sum|summe|gesamt|mean|average|avg)\s*:?$`)

// DropTotals drops a last row of sums or means.
func (t *Table) DropTotals() {
	if last := t.Rows[len(t.Rows)-1]; len(t.Rows) > 2 && t.isTotal(last) {
		t.skipped("as a row of totals", last)
		t.Rows = t.Rows[:len(t.Rows)-1]
	}
}

func (t *Table) isTotal(row Row) bool {
	column := slices.IndexFunc(row.Cells, totalWord.MatchString)
	if row.count(IsNumber) == 0 {
		return false
	}
	// Where other rows have the word too, it is a category.
	return column >= 0 && !slices.ContainsFunc(t.Rows[1:len(t.Rows)-1], func(r Row) bool { return r.Cells[column] == row.Cells[column] })
}

// KindOf calls a column Numbers if at least half of its values are.
func (t *Table) KindOf(column int) Kind {
	values, numbers := 0, 0
	for _, row := range t.Rows {
		if cell := row.Cells[column]; IsNumber(cell) {
			values, numbers = values+1, numbers+1
		} else if !IsMissing(cell) {
			values++
		}
		if 2*numbers > len(t.Rows) {
			break
		}
	}
	switch {
	case values == 0:
		return Blank
	case 2*numbers >= values:
		return Numbers
	}
	return Words
}

// ReadNumbers returns the values of these columns, NaN where one is missing. With a zero mark, each
// column's decimal mark comes from its own cells, or else from the other columns'.
func (t *Table) ReadNumbers(columns []int, mark Decimal) ([][]float64, error) {
	marks := make([]Decimal, len(columns))
	for i, column := range columns {
		marks[i] = mark
		for r := 0; marks[i] == 0 && r < len(t.Rows); r++ {
			marks[i] = MarkOf(t.Rows[r].Cells[column])
		}
	}
	var shared Decimal
	if comma := slices.Contains(marks, Comma); comma != slices.Contains(marks, Point) {
		if shared = Point; comma {
			shared = Comma
		}
	}
	values := make([][]float64, len(columns))
	for i, column := range columns {
		if marks[i] == 0 {
			marks[i] = shared
		}
		var err error
		if values[i], err = t.readColumn(column, marks[i]); err != nil {
			return nil, err
		}
	}
	return values, nil
}

func (t *Table) readColumn(column int, mark Decimal) ([]float64, error) {
	values := make([]float64, len(t.Rows))
	for i, row := range t.Rows {
		cell := row.Cells[column]
		value, ok := ParseNumber(cell, mark)
		problem := ""
		switch {
		case ok && mark == 0 && (strings.Contains(cell, ",") || t.delimiter == ';' && strings.Contains(cell, ".")):
			problem = "has either a decimal mark or a thousands separator: say which with --decimal point or --decimal comma"
		case ok:
			values[i] = value
		case IsMissing(cell):
			values[i] = math.NaN()
		case IsNumber(cell) && mark == Comma:
			problem = "has a decimal point where a decimal comma is expected"
		case IsNumber(cell):
			problem = "has a decimal comma where a decimal point is expected"
		default:
			problem = "is not a finite number: correct it, or empty the cell to skip the row"
		}
		if problem != "" {
			return nil, fmt.Errorf("line %d, %s: %s %s", row.Line, t.Describe(column), Quote(cell), problem)
		}
	}
	return values, nil
}

// Describe names a column in a message: `column "price"`, or `column 3` if it has no heading.
func (t *Table) Describe(column int) string {
	if t.Header == nil || t.Header[column] == "" {
		return t.Name(column)
	}
	return "column " + Quote(t.Header[column])
}
