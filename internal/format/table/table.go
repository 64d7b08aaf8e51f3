// Package table reads delimited text and .xlsx files as people really save them. It finds the
// encoding, the delimiter and the block of data, and leaves the meaning of cells to its callers.
package table

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Row is one non-empty record, its cells trimmed of spaces.
type Row struct {
	Line  int // where it starts in the file or sheet, from 1
	Cells []string

	strayQuote bool // a hint that the delimiter was the wrong one
}

// Table is a rectangle of at least one row.
type Table struct {
	Header []string // nil until TakeHeader
	Rows   []Row
	Notes  []string // what was skipped or assumed, for the user

	delimiter rune
}

// Parse reads a file's content. Errors name the line but not the file.
func Parse(content []byte) (*Table, error) {
	t := &Table{}
	if err := t.readRows(content); err != nil {
		return nil, err
	}
	if len(t.Rows) == 0 {
		return nil, errors.New("it is empty")
	}
	width := usualWidth(t.Rows)
	t.dropCaptions(width)
	if err := t.makeRectangle(width); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *Table) readRows(content []byte) (err error) {
	switch {
	case bytes.HasPrefix(content, []byte("PK\x03\x04")):
		t.Rows, t.Notes, err = readWorkbook(content)
		return err
	case bytes.HasPrefix(content, []byte("\xd0\xcf\x11\xe0")):
		return errors.New("it is an old .xls or password-protected workbook: save it as .xlsx or CSV")
	case bytes.HasPrefix(content, []byte("PAR1")) && bytes.HasSuffix(content, []byte("PAR1")):
		return errors.New("it is a Parquet file: save it as CSV")
	}
	text, notes, err := Decode(content)
	if err != nil {
		return err
	}
	if start := strings.ToLower(strings.TrimSpace(text[:min(len(text), 100)])); strings.HasPrefix(start, "<!doctype html") || strings.HasPrefix(start, "<html") {
		return errors.New("it is a web page, not a table")
	}
	t.Notes = notes
	return t.splitText(text)
}

// dropCaptions removes the titles above the data and the remarks below it.
func (t *Table) dropCaptions(width int) {
	usualFilled := 0
	for _, row := range t.Rows[:min(len(t.Rows), sniffedRows)] {
		usualFilled = max(usualFilled, min(row.count(isFilled), width))
	}
	isCaption := func(row Row, mostFilled int) bool {
		first := row.Cells[slices.IndexFunc(row.Cells, isFilled)]
		if strings.HasPrefix(first, "#") && len(row.Cells) != width {
			return true
		}
		return !IsNumber(first) && row.count(isFilled) <= mostFilled
	}
	for len(t.Rows) > 1 {
		// A title with commas in it shows by its width, and by the header that follows.
		oddWidth := len(t.Rows[0].Cells) != width && t.Rows[0].count(IsNumber) <= 1 && t.Rows[1].count(IsNumber) == 0
		// Headings over rows of another width mean that cells were split, as by unquoted decimal commas.
		misfitHeader := len(t.Rows[0].Cells) != width && t.Rows[0].count(isFilled) > 1 && t.Rows[1].count(IsNumber) > width/2 &&
			len(t.Rows[1].Cells) == width && !strings.HasPrefix(t.Rows[0].Cells[0], "#")
		if misfitHeader || !oddWidth && !isCaption(t.Rows[0], usualFilled/2) {
			break
		}
		t.SkipAbove(1)
	}
	end := len(t.Rows)
	for end > 1 && isCaption(t.Rows[end-1], min(1, usualFilled/2)) {
		end--
	}
	// More than a few are rows with missing values.
	const mostRemarks = 5
	if len(t.Rows)-end <= mostRemarks {
		for _, row := range t.Rows[end:] {
			t.skipped("below the table", row)
		}
		t.Rows = t.Rows[:end]
	}
	t.Rows = slices.DeleteFunc(t.Rows, func(row Row) bool {
		comment := len(row.Cells) != width && strings.HasPrefix(row.Cells[0], "#")
		if comment {
			t.skipped("as a comment", row)
		}
		return comment
	})
}

func (t *Table) skipped(why string, row Row) {
	const mostNotes = 10
	switch {
	case len(t.Notes) < mostNotes:
		text := strings.Join(slices.DeleteFunc(slices.Clone(row.Cells), func(cell string) bool { return cell == "" }), " ")
		t.Notes = append(t.Notes, fmt.Sprintf("skipped line %d %s: %s", row.Line, why, Quote(text)))
	case len(t.Notes) == mostNotes:
		t.Notes = append(t.Notes, "skipped more such lines")
	}
}

// makeRectangle refuses ragged rows, whose cells may have shifted, and drops empty margins.
func (t *Table) makeRectangle(width int) error {
	if len(t.Rows) == 0 {
		return errors.New("it holds only comments")
	}
	first, last := width, 0
	for i, row := range t.Rows {
		if i == 0 && len(row.Cells) == width-1 && row.count(IsNumber) == 0 {
			row.Cells = widenHeader(row.Cells, t.Rows[1:])
		}
		if len(row.Cells) < width || slices.ContainsFunc(row.Cells[width:], isFilled) {
			return fmt.Errorf("line %d has %d cells where most lines have %d", row.Line, len(row.Cells), width)
		}
		t.Rows[i] = row
		first = min(first, slices.IndexFunc(row.Cells, isFilled))
		for column := last; column < width; column++ {
			if row.Cells[column] != "" {
				last = column
			}
		}
	}
	for i, row := range t.Rows {
		t.Rows[i].Cells = row.Cells[first : last+1]
	}
	return nil
}

// widenHeader explains a header that is one cell short, if it can.
func widenHeader(header []string, rows []Row) []string {
	if !slices.ContainsFunc(rows, func(row Row) bool { return row.Cells[len(row.Cells)-1] != "" }) {
		return append(header, "") // only the data rows end in a delimiter
	}
	// R gives no heading to its row names, which are words or rising numbers.
	previous := 0
	for _, row := range rows {
		if number, err := strconv.Atoi(row.Cells[0]); err == nil && number > previous {
			previous = number
		} else if IsNumber(row.Cells[0]) {
			return header
		}
	}
	return slices.Insert(header, 0, "")
}

// SkipAbove drops the rows before this one as titles.
func (t *Table) SkipAbove(row int) {
	for _, title := range t.Rows[:row] {
		t.skipped("above the table", title)
	}
	t.Rows = t.Rows[row:]
}

// Width is the number of columns.
func (t *Table) Width() int {
	if t.Header != nil {
		return len(t.Header)
	}
	return len(t.Rows[0].Cells)
}

// TakeHeader makes the first row the header, and drops its repeats, which joined files have.
func (t *Table) TakeHeader() error {
	header := t.Rows[0].Cells
	t.Rows = slices.DeleteFunc(t.Rows[1:], func(row Row) bool {
		repeat := slices.Equal(row.Cells, header)
		if repeat {
			t.skipped("as a repeat of the header", row)
		}
		return repeat
	})
	header[0] = strings.TrimPrefix(header[0], "# ") // numpy.savetxt
	t.Header = mapCells(header, func(name string) string { return strings.Join(strings.Fields(name), " ") })
	if len(t.Rows) == 0 {
		return errors.New("it has a header and no rows")
	}
	return nil
}

// Name returns the column's heading, or "column N" if it has none.
func (t *Table) Name(column int) string {
	if t.Header == nil || t.Header[column] == "" {
		return fmt.Sprintf("column %d", column+1)
	}
	return t.Header[column]
}

// Column finds a column by its heading, or by its number counted from 1.
func (t *Table) Column(wanted string) (int, error) {
	for _, key := range []func(string) string{strings.TrimSpace, Fold} {
		var matches []int
		for column, name := range t.Header {
			if key(name) != "" && key(name) == key(wanted) {
				matches = append(matches, column)
			}
		}
		if len(matches) == 1 {
			return matches[0], nil
		}
		if len(matches) > 1 {
			return 0, fmt.Errorf("columns %d and %d are both called %s: give the number", matches[0]+1, matches[1]+1, Quote(wanted))
		}
	}
	number, err := strconv.Atoi(strings.TrimSpace(wanted))
	switch {
	case err == nil && number >= 1 && number <= t.Width():
		return number - 1, nil
	case err == nil:
		return 0, fmt.Errorf("there is no column %d: they are numbered from 1 to %d", number, t.Width())
	case t.Header == nil:
		return 0, fmt.Errorf("there is no header to find %s in: give a number from 1 to %d", Quote(wanted), t.Width())
	}
	return 0, fmt.Errorf("there is no column %s: the columns are %s", Quote(wanted), QuoteAll(t.Header))
}

// Fold reduces a name to what a person would compare: case, spaces, dashes and underscores do not count.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '_' || r == '-' {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(name))
}

// Quote shortens and escapes a user's text for a one-line message.
func Quote(text string) string {
	const most = 40
	if runes := []rune(text); len(runes) > most {
		text = string(runes[:most]) + "…"
	}
	return strconv.Quote(text)
}

// QuoteAll is Quote for a list.
func QuoteAll(texts []string) string {
	const most = 20
	list := strings.Join(mapCells(slices.Clone(texts[:min(len(texts), most)]), Quote), ", ")
	if len(texts) > most {
		list += fmt.Sprintf(" and %d more", len(texts)-most)
	}
	return list
}

func (r Row) count(is func(string) bool) int {
	n := 0
	for _, cell := range r.Cells {
		if is(cell) {
			n++
		}
	}
	return n
}

func isFilled(cell string) bool { return cell != "" }
