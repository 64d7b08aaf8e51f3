package table

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
)

// TakeHeader makes the first row the header, unless the format has stated one. It drops the header's
// repeats, which joined files have, and columns with gaps to the right of the last heading, which are notes.
func (t *Table) TakeHeader() error {
	if t.Header != nil {
		return nil
	}
	header := t.Rows[0].Cells
	t.Rows = t.Rows[1:]
	filled, to := t.filledByColumn(), len(header)
	for to > 1 && header[to-1] == "" && filled[to-1] < len(t.Rows) {
		to--
	}
	t.keepColumns(0, to)
	t.headerCells = header[:to]
	t.dropRepeatedHeaders()
	t.Header = mapCells(slices.Clone(t.headerCells), func(name string) string { return strings.Clone(strings.Join(strings.Fields(name), " ")) })
	t.Header[0] = strings.TrimPrefix(t.Header[0], "# ") // numpy.savetxt
	if len(t.Rows) == 0 {
		return errors.New("it has a header and no rows")
	}
	return nil
}

func (t *Table) dropRepeatedHeaders() {
	t.dropRows("as a repeat of the header", func(row Row) bool { return slices.Equal(row.Cells, t.headerCells) })
}

// TakeHeaderOverNumbers takes the first row as the header if it does not look like the data below it,
// or else a comment just above that names each column.
func (t *Table) TakeHeaderOverNumbers() error {
	if t.Header != nil {
		return nil
	}
	t.skipGroupHeadings()
	first, below := t.Rows[0], &Table{Rows: t.Rows[1:min(len(t.Rows), sniffedRows)]}
	names, numbers := 0, 0
	for column, cell := range first.Cells {
		switch {
		case below.KindOf(column) == Words:
		case IsNumber(cell) || IsUnsavedFormula(cell):
			numbers++
		case !IsMissing(cell):
			names++
		}
	}
	switch {
	case names > 0 && (names >= numbers || slices.IsSorted(numbersIn(first))), first.count(IsNumber) == 0, CountsColumns(first.Cells) && len(first.Cells) >= 3:
	case headsSeries(first, below.Rows):
		t.note("took line %d for the header: %s", first.Line, quoteCells(first.Cells))
	default:
		t.takeCommentAsHeader()
		return nil
	}
	err := t.TakeHeader()
	if err == nil {
		t.dropUnits()
	}
	return err
}

// skipGroupHeadings drops rows with gaps above a full row of names: titles, or headings over groups of columns.
func (t *Table) skipGroupHeadings() {
	for i, row := range t.Rows[:min(len(t.Rows), sniffedRows)] {
		full := row.count(isFilled) == len(row.Cells)
		if full && row.count(IsNumber)+row.count(IsMissing) == 0 {
			t.SkipAbove(i)
		}
		if full || 2*row.count(IsNumber) > len(row.Cells) {
			return
		}
	}
}

// dropUnits drops a second row of headings, such as "mm, kg", above the numbers.
func (t *Table) dropUnits() {
	if len(t.Rows) < 3 || t.Rows[0].count(IsNumber) > 0 {
		return
	}
	units := 0
	for column, cell := range t.Rows[0].Cells {
		if !IsMissing(cell) && !strings.ContainsAny(cell[:1], "<>0123456789") && IsNumber(t.Rows[1].Cells[column]) {
			units++
		}
	}
	if units >= 2 || !slices.ContainsFunc(t.Rows[0].Cells, func(cell string) bool { return cell != "" && cell != "-" }) {
		t.skipped("as a row of units", t.Rows[0])
		t.Rows = t.Rows[1:]
	}
}

var nameSeparators = []*regexp.Regexp{regexp.MustCompile(`\s*[,;|]\s*`), regexp.MustCompile(`\t+`), regexp.MustCompile(`[\s,;]+`)}

func (t *Table) takeCommentAsHeader() {
	if t.LastTitle == nil || !isComment(*t.LastTitle) {
		return
	}
	comment := strings.Trim(strings.Join(t.LastTitle.Cells, string(max(t.delimiter, '\t'))), "#% \t,;")
	for _, separator := range nameSeparators {
		if names := separator.Split(comment, -1); len(names) == t.Width() {
			t.Header = names
			t.Notes = slices.DeleteFunc(t.Notes, func(note string) bool {
				return strings.HasPrefix(note, fmt.Sprintf("skipped line %d ", t.LastTitle.Line))
			})
			t.note("took the comment on line %d for the header", t.LastTitle.Line)
			return
		}
	}
}

// CountsColumns finds the header 0, 1, 2, … that pandas writes for unnamed columns.
func CountsColumns(cells []string) bool {
	if cells[0] == "" {
		cells = cells[1:]
	}
	for i, cell := range cells {
		if cell != fmt.Sprint(i) {
			return false
		}
	}
	return true
}

func numbersIn(row Row) (values []float64) {
	for _, cell := range row.Cells {
		if value, ok := ParseNumber(cell, MarkOf(cell)); ok {
			values = append(values, value)
		}
	}
	return values
}

// headsSeries finds headings that are numbers, such as years or wavelengths: a series that no row below continues or resembles.
func headsSeries(first Row, below []Row) bool {
	headings := numbersIn(first)
	if len(below) < 2 || len(headings) < 2 {
		return false
	}
	noneBelow := func(is func([]float64) bool) bool {
		return !slices.ContainsFunc(below, func(row Row) bool { return is(numbersIn(row)) })
	}
	if areYears(headings) {
		return noneBelow(areYears)
	}
	// A few numbers are evenly spaced by chance, and then lie among the others of their column.
	const beyondChance = 5
	return areEvenlySpaced(headings) && noneBelow(areEvenlySpaced) && (len(headings) >= beyondChance || standsApart(first, below))
}

func areYears(values []float64) bool {
	for i, value := range values {
		if value != math.Trunc(value) || value < 1800 || value > 2200 || i > 0 && (value-values[i-1])*(values[1]-values[0]) <= 0 {
			return false
		}
	}
	return len(values) >= 2
}

func areEvenlySpaced(values []float64) bool {
	for i := 2; i < len(values); i++ {
		if step := values[1] - values[0]; step == 0 || math.Abs(values[i]-values[i-1]-step) > 1e-6*math.Abs(step) {
			return false
		}
	}
	return len(values) >= 3
}

// standsApart reports whether each number in the row is further from those of its column than they are from each other.
func standsApart(first Row, below []Row) bool {
	for column, cell := range first.Cells {
		var others Row
		for _, row := range below {
			others.Cells = append(others.Cells, row.Cells[column])
		}
		value, ok := ParseNumber(cell, MarkOf(cell))
		if values := numbersIn(others); ok && len(values) > 0 {
			if low, high := slices.Min(values), slices.Max(values); value >= 2*low-high && value <= 2*high-low {
				return false
			}
		}
	}
	return true
}
