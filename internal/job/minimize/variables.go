package minimize

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/optim"
)

var nameHeadings = []string{"name", "variable", "parameter", "param", "names", "variables", "parameters", "key"}

// variableColumns holds where each column is, or −1.
type variableColumns struct {
	name, scale, step int
	vectors           [3]int
}

// readVariables reads a table with a row for each variable.
func readVariables(path string, notify func(string)) (domain, error) {
	content, err := table.ReadFile(path)
	if err != nil {
		return domain{}, err
	}
	t, err := table.Parse(tidyTyped(content))
	if err != nil {
		return domain{}, err
	}
	if t.Header == nil && findColumn(t.Rows[0].Cells, nameHeadings...) < 0 {
		return domain{}, errors.New("its first row must hold the headings: name, and any of start, lower, upper, scale and step")
	}
	if err := t.TakeHeader(); err != nil {
		return domain{}, err
	}
	t.Rows = slices.DeleteFunc(t.Rows, func(row table.Row) bool {
		return strings.HasPrefix(row.Cells[0], "#") && !table.IsMissing(row.Cells[0])
	})
	if len(t.Rows) == 0 {
		return domain{}, errors.New("it has no variables")
	}
	for _, note := range t.Notes {
		notify(note)
	}
	columns, err := findVariableColumns(t, notify)
	if err != nil {
		return domain{}, err
	}
	d, err := columns.read(t)
	if err == nil {
		// Showing the ends exposes a row of totals, or a row lost as a remark.
		notify(fmt.Sprintf("read %d, from %s to %s", d.dim, d.name(0), d.name(d.dim-1)))
	}
	return d, err
}

// tidyTyped makes a regular table of one that was typed under headings that begin with the name:
// with columns aligned by spaces, or with empty cells left off the end of a row.
func tidyTyped(content []byte) []byte {
	text, notes, err := table.Decode(content)
	if err != nil || len(notes) > 0 || strings.HasPrefix(text, "PK\x03\x04") {
		return content
	}
	lines := strings.Split(text, "\n")
	header := slices.IndexFunc(lines, func(line string) bool {
		words := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(",;\t ", r) })
		return len(words) > 1 && findColumn(words[:1], nameHeadings...) == 0 && findColumn(words[1:], "start", "lower", "upper", "scale", "step") >= 0
	})
	if header < 0 {
		return content
	}
	delimiter, first := "\t", strings.IndexAny(lines[header], ",;\t")
	if first >= 0 {
		delimiter = lines[header][first : first+1]
	}
	for i := header; i < len(lines); i++ {
		line := lines[i]
		if first < 0 {
			line = strings.Join(strings.Fields(line), delimiter)
		}
		if !strings.Contains(line, delimiter) || strings.HasPrefix(line, "#") || i > header && strings.Contains(line, `"`) {
			continue
		}
		lines[i] = line + strings.Repeat(delimiter, max(strings.Count(lines[header], delimiter)-strings.Count(line, delimiter), 0))
	}
	return []byte(strings.Join(lines, "\n"))
}

func findVariableColumns(t *table.Table, notify func(string)) (variableColumns, error) {
	c := variableColumns{
		name: findColumn(t.Header, nameHeadings...), scale: findColumn(t.Header, "scale"), step: findColumn(t.Header, "step"),
		vectors: [3]int{
			findColumn(t.Header, "start", "x0", "initial", "initial value", "init", "guess", "value"),
			findColumn(t.Header, "lower", "lower bound", "min", "minimum", "low", "lb"),
			findColumn(t.Header, "upper", "upper bound", "max", "maximum", "high", "ub"),
		},
	}
	if c.name < 0 {
		return c, errors.New("it has no column headed name")
	}
	known := append(c.vectors[:], c.name, c.scale, c.step)
	for column := range t.Width() {
		switch {
		case slices.Contains(known, column) || t.KindOf(column) == table.Blank:
		// It may be a misspelt bound, and a run without that bound would be paid for in vain.
		case t.KindOf(column) == table.Numbers && column > c.name && slices.Contains(c.vectors[:], -1):
			return c, fmt.Errorf("%s holds numbers, and is none of start, lower, upper and step: rename or remove it", t.Describe(column))
		default:
			notify(t.Describe(column) + " is not used: it is none of name, start, lower, upper, scale and step")
		}
	}
	return c, nil
}

func (c variableColumns) read(t *table.Table) (d domain, err error) {
	d.dim, d.source = len(t.Rows), "--variables has"
	mark := decimalMark(t, append(c.vectors[:], c.step)...)
	for i, column := range c.vectors {
		if d.vectors[i].Values, err = readColumn(t, column, mark); err != nil {
			return d, err
		}
	}
	steps, err := readColumn(t, c.step, mark)
	if err != nil {
		return d, err
	}
	lineOf := map[string]int{}
	for i, row := range t.Rows {
		v := optim.Variable{Name: row.Cells[c.name]}
		if steps != nil && !math.IsNaN(steps[i]) {
			v.Step = steps[i]
		}
		switch {
		case v.Name == "":
			return d, fmt.Errorf("line %d has no name", row.Line)
		case lineOf[v.Name] != 0:
			return d, fmt.Errorf("lines %d and %d are both named %s", lineOf[v.Name], row.Line, table.Quote(v.Name))
		case c.scale >= 0:
			if v.Log, err = isLogScale(row.Cells[c.scale]); err != nil {
				return d, fmt.Errorf("line %d: %w", row.Line, err)
			}
		}
		lineOf[v.Name], d.variables, d.names = row.Line, append(d.variables, v), append(d.names, v.Name)
	}
	return d, nil
}

func isLogScale(cell string) (bool, error) {
	switch strings.ToLower(cell) {
	case "log", "ln", "log10", "logarithmic":
		return true, nil
	case "", "-", "lin", "linear":
		return false, nil
	}
	return false, fmt.Errorf("the scale must be linear or log, not %s", table.Quote(cell))
}
