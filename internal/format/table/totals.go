package table

import (
	"regexp"
	"slices"
)

var (
	totalWord     = regexp.MustCompile(`(?i)^(grand |sub)?(totals?|totale|sum|summe|gesamt|mean|average|avg)\s*:?$`)
	statisticWord = regexp.MustCompile(`(?i)^(sd|std\.? ?(dev\.?)?|stdev|standard deviation|var|variance|median|min|minimum|max|maximum|count|n)\s*:?$`)
)

// IsTotalWord reports whether a cell says that its row or column holds sums or means.
func IsTotalWord(cell string) bool { return totalWord.MatchString(cell) }

// DropTotals drops the table's last rows if they hold sums or means, and perhaps other statistics.
func (t *Table) DropTotals() {
	t.dropsTotals = true
	end, hasTotal := len(t.Rows), false
	for t.isLastPart() && end > 2 {
		word := t.summaryWord(end - 1)
		if word == "" {
			break
		}
		end, hasTotal = end-1, hasTotal || IsTotalWord(word)
	}
	if hasTotal {
		for _, row := range t.Rows[end:] {
			t.skipped("as a row of totals", row)
		}
		t.Rows = t.Rows[:end]
	}
}

// summaryWord returns the name of the statistic that a row holds, or "".
func (t *Table) summaryWord(index int) string {
	row := t.Rows[index]
	column := slices.IndexFunc(row.Cells, func(cell string) bool { return IsTotalWord(cell) || statisticWord.MatchString(cell) })
	// Where other rows have the word too, it is a category.
	if column < 0 || row.count(IsNumber)+row.count(IsUnsavedFormula) == 0 ||
		slices.ContainsFunc(t.Rows[1:index], func(r Row) bool { return r.Cells[column] == row.Cells[column] }) {
		return ""
	}
	return row.Cells[column]
}
