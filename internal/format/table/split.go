package table

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

const (
	sniffedRows = 200
	// noDelimiter leaves each line whole.
	noDelimiter = rune(0)
	blanks      = ' '
)

// separatorHint is Excel's way of naming the delimiter on the first line.
var separatorHint = regexp.MustCompile(`(?i)^"?sep=([,;|\t])"?[,;\t]*\n`)

func (t *Table) splitText(text string) (err error) {
	if hint := separatorHint.FindStringSubmatch(text); hint != nil {
		text, t.delimiter = text[len(hint[0])-1:], rune(hint[1][0])
	} else {
		t.delimiter = sniff(text)
	}
	t.Rows, err = split(text, t.delimiter, -1)
	return err
}

// sniff picks the delimiter that cuts the most rows to one width. The comma must win
// clearly, since prose and decimal numbers hold commas too.
func sniff(text string) rune {
	best, bestShare := noDelimiter, 0.0
	for _, delimiter := range []rune{'\t', ';', '|', ',', blanks} {
		rows, _ := split(text, delimiter, sniffedRows)
		width := usualWidth(rows)
		regular, numeric := 0, 0
		for _, row := range rows {
			if len(row.Cells) >= 2 && len(row.Cells) == width && !row.strayQuote {
				regular++
				if 2*row.count(IsNumber) > width {
					numeric++
				}
			}
		}
		if delimiter == blanks {
			regular = numeric // prose is not a table
		}
		share := float64(regular) / float64(max(len(rows), 1))
		spacedDecimalCommas := delimiter == blanks && best == ',' && share >= 0.4 && !slices.ContainsFunc(rows[min(1, len(rows)):], func(row Row) bool {
			return slices.ContainsFunc(row.Cells, func(cell string) bool { return !IsNumber(cell) || strings.HasSuffix(cell, ",") })
		})
		if share >= 0.4 && share > bestShare*1.2 || spacedDecimalCommas {
			best, bestShare = delimiter, share
		}
	}
	return best
}

// usualWidth is the commonest number of cells. A tie goes to the later rows, as titles come first.
func usualWidth(rows []Row) int {
	counts := map[int]int{}
	width := 0
	for _, row := range rows {
		n := len(row.Cells)
		if counts[n]++; counts[n] >= counts[width] {
			width = n
		}
	}
	return width
}

// split returns up to limit non-empty rows, or all of them if limit is negative.
func split(text string, delimiter rune, limit int) ([]Row, error) {
	switch delimiter {
	case noDelimiter:
		return splitLines(text, limit, func(line string) []string { return []string{unquote(line)} }), nil
	case blanks:
		return splitLines(text, limit, func(line string) []string { return mapCells(strings.Fields(line), unquote) }), nil
	case '\t':
		// Most tab-separated files know no quoting, and a text may well open with a quotation mark.
		// So quotes are honoured across tabs and lines only if plain splitting leaves ragged rows.
		plain := splitLines(text, limit, func(line string) []string { return mapCells(strings.Split(line, "\t"), unquote) })
		if !strings.Contains(text, `"`) || ragged(plain) == 0 {
			return plain, nil
		}
		if quoted, err := splitQuoted(text, delimiter, limit); err == nil && ragged(quoted) < ragged(plain) {
			return quoted, nil
		}
		return plain, nil
	}
	return splitQuoted(text, delimiter, limit)
}

func ragged(rows []Row) int {
	width, count := usualWidth(rows), 0
	for _, row := range rows {
		if len(row.Cells) != width {
			count++
		}
	}
	return count
}

func splitLines(text string, limit int, cut func(string) []string) []Row {
	var rows []Row
	number := 0
	for line := range strings.Lines(text) {
		if number++; len(rows) == limit {
			break
		}
		rows = appendRow(rows, Row{Line: number, Cells: cut(line)})
	}
	return rows
}

// splitQuoted also returns the rows before an error.
func splitQuoted(text string, delimiter rune, limit int) ([]Row, error) {
	newReader := func(s string) *csv.Reader {
		reader := csv.NewReader(strings.NewReader(s))
		reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = delimiter, -1, delimiter != '\t'
		return reader
	}
	reader := newReader(text)
	var rows []Row
	for len(rows) != limit {
		start := reader.InputOffset()
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil {
			line, _ := reader.FieldPos(0)
			rows = appendRow(rows, Row{Line: line, Cells: cells})
			continue
		}
		parseErr, ok := errors.AsType[*csv.ParseError](err)
		if !ok {
			return rows, err
		}
		// Leniency is kept to the one record, where it cannot swallow the rows that follow.
		record := text[start:reader.InputOffset()]
		if errors.Is(err, csv.ErrQuote) {
			record = regexp.MustCompile(`" +(\n|$|[`+string(delimiter)+`])`).ReplaceAllString(record, `"$1`)
		}
		retry := newReader(record)
		retry.LazyQuotes = errors.Is(err, csv.ErrBareQuote)
		if cells, err = retry.Read(); err != nil {
			return rows, fmt.Errorf(`line %d: a quoted cell does not end properly (write a quote inside one as "")`, parseErr.StartLine)
		}
		rows = appendRow(rows, Row{Line: parseErr.StartLine, Cells: cells, strayQuote: retry.LazyQuotes && delimiter != ','})
	}
	return rows, nil
}

func appendRow(rows []Row, row Row) []Row {
	mapCells(row.Cells, trim)
	if row.count(isFilled) == 0 {
		return rows
	}
	return append(rows, row)
}

func mapCells(cells []string, change func(string) string) []string {
	for i, cell := range cells {
		cells[i] = change(cell)
	}
	return cells
}

func trim(cell string) string {
	return strings.TrimSpace(strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(cell), "\u200b"), "\u200b"))
}

// unquote undoes CSV quoting where the whole cell is quoted correctly.
func unquote(cell string) string {
	cell = trim(cell)
	if len(cell) < 2 || cell[0] != '"' || cell[len(cell)-1] != '"' {
		return cell
	}
	inner := cell[1 : len(cell)-1]
	if strings.Contains(strings.ReplaceAll(inner, `""`, ""), `"`) {
		return cell
	}
	return strings.ReplaceAll(inner, `""`, `"`)
}
