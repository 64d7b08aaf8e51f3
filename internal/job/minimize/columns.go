package minimize

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/remote/program"
)

// findColumn returns the column with the earliest of these headings, or −1. A unit in brackets may follow it.
func findColumn(header []string, headings ...string) int {
	for _, wanted := range headings {
		if column := slices.IndexFunc(header, func(heading string) bool {
			if unit := strings.IndexAny(heading, "(["); unit > 0 {
				heading = heading[:unit]
			}
			return table.Fold(heading) == table.Fold(wanted)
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
func readColumn(t *table.Table, column int, mark table.Decimal) ([]float64, error) {
	if column < 0 {
		return nil, nil
	}
	values := make([]float64, len(t.Rows))
	for i, row := range t.Rows {
		cell, mark := row.Cells[column], mark
		if row.IsStored(column) {
			mark = table.Point
		}
		value, ok := table.ParseNumber(cell, mark)
		switch {
		case ok && mark == 0 && strings.Contains(cell, ","):
			return nil, fmt.Errorf("line %d, %s: %s can be read in two ways: use a decimal point and no thousands separators", row.Line, t.Describe(column), table.Quote(cell))
		case ok:
		// A spreadsheet's error, such as #REF!, is no way to say "none".
		case table.IsMissing(cell) && !strings.HasPrefix(cell, "#"):
			value = math.NaN()
		default:
			var err error
			if value, err = program.ParseNumber(strings.Replace(cell, "∞", "inf", 1)); err != nil {
				return nil, fmt.Errorf("line %d, %s: %s is not a number", row.Line, t.Describe(column), table.Quote(cell))
			}
		}
		values[i] = value
	}
	return values, nil
}
