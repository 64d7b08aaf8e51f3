package table

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// findExtent leaves the block of data, without the titles above it, the remarks below and the notes beside it.
func (t *Table) findExtent() error {
	t.width = usualWidth(withoutLeadingComments(t.Rows))
	t.to, t.fewestFilled, t.hasCaptions = t.width, usualFilled(t.Rows, t.width), true
	t.dropTitles()
	if top := &t.Rows[0]; len(top.Cells) == t.width-1 && top.count(IsNumber) == 0 && !isComment(*top) {
		top.Cells, top.stored = widenHeader(top.Cells, t.Rows[1:]), nil
	}
	if err := t.trimRows(); err != nil {
		return err
	}
	if len(t.Rows) == 0 {
		return errors.New("it holds only comments")
	}
	filled := t.filledByColumn()
	from, to := slices.IndexFunc(filled, func(n int) bool { return n > 0 }), len(filled)
	// Whatever lies beyond an empty column and covers at most half of the rows is a note.
	for column := to - 1; column > from && 2*filled[column] <= len(t.Rows); column-- {
		if filled[column] == 0 {
			to = column
		}
	}
	t.keepColumns(from, to)
	return nil
}

// usualFilled is how many cells even the emptier rows of data fill. It looks away from the top, where titles and side notes are.
func usualFilled(rows []Row, width int) int {
	rows = rows[:min(len(rows), sniffedRows)]
	var counts []int
	for _, row := range rows {
		if n := min(row.count(isFilled), width); n > 1 {
			counts = append(counts, n)
		}
	}
	if len(counts) == 0 {
		return 1
	}
	counts = slices.Sorted(slices.Values(counts[len(counts)/2:]))
	return counts[len(counts)/4]
}

func isComment(row Row) bool {
	return strings.HasPrefix(row.Cells[0], "#") || strings.HasPrefix(row.Cells[0], "%")
}

// withoutLeadingComments returns all the rows if every one looks like a comment.
func withoutLeadingComments(rows []Row) []Row {
	return rows[max(slices.IndexFunc(rows, func(row Row) bool { return !isComment(row) }), 0):]
}

func (t *Table) isCaption(row Row, mostFilled int) bool {
	first := row.Cells[slices.IndexFunc(row.Cells, isFilled)]
	return isComment(row) && len(row.Cells) != t.width || !IsNumber(first) && row.count(isFilled) <= mostFilled
}

func (t *Table) dropTitles() {
	for len(t.Rows) > 1 {
		top, next := t.Rows[0], t.Rows[1]
		// A title with commas in it shows by its width, and by the header that follows.
		oddWidth := len(top.Cells) != t.width && top.count(IsNumber) <= 1 && next.count(IsNumber) == 0
		// Headings over rows of another width mean that cells were split, as by unquoted decimal commas.
		misfitHeader := len(top.Cells) != t.width && top.count(isFilled) > 1 && 2*next.count(IsNumber) >= t.width &&
			len(next.Cells) == t.width && !isComment(top) && (2*next.count(IsNumber) > t.width || len(top.Cells) == t.width-1)
		// Between blanks, a comment may have as many words as the table has columns.
		wordyComment := t.delimiter == blanks && isComment(top) && (isComment(next) || next.count(IsNumber) == 0)
		if misfitHeader || !oddWidth && !wordyComment && !t.isCaption(top, t.fewestFilled/2) {
			break
		}
		t.SkipAbove(1)
	}
}

// SkipAbove drops the rows before this one as titles.
func (t *Table) SkipAbove(row int) {
	for _, title := range t.Rows[:row] {
		t.skipped("above the table", title)
		t.LastTitle = &title
	}
	t.Rows = t.Rows[row:]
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

// trimRows fits newly split rows to the table's extent. It refuses ragged rows, whose cells may have shifted.
func (t *Table) trimRows() error {
	if t.hasCaptions {
		t.dropRemarks()
	}
	for _, row := range t.Rows {
		if len(row.Cells) < t.width || len(row.Cells) > t.width && row.Cells[t.width] != "" {
			return fmt.Errorf("line %d has %d cells where most lines have %d", row.Line, len(row.Cells), t.width)
		}
	}
	t.crop(t.from, t.to)
	return nil
}

var remarkStart = regexp.MustCompile(`^([^\s:]+( [^\s:]+)?:|[*†#%(])`)

func (t *Table) dropRemarks() {
	// More than a few are rows with missing values.
	const mostRemarks = 5
	end := len(t.Rows)
	for t.isLastPart() && end > 1 && t.isCaption(t.Rows[end-1], min(1, t.fewestFilled/2)) {
		end--
	}
	for end < len(t.Rows) && t.continues(end) {
		end++
	}
	if len(t.Rows)-end <= mostRemarks {
		for _, row := range t.Rows[end:] {
			t.skipped("below the table", row)
		}
		t.Rows = t.Rows[:end]
	}
	t.dropRows("as a comment", func(row Row) bool { return len(row.Cells) != t.width && isComment(row) })
}

// continues reports whether a row with one cell filled is a row of the table, with a name or text like the one above and no values.
func (t *Table) continues(index int) bool {
	row, above := t.Rows[index], t.Rows[index-1]
	column := slices.IndexFunc(row.Cells, isFilled)
	return len(row.Cells) == t.width && len(above.Cells) == t.width && row.Line == above.Line+1 &&
		!IsMissing(above.Cells[column]) && !IsNumber(above.Cells[column]) && !remarkStart.MatchString(row.Cells[column])
}

func (t *Table) dropRows(why string, drop func(Row) bool) {
	t.Rows = slices.DeleteFunc(t.Rows, func(row Row) bool {
		dropped := drop(row)
		if dropped {
			t.skipped(why, row)
		}
		return dropped
	})
}

func (t *Table) filledByColumn() []int {
	filled := make([]int, t.to-t.from)
	for _, row := range t.Rows {
		for column, cell := range row.Cells {
			if cell != "" {
				filled[column]++
			}
		}
	}
	return filled
}

// keepColumns narrows the table, for the parts to come as well.
func (t *Table) keepColumns(from, to int) {
	t.from, t.to = t.from+from, t.from+to
	t.crop(from, to)
}

func (t *Table) crop(from, to int) {
	kept := t.Rows[:0]
	for _, row := range t.Rows {
		if slices.ContainsFunc(row.Cells[:from], isFilled) || slices.ContainsFunc(row.Cells[to:], isFilled) {
			t.note("skipped cells beside the table on line %d: %s", row.Line, quoteCells(slices.Concat(row.Cells[:from], row.Cells[to:])))
		}
		if row.Cells = row.Cells[from:to]; row.stored != nil {
			row.stored = row.stored[from:to]
		}
		if slices.ContainsFunc(row.Cells, isFilled) {
			kept = append(kept, row)
		}
	}
	t.Rows = kept
}
