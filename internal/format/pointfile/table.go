package pointfile

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/remote/program"
)

type cell struct {
	name, text string
	line       int
}

func errBlank(line int) error {
	return fmt.Errorf("line %d has no value for a variable: give one, or inf or -inf where there is no bound", line)
}

var nameHeading = regexp.MustCompile(`(?i)^(names?|variables?|var|parameters?|param|label|key|run|case)$`)

// fromTable finds the one row or column of numbers among headings, names and row numbers.
func fromTable(t *table.Table) (Vector, error) {
	if first := t.Rows[0]; t.Header == nil && len(t.Rows) > 1 && isHeader(t) {
		t.Notes = append(t.Notes, fmt.Sprintf("took line %d for a header: %s", first.Line, table.Quote(strings.Join(first.Cells, " "))))
		t.Header, t.Rows = first.Cells, t.Rows[1:]
	} else if above := t.LastTitle; t.Header == nil && above != nil && len(above.Cells) > 1 && above.Line == first.Line-1 && isName(first.Cells[0]) && isName(above.Cells[0]) {
		return Vector{}, errBlank(above.Line)
	}
	if len(t.Rows) == 1 && t.Width() > 1 {
		return fromCells(cellsOfRow(t), t.Notes)
	}
	cells, err := cellsOfColumn(t)
	if err != nil {
		return Vector{}, err
	}
	return fromCells(cells, t.Notes)
}

func heading(t *table.Table, column int) string {
	if t.Header == nil {
		return ""
	}
	return t.Header[column]
}

func cellsOfRow(t *table.Table) []cell {
	row := t.Rows[0]
	var cells []cell
	for column, text := range row.Cells {
		cells = append(cells, cell{heading(t, column), text, row.Line})
	}
	first := cells[0]
	switch {
	case isName(first.text) && (len(cells) == 2 && !t.IsJSON() || nameHeading.MatchString(first.name) && !slices.ContainsFunc(row.Cells[2:], isNumeric)):
		return []cell{{first.text, cells[1].text, row.Line}}
	case t.Header != nil && first.name == "",
		isName(first.text) && (nameHeading.MatchString(first.name) || t.Header == nil && !strings.ContainsAny(first.text, "0123456789")),
		t.Header != nil && table.IsIDHeading(first.name) && (isName(first.text) || isWhole(first.text)):
		t.Notes = append(t.Notes, fmt.Sprintf("took %s for the row's name or number", table.Quote(first.text)))
		return cells[1:]
	}
	return cells
}

func cellsOfColumn(t *table.Table) ([]cell, error) {
	var numeric []int
	names := -1
	for column := range t.Width() {
		if t.Width() == 1 || slices.ContainsFunc(t.Rows, func(row table.Row) bool { return isNumeric(row.Cells[column]) }) {
			numeric = append(numeric, column)
		} else if names < 0 && len(numeric) <= 1 && column <= 1 && (column == 0 || nameHeading.MatchString(heading(t, column))) {
			names = column
		}
	}
	if len(numeric) == 2 && numbersRows(t, numeric[0], numeric[1]) {
		t.Notes = append(t.Notes, "took the first column for row numbers")
		numeric = numeric[1:]
	}
	switch {
	case len(numeric) == 0:
		return nil, errors.New("it holds no numbers")
	case len(numeric) > 1:
		return nil, fmt.Errorf("it has %d rows of %d numbers: give one row or one column, with points as decimal marks", len(t.Rows), len(numeric))
	}
	cells := make([]cell, len(t.Rows))
	for i, row := range t.Rows {
		if cells[i] = (cell{text: row.Cells[numeric[0]], line: row.Line}); names >= 0 {
			cells[i].name = row.Cells[names]
		}
		// A spreadsheet saves an empty cell of a lone column as an empty line.
		if t.Width() == 1 && !t.IsJSON() && i > 0 && row.Line > t.Rows[i-1].Line+1 {
			return nil, errBlank(row.Line - 1)
		}
	}
	return cells, nil
}

// fromCells shows the count and the ends, which exposes a value too many or too few.
func fromCells(cells []cell, notes []string) (Vector, error) {
	values, err := parseCells(cells)
	if err != nil {
		return Vector{}, err
	}
	for last := len(cells) - 1; isTotal(cells, values); last-- {
		notes = append(notes, fmt.Sprintf("skipped %s on line %d as the total of the others", table.Quote(cells[last].text), cells[last].line))
		cells, values = cells[:last], values[:last]
	}
	vector := Vector{Values: values}
	for _, c := range cells {
		vector.Names = append(vector.Names, c.name)
	}
	span := ends(values)
	if slices.ContainsFunc(vector.Names, func(name string) bool { return name == "" || table.IsNumber(name) }) {
		vector.Names = nil
	} else {
		span = "for " + table.QuoteAll(vector.Names)
	}
	vector.Notes = append(notes, countNote(values)+span)
	return vector, nil
}

func ends(values []float64) string {
	return fmt.Sprintf("from %v to %v", values[0], values[len(values)-1])
}

func countNote(values []float64) string {
	if len(values) == 1 {
		return "read 1 value, "
	}
	return fmt.Sprintf("read %d values, ", len(values))
}

// isTotal checks the arithmetic too, as a variable may well be called "mean".
func isTotal(cells []cell, values []float64) bool {
	last := len(cells) - 1
	if last < 1 || last == 1 && !strings.EqualFold(cells[last].name, "total") || !table.IsTotalWord(cells[last].name) && (cells[last].name != "" || cells[0].name == "") {
		return false
	}
	// A total is saved as it is shown, to the digits that it has.
	_, fraction, _ := strings.Cut(strconv.FormatFloat(values[last], 'f', -1, 64), ".")
	sum := floats.Sum(values[:last])
	near := func(want float64) bool {
		return math.Abs(values[last]-want) <= min(math.Pow10(-len(fraction)), 0.01*math.Abs(want))+1e-12*floats.Norm(values, 1)
	}
	return near(sum) || near(sum/float64(last))
}

// isHeader also knows the first line of pandas, which is column numbers after an empty cell or above a single row.
func isHeader(t *table.Table) bool {
	cells := t.Rows[0].Cells
	if len(cells) > 1 && table.CountsColumns(cells) && (cells[0] == "" || len(t.Rows) == 2 && (len(cells) > 2 || slices.ContainsFunc(t.Rows[1].Cells, cannotBeDecimals))) {
		return true
	}
	// A name beside a word for "no value" is a row.
	return !slices.ContainsFunc(cells, isNumeric) && slices.ContainsFunc(cells, isName) && (len(cells) != 2 || !table.IsMissing(cells[1]))
}

// isName does not take a mistyped number, or a word for a missing one, for a name.
func isName(text string) bool {
	return !isNumeric(text) && !table.IsMissing(text) && !strings.ContainsRune("0123456789+-.−", []rune(text)[0])
}

func isNumeric(text string) bool {
	_, err := program.ParseNumber(text)
	return err == nil || table.IsNumber(text)
}

func isWhole(text string) bool {
	_, err := strconv.ParseUint(strings.TrimSuffix(text, ".0"), 10, 64)
	return err == nil
}

func cannotBeDecimals(text string) bool {
	return strings.ContainsAny(text, ".,-") && !strings.ContainsAny(text, "eE")
}

// numbersRows reports whether a column tells the rows of another apart.
func numbersRows(t *table.Table, column, other int) bool {
	first, _ := strconv.Atoi(t.Rows[0].Cells[column])
	whole, counts, plainlyTwo := true, first == 0 || first == 1, t.Header != nil
	for i, row := range t.Rows {
		whole = whole && isWhole(row.Cells[column])
		counts = counts && row.Cells[column] == strconv.Itoa(first+i)
		// Without a header, "0,5" above "1,5" is as likely to be two halves.
		plainlyTwo = plainlyTwo || cannotBeDecimals(row.Cells[other])
	}
	return counts && plainlyTwo || whole && t.Header != nil && table.IsIDHeading(t.Header[column])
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
		if c.text == "" {
			return nil, errBlank(c.line)
		}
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
