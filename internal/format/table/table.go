// Package table reads delimited text, JSON, ARFF and .xlsx files as people really save them. It finds the
// encoding, the delimiter and the block of data, and leaves the meaning of cells to its callers.
package table

import (
	"cmp"
	"fmt"
	"regexp"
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

	stored     []bool // in a workbook, the cells that are numbers and not text
	strayQuote bool   // a hint that the delimiter was the wrong one
}

// Table is a rectangle of at least one row.
type Table struct {
	Header    []string // nil until TakeHeader, unless the format states one
	Rows      []Row
	Notes     []string // what was skipped or assumed, for the user
	LastTitle *Row     // the lowest of the rows that were skipped above the table

	// The layout that every part follows.
	split           func(part) ([]Row, error)
	delimiter       rune
	fields          map[string]int // of JSON: the column of each
	width, from, to int            // a row's cells, and those within the table
	fewestFilled    int
	headerCells     []string
	hasCaptions     bool
	dropsTotals     bool

	parts                      *parts
	partsRead, noted, wrappers int
}

// note keeps the first few.
func (t *Table) note(format string, args ...any) {
	const mostNotes = 10
	switch t.noted++; {
	case t.noted <= mostNotes:
		t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
	case t.noted == mostNotes+1:
		t.Notes = append(t.Notes, "skipped more such lines")
	}
}

func (t *Table) skipped(why string, row Row) {
	t.note("skipped line %d %s: %s", row.Line, why, quoteCells(row.Cells))
}

func quoteCells(cells []string) string {
	return Quote(strings.Join(slices.DeleteFunc(slices.Clone(cells), func(cell string) bool { return cell == "" }), " "))
}

// Delimiter is what separates the cells of a text file.
func (t *Table) Delimiter() rune { return t.delimiter }

// Width is the number of columns.
func (t *Table) Width() int { return t.to - t.from }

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
	if column := slices.IndexFunc(t.Header, func(name string) bool { return t.IsJSON() && strings.HasSuffix(name, "."+wanted) }); column >= 0 {
		return column, nil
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

// Columns finds several: the list is one heading, or headings, numbers and ranges such as 2-5 between commas.
func (t *Table) Columns(list string) (columns []int, err error) {
	if column, err := t.Column(list); err == nil {
		return []int{column}, nil
	}
	rows, err := splitQuoted(part{text: list}, ',', 1)
	if err != nil || len(rows) == 0 {
		return nil, fmt.Errorf("%s is not a list of columns", Quote(list))
	}
	for _, item := range slices.DeleteFunc(rows[0].Cells, func(item string) bool { return item == "" }) {
		if ends := columnRange.FindStringSubmatch(item); ends != nil && !slices.Contains(t.Header, item) {
			from, fromErr := t.Column(ends[1])
			to, toErr := t.Column(ends[2])
			if err := cmp.Or(fromErr, toErr); err != nil {
				return nil, err
			}
			for column := min(from, to); column <= max(from, to); column++ {
				columns = append(columns, column)
			}
			continue
		}
		column, err := t.Column(item)
		if err != nil {
			return nil, err
		}
		columns = append(columns, column)
	}
	return columns, nil
}

var (
	columnRange = regexp.MustCompile(`^(\d+)-(\d+)$`)
	idHeading   = regexp.MustCompile(`^(?i:|#|id|idx|index|key|uuid|rowid|row|row[ _]?(number|names?)|no\.|nr\.?|unnamed: 0|.*[ _.-]id|id[ _.-].*)$|[a-z](Id|ID)$`)
)

// IsIDHeading reports whether a heading says that its column tells the rows apart. An empty one may.
func IsIDHeading(name string) bool { return idHeading.MatchString(name) }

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
