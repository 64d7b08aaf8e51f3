package table

import (
	"cmp"
	"fmt"
	"math"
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

// KindOf calls a column Numbers if at least half of its values are.
func (t *Table) KindOf(column int) Kind {
	values, numbers := 0, 0
	for _, row := range t.Rows {
		if cell := row.Cells[column]; IsNumber(cell) || IsUnsavedFormula(cell) {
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
func (t *Table) ReadNumbers(indexes []int, mark Decimal) ([][]float64, error) {
	columns := make([]NumberColumn, len(indexes))
	for i, index := range indexes {
		columns[i] = NumberColumn{Index: index, Mark: mark}
	}
	block := t.ReadBlock(columns)
	values := make([][]float64, len(columns))
	for i, column := range columns {
		if column.Err != nil {
			return nil, column.Err
		}
		for row := range t.Rows {
			values[i] = append(values[i], block[row*len(columns)+i])
		}
	}
	return values, nil
}

// NumberColumn is a column that is read as numbers, and what its cells have shown so far.
type NumberColumn struct {
	Index int
	Mark  Decimal // zero until a cell shows it

	Numbers, Words int
	FirstWord      string
	Err            error // about the first cell that could not be read
}

// ReadBlock returns the columns' values in Rows, row by row, with NaN for a cell that is missing or cannot be read.
func (t *Table) ReadBlock(columns []NumberColumn) []float64 {
	t.findMarks(columns)
	block := make([]float64, 0, len(t.Rows)*len(columns))
	for _, row := range t.Rows {
		for i := range columns {
			block = append(block, t.readCell(row, &columns[i]))
		}
	}
	return block
}

func (t *Table) findMarks(columns []NumberColumn) {
	shown := map[Decimal]bool{}
	for i := range columns {
		c := &columns[i]
		for r := 0; c.Mark == 0 && r < len(t.Rows); r++ {
			if row := t.Rows[r]; !row.IsStored(c.Index) {
				c.Mark = MarkOf(row.Cells[c.Index])
			}
		}
		shown[c.Mark] = true
	}
	if shown[Point] == shown[Comma] {
		return
	}
	shared, grouper := Point, ","
	if shown[Comma] {
		shared, grouper = Comma, "."
	}
	for i, c := range columns {
		if c.Mark != 0 {
			continue
		}
		marked, grouped, example := 0, 0, ""
		for _, row := range t.Rows {
			if cell := row.Cells[c.Index]; !row.IsStored(c.Index) && strings.ContainsAny(cell, ".,") && IsNumber(cell) {
				if marked++; strings.Contains(cell, grouper) {
					grouped, example = grouped+1, cmp.Or(example, cell)
				}
			}
		}
		// A column without a mark so far may yet show one of its own.
		if marked > 0 {
			columns[i].Mark = shared
		}
		if value, _ := ParseNumber(example, shared); 2*grouped > len(t.Rows) {
			t.note("read %s in %s as %v, by the other columns' decimal mark", Quote(example), t.Describe(c.Index), value)
		}
	}
}

// IsStored reports whether a workbook holds the cell as a number, which has a point whatever mark its text cells have.
func (r Row) IsStored(column int) bool { return r.stored != nil && r.stored[column] }

func (t *Table) readCell(row Row, c *NumberColumn) float64 {
	cell, mark := row.Cells[c.Index], c.Mark
	if row.IsStored(c.Index) || t.IsJSON() && isPlain(cell, Point) {
		mark = Point
	}
	value, ok := ParseNumber(cell, mark)
	problem := ""
	switch {
	case ok && mark == 0 && (strings.Contains(cell, ",") || t.delimiter == ';' && strings.Contains(cell, ".")):
		problem = "has either a decimal mark or a thousands separator: say which with --decimal point or --decimal comma"
	case ok:
		c.Numbers++
		return value
	case IsMissing(cell):
		return math.NaN()
	case IsUnsavedFormula(cell):
		problem = "is a formula without a saved value: open the workbook in a spreadsheet program and save it"
	case IsNumber(cell) && mark == Comma:
		problem = "has a decimal point where a decimal comma is expected"
	case IsNumber(cell):
		problem = "has a decimal comma where a decimal point is expected"
	}
	if problem != "" {
		c.Numbers++
	} else {
		if c.Words++; c.Words == 1 {
			c.FirstWord = strings.Clone(cell)
		}
		problem = "is not a finite number: correct it, or empty the cell to skip the row"
	}
	if c.Err == nil {
		c.Err = fmt.Errorf("line %d, %s: %s %s", row.Line, t.Describe(c.Index), Quote(strings.TrimSuffix(cell, unsavedMark)), problem)
	}
	return math.NaN()
}

// Describe names a column in a message: `column "price"`, or `column 3` if it has no heading.
func (t *Table) Describe(column int) string {
	if t.Header == nil || t.Header[column] == "" {
		return t.Name(column)
	}
	return "column " + Quote(t.Header[column])
}
