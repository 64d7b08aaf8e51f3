package pointfile

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/remote/program"
)

type cell struct {
	text string
	line int
}

// fromTable finds the one row or column of numbers among headings, names and row numbers.
func fromTable(t *table.Table) (Vector, error) {
	rows, notes := t.Rows, t.Notes
	headed := len(rows) > 1 && isHeader(rows[0].Cells)
	if headed {
		notes = append(notes, fmt.Sprintf("took line %d for a header: %s", rows[0].Line, table.Quote(strings.Join(rows[0].Cells, " "))))
		rows = rows[1:]
	}
	var columns [][]cell
	for c := range t.Width() {
		column := make([]cell, len(rows))
		for r, row := range rows {
			column[r] = cell{row.Cells[c], row.Line}
		}
		columns = append(columns, column)
	}
	switch {
	case len(columns) == 1:
	case len(rows) == 1:
		if headed && t.Rows[0].Cells[0] == "" {
			columns = columns[1:]
		}
		columns = [][]cell{slices.Concat(columns...)}
	default:
		columns = slices.DeleteFunc(columns, func(column []cell) bool {
			return !slices.ContainsFunc(column, func(c cell) bool { return isNumeric(c.text) })
		})
		// Without a header, "0,5" above "1,5" is as likely to be two halves.
		if len(columns) == 2 && countsRows(columns[0]) && (headed || slices.ContainsFunc(columns[1], cannotBeDecimals)) {
			notes = append(notes, "took the first column for row numbers")
			columns = columns[1:]
		}
	}
	switch len(columns) {
	case 0:
		return Vector{}, errors.New("it holds no numbers")
	case 1:
		values, err := parseCells(columns[0])
		// Showing the ends exposes a row of totals, or a value lost with an empty margin.
		first, last := rows[0].Cells[0], rows[len(rows)-1].Cells[0]
		if len(rows) == 1 {
			first, last = columns[0][0].text, columns[0][len(columns[0])-1].text
		}
		notes = append(notes, fmt.Sprintf("read %d values, from %s to %s", len(values), table.Quote(first), table.Quote(last)))
		return Vector{Values: values, Notes: notes}, err
	}
	return Vector{}, fmt.Errorf("it has %d rows of %d numbers: give one row or one column, with points as decimal marks", len(rows), len(columns))
}

// isHeader also knows the first line of pandas, which is an empty cell and column numbers.
func isHeader(cells []string) bool {
	if cells[0] == "" && len(cells) > 1 && cells[1] == "0" {
		return true
	}
	return !slices.ContainsFunc(cells, isNumeric) && slices.ContainsFunc(cells, isName)
}

// isName does not take a mistyped number, or a word for a missing one, for a name.
func isName(text string) bool {
	return !isNumeric(text) && !table.IsMissing(text) && !strings.ContainsRune("0123456789+-.−", []rune(text)[0])
}

func isNumeric(text string) bool {
	_, err := program.ParseNumber(text)
	return err == nil || table.IsNumber(text)
}

func cannotBeDecimals(c cell) bool {
	return strings.ContainsAny(c.text, ".,-") && !strings.ContainsAny(c.text, "eE")
}

func countsRows(column []cell) bool {
	first, _ := strconv.Atoi(column[0].text)
	for i, c := range column {
		if c.text != strconv.Itoa(first+i) {
			return false
		}
	}
	return first == 0 || first == 1
}

func parseCells(cells []cell) ([]float64, error) {
	var mark table.Decimal
	for _, c := range cells {
		if mark = table.MarkOf(c.text); mark != 0 {
			break
		}
	}
	values := make([]float64, len(cells))
	for i, c := range cells {
		if mark == 0 && strings.Contains(c.text, ",") && table.IsNumber(c.text) {
			return nil, fmt.Errorf("line %d: %s can be read in two ways: use a decimal point and no thousands separators", c.line, table.Quote(c.text))
		}
		var ok bool
		if values[i], ok = table.ParseNumber(c.text, mark); ok {
			continue
		}
		if values[i], _ = program.ParseNumber(c.text); !math.IsInf(values[i], 0) {
			return nil, fmt.Errorf("line %d: %s is not a number", c.line, table.Quote(c.text))
		}
	}
	return values, nil
}
