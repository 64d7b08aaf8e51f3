package results

import (
	"encoding/csv"
	"io"
	"iter"
	"strconv"
	"strings"

	"github.com/bfml/bfml/internal/store/atomicfile"
)

// TextCell returns a user's text as a CSV cell that a spreadsheet will not take for a formula.
func TextCell(text string) string {
	if trimmed := strings.TrimLeft(text, " \t\r\n"); trimmed != "" && strings.ContainsRune("=+-@", rune(trimmed[0])) {
		return "'" + text
	}
	return text
}

// NumberCell returns the shortest text that reads back as v.
func NumberCell(v float64) string { return strconv.FormatFloat(v, 'g', -1, 64) }

// WriteCSV writes a file atomically. Cells with a user's text must come from [TextCell].
func WriteCSV(path string, header []string, rows iter.Seq[[]string]) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		out := csv.NewWriter(w)
		// The writer keeps its first error for the final check.
		_ = out.Write(header)
		for row := range rows {
			_ = out.Write(row)
		}
		out.Flush()
		return out.Error()
	})
}
