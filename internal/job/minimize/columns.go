package minimize

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/remote/program"
)

// findColumn returns the column with the earliest of these headings, or −1. A unit in brackets may follow it.
func findColumn(header []string, headings ...string) int {
	for _, wanted := range headings {
		if column := slices.IndexFunc(header, func(heading string) bool {
			return table.Fold(stem(heading)) == table.Fold(wanted)
		}); column >= 0 {
			return column
		}
	}
	return -1
}

// decimalMark is the first one that a cell of these columns proves, or zero.
func decimalMark(t *table.Table, columns ...int) table.Decimal {
	for _, row := range t.Rows {
		for _, column := range columns {
			if column >= 0 && !row.IsStored(column) && table.MarkOf(row.Cells[column]) != 0 {
				return table.MarkOf(row.Cells[column])
			}
		}
	}
	return 0
}

// readColumn gives NaN for an empty cell, and nil for column −1. Unlike data, these numbers may be infinite.
func readColumn(t *table.Table, column int, mark table.Decimal) (values []float64, err error) {
	if column < 0 {
		return nil, nil
	}
	// A point before three digits may group thousands in a file from a land of decimal commas, or beside plain hundreds.
	mayGroup := mark == 0 && (t.Delimiter() == ';' || t.Delimiter() == '\t' && slices.ContainsFunc(t.Rows, func(row table.Row) bool {
		return hundreds.MatchString(row.Cells[column])
	}))
	values = make([]float64, len(t.Rows))
	for i, row := range t.Rows {
		if cell := row.Cells[column]; mayGroup && !row.IsStored(column) && thousands.MatchString(cell) {
			return nil, fmt.Errorf("line %d, %s: %s can be read in two ways: drop the point if it marks thousands, or add a 0 if it is a decimal point", row.Line, t.Describe(column), table.Quote(cell))
		}
		if values[i], err = readCell(t, row, column, mark); err != nil {
			return nil, err
		}
	}
	return values, nil
}

var hundreds, thousands = regexp.MustCompile(`^-?\d{3}$`), regexp.MustCompile(`^[-+]?[1-9]\d{0,2}\.\d{3}$`)

func readCell(t *table.Table, row table.Row, column int, mark table.Decimal) (float64, error) {
	cell := row.Cells[column]
	if row.IsStored(column) {
		mark = table.Point
	}
	value, ok := table.ParseNumber(cell, mark)
	switch {
	case ok && mark == 0 && strings.Contains(cell, ","):
		return 0, fmt.Errorf("line %d, %s: %s can be read in two ways: use a decimal point and no thousands separators", row.Line, t.Describe(column), table.Quote(cell))
	case ok:
		return value, nil
	// A spreadsheet's error, such as #REF!, is no way to say "none".
	case table.IsMissing(cell) && !strings.HasPrefix(cell, "#"):
		return math.NaN(), nil
	}
	value, err := program.ParseNumber(strings.Replace(cell, "∞", "inf", 1))
	if err != nil {
		return 0, fmt.Errorf("line %d, %s: %s is not a number", row.Line, t.Describe(column), table.Quote(cell))
	}
	return value, nil
}

// dropUnitsRow drops a first row that has no number, and has words above numbers.
func dropUnitsRow(t *table.Table) {
	if t.Header == nil || len(t.Rows) < 2 || slices.ContainsFunc(t.Rows[0].Cells, func(cell string) bool { return table.IsNumber(cell) || strings.Contains(cell, "|") }) {
		return
	}
	for column, cell := range t.Rows[0].Cells {
		_, err := readCell(t, t.Rows[0], column, 0)
		if isUnit := err != nil && !mayBeValue.MatchString(cell); (isUnit || cell == "-" && t.Rows[0].Cells[0] == "") && table.IsNumber(t.Rows[1].Cells[column]) {
			t.Notes, t.Rows = append(t.Notes, fmt.Sprintf("skipped line %d as a row of units", t.Rows[0].Line)), t.Rows[1:]
			return
		}
	}
}

// A cell such as 10k, <0.1 or #REF! is a faulty value, where 1/s is a unit.
var mayBeValue = regexp.MustCompile(`^(?:[-+<>#=~.]|\d[^/])`)

// findChoice returns the word's number, or −1. A spreadsheet may have changed its case, or written 16 as 16.0.
func findChoice(words []string, cell string) int {
	if choice := slices.Index(words, cell); choice >= 0 {
		return choice
	}
	number, isNumber := table.ParseNumber(cell, table.MarkOf(cell))
	return slices.IndexFunc(words, func(word string) bool {
		own, ok := table.ParseNumber(word, table.Point)
		return strings.EqualFold(word, strings.TrimPrefix(cell, "'")) || isNumber && ok && own == number
	})
}
