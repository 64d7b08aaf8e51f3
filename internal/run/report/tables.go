package report

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// writeTables saves each of the section's tables as LaTeX and as CSV.
func (sec *section) writeTables(dir string) error {
	for i, table := range sec.Tables {
		if len(table.Header) == 0 {
			continue
		}
		path := filepath.Join(dir, fmt.Sprintf("%stable-%d", sec.prefix, i+1))
		cells := spreadsheetCells(table)
		if err := results.WriteCSV(path+".csv", cells[0], slices.Values(cells[1:])); err != nil {
			return err
		}
		if err := atomicfile.WriteBytes(path+".tex", []byte(tabular(table))); err != nil {
			return err
		}
	}
	return nil
}

const (
	missing       = "–"
	numberPattern = `[-+]?[0-9.]+(?:e[-+][0-9]+)?%?`
)

// measurement matches a number, and the deviation that may follow it.
var measurement = regexp.MustCompile(`^(` + numberPattern + `)(?: ± (` + numberPattern + `))?$`)

// spreadsheetCells has the header first. Deviations get columns of their own, so that every number is one.
func spreadsheetCells(table results.Table) [][]string {
	cells := make([][]string, 1+len(table.Rows))
	for column, heading := range table.Header {
		values, deviations := make([]string, len(table.Rows)), make([]string, len(table.Rows))
		for i, row := range table.Rows {
			if column >= len(row) || row[column] == missing {
				continue
			}
			values[i] = results.TextCell(row[column])
			if parts := measurement.FindStringSubmatch(row[column]); parts != nil {
				values[i], deviations[i] = parts[1], parts[2]
			}
		}
		add := func(heading string, column []string) {
			for i, cell := range append([]string{results.TextCell(heading)}, column...) {
				cells[i] = append(cells[i], cell)
			}
		}
		if add(heading, values); strings.Join(deviations, "") != "" {
			add(heading+" deviation", deviations)
		}
	}
	return cells
}

// Brackets and stars are braced, since the end of the row before would take them for its own options.
var latexText = strings.NewReplacer(
	`\`, `\textbackslash{}`, `{`, `\{`, `}`, `\}`, `$`, `\$`, `&`, `\&`, `#`, `\#`, `%`, `\%`, `_`, `\_`,
	`^`, `\textasciicircum{}`, `~`, `\textasciitilde{}`, `<`, `\textless{}`, `>`, `\textgreater{}`, `|`, `\textbar{}`, `[`, `{[}`, `*`, `{*}`,
	missing, `--`, `±`, `$\pm$`, `≤`, `$\le$`, `≥`, `$\ge$`, `×`, `$\times$`, `→`, `$\to$`, `−`, `$-$`, `²`, `$^2$`,
	`ℓ∞`, `$\ell_\infty$`, `ℓ2`, `$\ell_2$`, `ℓ`, `$\ell$`, `∞`, `$\infty$`, `χ`, `$\chi$`, `τ`, `$\tau$`, `λ`, `$\lambda$`, `γ`, `$\gamma$`,
)

var exponent = regexp.MustCompile(`e\+?(-?)0*([0-9]+)`)

func latexCell(text string) string {
	if measurement.MatchString(text) {
		return "$" + strings.NewReplacer("±", `\pm`, "%", `\%`).Replace(exponent.ReplaceAllString(text, `\times 10^{$1$2}`)) + "$"
	}
	return latexText.Replace(strings.Join(strings.FieldsFunc(text, unicode.IsControl), " "))
}

func tabular(table results.Table) string {
	var out strings.Builder
	writeRow := func(row []string) {
		cells := make([]string, len(table.Header))
		for i := range min(len(row), len(cells)) {
			cells[i] = latexCell(row[i])
		}
		out.WriteString(strings.Join(cells, " & ") + ` \\` + "\n")
	}
	fmt.Fprintf(&out, "%% Needs \\usepackage{booktabs}.\n\\begin{tabular}{l%s}\n\\toprule\n", strings.Repeat("r", len(table.Header)-1))
	writeRow(table.Header)
	out.WriteString("\\midrule\\relax\n")
	for _, row := range table.Rows {
		writeRow(row)
	}
	out.WriteString("\\bottomrule\n\\end{tabular}\n")
	return out.String()
}
