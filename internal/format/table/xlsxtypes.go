package table

import (
	"regexp"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/bfml/bfml/internal/store/memlimit"
)

// unsavedMark ends the text that stands in for a formula's missing value.
const unsavedMark = " (no saved value)"

// IsUnsavedFormula reports whether a workbook's cell has a formula that no spreadsheet program has worked out.
func IsUnsavedFormula(cell string) bool {
	return strings.HasPrefix(cell, "=") && strings.HasSuffix(cell, unsavedMark)
}

var (
	pointedText  = regexp.MustCompile(`\.\d+\s*</(\w+:)?t>`)
	formulaTag   = regexp.MustCompile(`</(\w+:)?f>`)
	neverWorked  = regexp.MustCompile(`fullCalcOnLoad="(1|true)"`)
	storedAsText = []excelize.CellType{excelize.CellTypeSharedString, excelize.CellTypeInlineString, excelize.CellTypeFormula}
)

// markCellTypes tells numbers from text, and formulas without values from empty cells. Asking about
// a cell loads the whole sheet, so it asks only if the workbook's XML shows that there is a doubt.
func markCellTypes(book *excelize.File, sheet string, rows []Row) ([]Row, error) {
	hasTexts, hasFormulas := packageHas(book, pointedText), packageHas(book, formulaTag)
	if hasTexts || hasFormulas {
		const bytesPerLoadedCell = 400
		if err := memlimit.Check("the sheet", bytesPerLoadedCell*float64(len(rows)*len(rows[0].Cells))); err != nil {
			return nil, err
		}
	}
	// Some libraries write 0 for every formula, and ask for a calculation on opening.
	onlyZeros := make([]bool, len(rows[0].Cells))
	if hasFormulas && packageHas(book, neverWorked) {
		for column := range onlyZeros {
			onlyZeros[column] = !slices.ContainsFunc(rows, func(row Row) bool { return row.Cells[column] != "0" && IsNumber(row.Cells[column]) })
		}
	}
	for i, row := range rows {
		rows[i].stored = make([]bool, len(row.Cells))
		for column, cell := range row.Cells {
			isText := func() (string, bool) {
				name, _ := excelize.CoordinatesToCellName(column+1, row.Line)
				kind, _ := book.GetCellType(sheet, name)
				return name, slices.Contains(storedAsText, kind)
			}
			switch {
			case hasFormulas && (cell == "" || cell == "0" && onlyZeros[column]):
				name, emptyText := isText()
				if formula, _ := book.GetCellFormula(sheet, name); formula != "" && !emptyText {
					row.Cells[column] = "=" + strings.TrimPrefix(formula, "=") + unsavedMark
				}
			case isPlain(cell, Point) && hasTexts && strings.Contains(cell, "."):
				_, text := isText()
				rows[i].stored[column] = !text
			default:
				rows[i].stored[column] = isPlain(cell, Point)
			}
		}
	}
	return slices.DeleteFunc(rows, func(row Row) bool { return row.count(isFilled) == 0 }), nil
}

func packageHas(book *excelize.File, pattern *regexp.Regexp) bool {
	for name, content := range book.Pkg.Range {
		path, _ := name.(string)
		if xml, ok := content.([]byte); ok && strings.HasSuffix(path, ".xml") && pattern.Match(xml) {
			return true
		}
	}
	return false
}
