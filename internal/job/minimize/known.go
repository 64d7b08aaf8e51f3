package minimize

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// AddKnown adds the evaluations of HF, or of the LF, that a run's folder or a table holds. They are matched to the variables by name.
func (p *Problem) AddKnown(path string, lf bool, notify func(string)) error {
	flag := map[bool]string{false: "--known", true: "--known-lf"}[lf]
	k := &knownReader{Problem: p, lf: lf, notify: prefixed(flag, notify)}
	if err := k.read(path); err != nil {
		return fmt.Errorf("%s: %s: %w", flag, path, err)
	}
	if len(k.found) == 0 && k.skipped == 0 {
		return fmt.Errorf("%s: %s holds no such evaluations", flag, path)
	}
	note := fmt.Sprintf("read %d evaluations", len(k.found))
	if outside := len(slices.DeleteFunc(slices.Clone(k.found), p.allows)); outside > 0 {
		note += fmt.Sprintf("; %d lie outside the bounds or between the steps, and cannot be the result", outside)
	}
	if k.skipped > 0 {
		note += fmt.Sprintf("; skipped %d that do not fit (%s)", k.skipped, strings.Join(k.reasons, "; "))
	}
	k.notify(note)
	p.Known, p.knownIn = append(p.Known, k.found...), append(p.knownIn, path)
	return nil
}

func (p *Problem) allows(known optim.Known) bool {
	for i, x := range known.X {
		if p.Lower != nil && x < p.Lower[i] || p.Upper != nil && x > p.Upper[i] {
			return false
		}
		if p.Variables != nil && p.Variables[i].Step > 0 && math.Abs(math.Remainder(x, p.Variables[i].Step)) > 1e-9*p.Variables[i].Step {
			return false
		}
	}
	return true
}

// checkKnownApart refuses known evaluations from the folder that the run writes to, since a resume would find others there.
func (p *Problem) checkKnownApart(out string) error {
	folder, err := os.Stat(out)
	for _, path := range p.knownIn {
		if filepath.Base(path) == LogFile {
			path = filepath.Dir(path)
		}
		if source, sourceErr := os.Stat(path); err == nil && sourceErr == nil && os.SameFile(folder, source) {
			return errors.New("--known and --out name the same folder: continue that run with --resume alone, or choose another --out")
		}
	}
	return nil
}

type knownReader struct {
	*Problem
	lf     bool
	notify func(string)

	found   []optim.Known
	skipped int
	reasons []string
}

func (k *knownReader) skip(format string, args ...any) {
	const mostReasons = 3
	if k.skipped++; k.skipped <= mostReasons {
		k.reasons = append(k.reasons, fmt.Sprintf(format, args...))
	}
}

func (k *knownReader) read(path string) error {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return k.readTable(path)
	}
	// The log also has what that run itself was given as known, but only the journals have the LF and all of a fit's numbers.
	log := filepath.Join(path, LogFile)
	if _, err := os.Stat(log); err == nil && !k.lf && !k.hasManyTerms() && k.readTable(log) == nil {
		return nil
	}
	return k.readJournals(path)
}

func (p *Problem) hasManyTerms() bool { return p.Outputs.Combine != "" || p.Outputs.Observed != nil }

func (k *knownReader) readJournals(dir string) error {
	document, err := results.LoadLatest(dir)
	if err != nil {
		return err
	}
	earlier := document.Problem.Minimized()
	names := earlier.VariableNames(document.Problem.Dim)
	places, err := k.match(names, func(name string) int { return slices.Index(names, name) })
	if err != nil {
		return err
	}
	k.noteUnused(names, places)
	entries, err := os.ReadDir(filepath.Join(dir, "journal"))
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".journal" {
			continue
		}
		err = errors.Join(err, journal.Read(filepath.Join(dir, "journal", entry.Name()), func(r journal.Record) {
			if (r.Kind == journal.LF) != k.lf || r.Kind == journal.Gradient || r.Values == nil || len(r.Point) < len(names) {
				return
			}
			known := optim.Known{X: make([]float64, len(places)), Outputs: r.Values, LF: k.lf}
			for i, place := range places {
				if known.X[i] = r.Point[place]; k.choicesOf(i) == nil && earlier.Word(place, known.X[i]) == "" {
					continue
				}
				cell := earlier.Cell(place, known.X[i])
				if known.X[i] = k.coordinate(i, cell, table.Point); math.IsNaN(known.X[i]) {
					k.skip("evaluation %d has %s for %s", r.Index+1, table.Quote(cell), table.Quote(names[place]))
					return
				}
			}
			k.found = append(k.found, known)
		}))
	}
	return err
}

// match returns where each variable stands among the headings.
func (k *knownReader) match(headings []string, find func(name string) int) ([]int, error) {
	var places []int
	for _, name := range k.names() {
		place := find(name)
		if place < 0 {
			return nil, fmt.Errorf("it has nothing named %s, only %s", table.Quote(name), table.QuoteAll(headings))
		}
		places = append(places, place)
	}
	return places, nil
}

func (k *knownReader) noteUnused(headings []string, used []int) {
	var unused []string
	for column, heading := range headings {
		if !slices.Contains(used, column) && !slices.Contains(logHeadings, heading) && !table.IsIDHeading(heading) {
			unused = append(unused, heading)
		}
	}
	if unused != nil {
		k.notify("no variable is named " + table.QuoteAll(unused) + ", so that is taken not to matter")
	}
}

// coordinate is NaN for a cell that is no value of the variable.
func (k *knownReader) coordinate(i int, cell string, mark table.Decimal) float64 {
	if words := k.choicesOf(i); words != nil {
		if choice := findChoice(words, cell); choice >= 0 {
			return float64(choice)
		}
	} else if x, ok := table.ParseNumber(cell, mark); ok {
		return x
	}
	return math.NaN()
}

func (k *knownReader) readTable(path string) error {
	content, err := table.ReadFile(path)
	if err != nil {
		return err
	}
	t, err := table.Parse(content)
	if err != nil {
		return err
	}
	if err := t.TakeHeader(); err != nil {
		return err
	}
	dropUnitsRow(t)
	variables, err := k.match(t.Header, func(name string) int { return findNamed(t, name) })
	if err != nil {
		return err
	}
	outputs, err := k.outputColumns(t, variables)
	if err != nil {
		return err
	}
	for _, note := range t.Notes {
		k.notify(note)
	}
	k.noteUnused(t.Header, slices.Concat(variables, outputs))
	mark := decimalMark(t, slices.Concat(variables, outputs)...)
	for _, row := range t.Rows {
		k.readRow(t, row, variables, outputs, mark)
	}
	return nil
}

func (k *knownReader) readRow(t *table.Table, row table.Row, variables, outputs []int, mark table.Decimal) {
	known := optim.Known{LF: k.lf}
	for i, column := range slices.Concat(variables, outputs) {
		cell := row.Cells[column]
		number, err := readCell(t, row, column, mark)
		switch {
		case i >= len(variables):
			// A word for "no value" is a failed evaluation. An empty cell is one that was never made.
			if known.Outputs = append(known.Outputs, number); err == nil && cell != "" {
				continue
			}
		case k.choicesOf(i) != nil:
			if known.X = append(known.X, k.coordinate(i, cell, mark)); isFinite(known.X[i]) {
				continue
			}
		case err == nil && isFinite(number):
			known.X = append(known.X, number)
			continue
		}
		k.skip("line %d has %s for %s", row.Line, table.Quote(cell), table.Quote(t.Name(column)))
		return
	}
	k.found = append(k.found, known)
}

// findNamed also finds a name as the log writes it, and as Optuna's table of trials does.
func findNamed(t *table.Table, name string) int {
	spellings := []string{name, results.TextCell(name), "params_" + name}
	if slices.Contains(logHeadings, name) {
		spellings = slices.Insert(spellings, 0, name+"_")
	}
	for _, spelling := range spellings {
		if column := slices.Index(t.Header, spelling); column >= 0 {
			return column
		}
	}
	return findColumn(t.Header, name)
}

// outputColumns finds the objective's numbers by their names, or else takes the other columns of numbers if they are as many.
func (k *knownReader) outputColumns(t *table.Table, variables []int) ([]int, error) {
	constraints := k.describe().ConstraintNames(0)
	wanted := [][]string{k.OutputNames}
	count := len(k.Outputs.Observed) + len(constraints)
	if !k.hasManyTerms() {
		count++
		for _, value := range []string{"value", "objective", "loss", "score", "result", "y", "f"} {
			wanted = append(wanted, append([]string{value}, constraints...))
		}
	}
	for _, names := range wanted {
		var columns []int
		for _, name := range names {
			if column := findColumn(t.Header, name); column >= 0 && !slices.Contains(variables, column) {
				columns = append(columns, column)
			}
		}
		if len(names) > 0 && len(columns) == len(names) {
			return columns, nil
		}
	}
	var rest []int
	for column, heading := range t.Header {
		isLogs := slices.Contains(logHeadings, heading) && (heading != "value" || k.hasManyTerms()) && slices.Contains(t.Header, "value")
		if !slices.Contains(variables, column) && t.KindOf(column) == table.Numbers && !table.IsIDHeading(heading) && !isLogs {
			rest = append(rest, column)
		}
	}
	switch anyCount := k.hasManyTerms() && k.Outputs.Observed == nil; {
	case len(rest) == count && !anyCount, len(rest) > count && anyCount:
		return rest, nil
	case k.hasManyTerms():
		return nil, errors.New("a fit needs a column for each of the program's numbers; the run's folder has them all")
	}
	return nil, fmt.Errorf("it needs the columns %s", table.QuoteAll(wanted[1]))
}
