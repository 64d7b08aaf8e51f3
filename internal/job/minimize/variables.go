package minimize

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/optim"
)

var nameHeadings = []string{"name", "variable", "parameter", "param", "names", "variables", "parameters", "key"}

const variableHeadings = "start, lower, upper, scale, step, choices, prior and prior_sd"

// variableColumns holds where each column is, or −1.
type variableColumns struct {
	name, scale, step, choices, prior, priorSD int
	vectors                                    [3]int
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
		return domain{}, errors.New("its first row must hold the headings: name, and any of " + variableHeadings)
	}
	if err := t.TakeHeader(); err != nil {
		return domain{}, err
	}
	if err := dropRemarks(t); err != nil {
		return domain{}, err
	}
	if dropUnitsRow(t); len(t.Rows) == 0 {
		return domain{}, errors.New("it has no variables")
	}
	for _, note := range t.Notes {
		notify(note)
	}
	columns, err := findVariableColumns(t, notify)
	if err != nil {
		return domain{}, err
	}
	if last := t.Rows[len(t.Rows)-1]; columns.endsInTotal(t) {
		notify(fmt.Sprintf("skipped line %d, %s, which holds the sums of the others", last.Line, table.Quote(last.Cells[columns.name])))
		t.Rows = t.Rows[:len(t.Rows)-1]
	}
	d, err := columns.read(t)
	if err == nil {
		// Showing the ends exposes a row of totals, or a row lost as a remark.
		notify(fmt.Sprintf("read %d, from %s to %s", d.dim, d.name(0), d.name(d.dim-1)))
	}
	return d, err
}

var numberOf = regexp.MustCompile(`(?i)^#\s*of\b`)

// dropRemarks drops the rows that begin with #. One that has a variable's numbers may also be named so.
func dropRemarks(t *table.Table) (err error) {
	t.Rows = slices.DeleteFunc(t.Rows, func(row table.Row) bool {
		first := row.Cells[0]
		switch {
		case !strings.HasPrefix(first, "#") || table.IsMissing(first):
			return false
		case strings.HasPrefix(first, "##") || !slices.ContainsFunc(row.Cells[1:], table.IsNumber):
			return true
		case !numberOf.MatchString(first):
			err = fmt.Errorf("line %d, %s, may be a remark or a variable: begin it with ## to leave it out, or rename the variable", row.Line, table.Quote(first))
		}
		return false
	})
	return err
}

// endsInTotal tells a row of sums from a variable that is named total.
func (c variableColumns) endsInTotal(t *table.Table) bool {
	last := len(t.Rows) - 1
	if last < 2 || !table.IsTotalWord(t.Rows[last].Cells[c.name]) {
		return false
	}
	return slices.ContainsFunc(c.vectors[:], func(column int) bool {
		values, err := readColumn(t, column, decimalMark(t, c.vectors[:]...))
		if err != nil || values == nil {
			return false
		}
		total := values[last]
		return math.Abs(floats.Sum(slices.DeleteFunc(values[:last], math.IsNaN))/total-1) < 1e-3
	})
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
		return len(words) > 1 && findColumn(words[:1], nameHeadings...) == 0 && findColumn(words[1:], "start", "lower", "upper", "scale", "step", "choices") >= 0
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
		choices: findColumn(t.Header, "choices", "options", "categories"),
		prior:   findColumn(t.Header, "prior", "prior mean"), priorSD: findColumn(t.Header, "prior_sd", "prior std", "prior sigma"),
		vectors: [3]int{
			findColumn(t.Header, "start", "x0", "initial", "initial value", "init", "guess", "value"),
			findColumn(t.Header, "lower", "lower bound", "min", "minimum", "low", "lb"),
			findColumn(t.Header, "upper", "upper bound", "max", "maximum", "high", "ub"),
		},
	}
	if c.name < 0 {
		return c, errors.New("it has no column headed name")
	}
	known := append(c.vectors[:], c.name, c.scale, c.step, c.choices, c.prior, c.priorSD)
	for column := range t.Width() {
		switch {
		case slices.Contains(known, column) || t.KindOf(column) == table.Blank:
		// It may be a misspelt bound, and a run without that bound would be paid for in vain.
		case t.KindOf(column) == table.Numbers && column > c.name && slices.Contains(c.vectors[:], -1):
			return c, fmt.Errorf("%s holds numbers, and is none of start, lower, upper and step: rename or remove it", t.Describe(column))
		default:
			notify(t.Describe(column) + " is not used: it is none of name, " + variableHeadings)
		}
	}
	return c, nil
}

func (c variableColumns) read(t *table.Table) (d domain, err error) {
	d.dim, d.source = len(t.Rows), "--variables has"
	if d.choices, err = c.takeChoices(t); err != nil {
		return d, err
	}
	mark := decimalMark(t, append(c.vectors[:], c.step, c.prior, c.priorSD)...)
	for i, column := range c.vectors {
		if d.vectors[i].Values, err = readColumn(t, column, mark); err != nil {
			return d, err
		}
	}
	steps, stepErr := readColumn(t, c.step, mark)
	priors, priorErr := readColumn(t, c.prior, mark)
	priorSDs, priorSDErr := readColumn(t, c.priorSD, mark)
	if err := errors.Join(stepErr, priorErr, priorSDErr); err != nil {
		return d, err
	}
	lineOf := map[string]int{}
	for i, row := range t.Rows {
		v := optim.Variable{Name: row.Cells[c.name]}
		given := func(column []float64) bool { return column != nil && !math.IsNaN(column[i]) }
		if given(steps) {
			v.Step = steps[i]
		}
		if given(priors) && given(priorSDs) {
			v.Prior, v.PriorSD = priors[i], priorSDs[i]
		}
		if d.choices != nil {
			v.Choices = len(d.choices[i])
		}
		switch {
		case (given(priors) || given(priorSDs)) && !(v.PriorSD > 0):
			return d, fmt.Errorf("line %d: a prior needs both prior and a positive prior_sd", row.Line)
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

// takeChoices returns each variable's words, or nil if none has any. It turns a start that is a word into its number.
func (c variableColumns) takeChoices(t *table.Table) (choices [][]string, err error) {
	for i, row := range t.Rows {
		if c.choices < 0 || table.IsMissing(row.Cells[c.choices]) {
			continue
		}
		words := strings.Split(row.Cells[c.choices], "|")
		for k := range words {
			if words[k] = strings.TrimSpace(words[k]); words[k] == "" || slices.Contains(words[:k], words[k]) {
				return nil, fmt.Errorf("line %d: the choices must be different words with | between them, not %s", row.Line, table.Quote(row.Cells[c.choices]))
			}
		}
		if len(words) == 1 && strings.ContainsAny(words[0], ",;/ ") {
			return nil, fmt.Errorf("line %d: put | between the choices %s", row.Line, table.Quote(words[0]))
		}
		for _, column := range []int{c.vectors[lower], c.vectors[upper], c.step, c.prior} {
			if column >= 0 && !table.IsMissing(row.Cells[column]) {
				return nil, fmt.Errorf("line %d has choices, so it can have nothing in %s", row.Line, t.Describe(column))
			}
		}
		if column := c.vectors[start]; column >= 0 && row.Cells[column] != "" {
			choice := findChoice(words, row.Cells[column])
			if choice < 0 && !table.IsMissing(row.Cells[column]) {
				return nil, fmt.Errorf("line %d: the start %s is none of the choices %s", row.Line, table.Quote(row.Cells[column]), table.QuoteAll(words))
			}
			row.Cells[column] = strconv.Itoa(max(choice, 0))
		}
		if choices == nil {
			choices = make([][]string, len(t.Rows))
		}
		choices[i] = words
	}
	return choices, nil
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
