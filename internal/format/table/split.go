package table

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	sniffedRows = 200
	// noDelimiter leaves each line whole.
	noDelimiter = rune(0)
	blanks      = ' '
)

// separatorHint is Excel's way of naming the delimiter on the first line.
var separatorHint = regexp.MustCompile(`(?i)^"?sep=([,;|\t])"?[,;\t]*\n`)

// startDelimited finds the delimiter, and returns the text without a line that names it.
func (t *Table) startDelimited(first part) part {
	if hint := separatorHint.FindStringSubmatch(first.text); hint != nil {
		first.text, t.delimiter = first.text[len(hint[0])-1:], rune(hint[1][0])
	} else {
		t.delimiter = sniff(first)
	}
	t.split = func(p part) ([]Row, error) { return split(p, t.delimiter, -1) }
	return first
}

// sniff picks the delimiter that cuts the most rows to one width. The comma must win
// clearly, since prose and decimal numbers hold commas too.
func sniff(p part) rune {
	best, bestShare := noDelimiter, 0.0
	var bestRows []Row
	for _, delimiter := range []rune{'\t', ';', '|', ',', blanks} {
		rows, _ := split(p, delimiter, sniffedRows)
		if rows = withoutLeadingComments(rows); len(rows) == 0 || isProse(p, delimiter, rows) {
			continue
		}
		share := regularShare(rows, delimiter)
		if share >= 0.4 && (share > bestShare*1.2 || delimiter == blanks && blanksPartNumbers(rows, best, bestRows)) {
			best, bestShare, bestRows = delimiter, share, rows
		}
	}
	return best
}

func regularShare(rows []Row, delimiter rune) float64 {
	width, regular := usualWidth(rows), 0
	for _, row := range rows {
		if len(row.Cells) < 2 || len(row.Cells) != width || row.strayQuote {
			continue
		}
		// Blanks part the words of prose too.
		if numbers := row.count(IsNumber); delimiter != blanks || numbers >= 2 && 3*numbers >= width {
			regular++
		}
	}
	return float64(regular) / float64(len(rows))
}

// blanksPartNumbers reports whether the other delimiter is a decimal comma, or a tab that leaves several numbers in one cell.
func blanksPartNumbers(rows []Row, other rune, otherRows []Row) bool {
	if other == ',' {
		return !slices.ContainsFunc(rows[1:], func(row Row) bool {
			return slices.ContainsFunc(row.Cells, func(cell string) bool { return !IsNumber(cell) || strings.HasSuffix(cell, ",") })
		})
	}
	isList := func(cell string) bool {
		words := Row{Cells: strings.Fields(cell)}
		return len(words.Cells) > 1 && !IsNumber(cell) && words.count(IsNumber)+words.count(IsMissing) == len(words.Cells)
	}
	lists := 0
	for _, row := range otherRows {
		lists += min(row.count(isList), 1)
	}
	return other == '\t' && 2*lists > len(otherRows)
}

// isProse reports whether commas or semicolons are punctuation: a space follows them, and they set off nothing like labels or numbers.
func isProse(p part, delimiter rune, rows []Row) bool {
	if delimiter != ',' && delimiter != ';' {
		return false
	}
	head := p.text[:min(len(p.text), lookAhead)]
	if 5*strings.Count(head, string(delimiter)+" ") < 4*strings.Count(head, string(delimiter)) || strings.Contains(head, `"`+string(delimiter)+` "`) {
		return false
	}
	firsts, lasts := Row{}, Row{}
	for _, row := range rows {
		if len(row.Cells) > 1 {
			firsts.Cells, lasts.Cells = append(firsts.Cells, row.Cells[0]), append(lasts.Cells, row.Cells[len(row.Cells)-1])
		}
	}
	if middle := rows[len(rows)/2]; len(middle.Cells) > 1 && 2*middle.count(IsNumber) >= len(middle.Cells) {
		return false
	}
	isWord := func(cell string) bool { return !strings.Contains(cell, " ") || IsNumber(cell) }
	isColumn := func(cells Row) bool {
		distinct := len(slices.Compact(slices.Sorted(slices.Values(cells.Cells))))
		return 2*distinct <= len(cells.Cells) || 2*cells.count(IsNumber) >= len(cells.Cells) ||
			cells.count(isWord) == len(rows) && (distinct < len(rows) || ragged(rows) == 0)
	}
	return !isColumn(firsts) && !isColumn(lasts) && (len(rows[0].Cells) == 1 || rows[0].count(isWord) < len(rows[0].Cells))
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
func split(p part, delimiter rune, limit int) ([]Row, error) {
	switch delimiter {
	case noDelimiter:
		return splitLines(p, limit, func(line string) []string { return []string{unquote(line)} }), nil
	case blanks:
		return splitLines(p, limit, cutAtBlanks), nil
	case '\t':
		// Most tab-separated files know no quoting, and a text may well open with a quotation mark.
		// So quotes are honoured across tabs and lines only if plain splitting leaves ragged rows.
		plain := splitLines(p, limit, func(line string) []string { return mapCells(strings.Split(line, "\t"), unquote) })
		if !strings.Contains(p.text, `"`) || ragged(plain) == 0 {
			return plain, nil
		}
		if quoted, err := splitQuoted(p, delimiter, limit); err == nil && ragged(quoted) < ragged(plain) {
			return quoted, nil
		}
		return plain, nil
	}
	if separator := string(delimiter); !strings.Contains(p.text, `"`) {
		return splitLines(p, limit, func(line string) []string { return strings.Split(line, separator) }), nil
	}
	return splitQuoted(p, delimiter, limit)
}

// R writes a quote within a quoted cell as \".
var blankSeparated = regexp.MustCompile(`"(?:[^"\\]|\\.|"")*"(?:\s|$)|\S+`)

func cutAtBlanks(line string) []string {
	if !strings.Contains(line, `"`) {
		return strings.Fields(line)
	}
	return mapCells(blankSeparated.FindAllString(line, -1), func(cell string) string { return unquote(strings.ReplaceAll(cell, `\"`, `""`)) })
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

func splitLines(p part, limit int, cut func(string) []string) []Row {
	var rows []Row
	number := p.above
	for line := range strings.Lines(p.text) {
		if number++; len(rows) == limit {
			break
		}
		rows = appendRow(rows, Row{Line: number, Cells: cut(line)})
	}
	return rows
}

// splitQuoted also returns the rows before an error.
func splitQuoted(p part, delimiter rune, limit int) ([]Row, error) {
	newReader := func(s string) *csv.Reader {
		reader := csv.NewReader(strings.NewReader(s))
		reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = delimiter, -1, delimiter != '\t'
		return reader
	}
	reader := newReader(p.text)
	var rows []Row
	for len(rows) != limit {
		start := reader.InputOffset()
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil {
			line, _ := reader.FieldPos(0)
			rows = appendRow(rows, Row{Line: p.above + line, Cells: cells})
			continue
		}
		parseErr, ok := errors.AsType[*csv.ParseError](err)
		if !ok {
			return rows, err
		}
		// Leniency is kept to the one record, where it cannot swallow the rows that follow.
		record := p.text[start:reader.InputOffset()]
		if errors.Is(err, csv.ErrQuote) {
			record = regexp.MustCompile(`" +(\n|$|[`+string(delimiter)+`])`).ReplaceAllString(record, `"$1`)
		}
		retry := newReader(record)
		retry.LazyQuotes = errors.Is(err, csv.ErrBareQuote)
		if cells, err = retry.Read(); err != nil {
			return rows, fmt.Errorf(`line %d: a quoted cell does not end properly (write a quote inside one as "")`, p.above+parseErr.StartLine)
		}
		rows = appendRow(rows, Row{Line: p.above + parseErr.StartLine, Cells: cells, strayQuote: retry.LazyQuotes && delimiter != ','})
	}
	return rows, nil
}

func appendRow(rows []Row, row Row) []Row {
	mapCells(row.Cells, trim)
	if !slices.ContainsFunc(row.Cells, isFilled) {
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
	if isVisible := func(c byte) bool { return c > ' ' && c < utf8.RuneSelf }; cell == "" || isVisible(cell[0]) && isVisible(cell[len(cell)-1]) {
		return cell
	}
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
