package minimize

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/format/pointfile"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/run/results"
)

// observed is the measurements of a fit. Only values is always set.
type observed struct {
	values, sigma []float64
	abscissa      *results.Abscissa
}

// readObserved takes a table with headings, or whatever a starting point may be.
func readObserved(given string, notify func(string)) (observed, error) {
	t := headedTable(given)
	if t == nil {
		vector, err := pointfile.Read(given)
		if err != nil {
			return observed{}, fmt.Errorf("%w (a table of measurements needs headings, such as time, value and sigma)", err)
		}
		for _, note := range vector.Notes {
			notify(note)
		}
		return observed{values: vector.Values}, nil
	}
	t.DropTotals()
	for _, note := range t.Notes {
		notify(note)
	}
	o, err := observedIn(t, notify)
	if err != nil {
		return o, fmt.Errorf("%s: %w", given, err)
	}
	return o, nil
}

func sigmaColumn(header []string) int {
	return findColumn(header, "sigma", "σ", "std", "std dev", "stdev", "sd", "uncertainty", "error", "err", "y err", "dy")
}

// headedTable returns nil unless the file has headings over several columns, and is more than one row of named values.
func headedTable(path string) *table.Table {
	content, err := table.ReadFile(path)
	if err != nil {
		return nil
	}
	t, err := table.Parse(content)
	if err != nil || t.Width() < 2 || t.TakeHeaderOverNumbers() != nil || t.Header == nil || len(t.Rows) == 1 && sigmaColumn(t.Header) < 0 {
		return nil
	}
	return t
}

func observedIn(t *table.Table, notify func(string)) (o observed, err error) {
	sigma := sigmaColumn(t.Header)
	var numeric []int
	for column := range t.Width() {
		if column != sigma && t.KindOf(column) == table.Numbers {
			numeric = append(numeric, column)
		}
	}
	if numeric == nil {
		return o, errors.New("no column holds measurements")
	}
	value := findColumn(t.Header, "observed", "measured", "value", "measurement", "observation", "y")
	if value < 0 {
		value = numeric[len(numeric)-1]
	}
	mark := decimalMark(t, append(numeric, sigma)...)
	if o.values, err = readComplete(t, value, mark); err != nil {
		return o, err
	}
	if o.sigma, err = readComplete(t, sigma, mark); err != nil {
		return o, err
	}
	if i := slices.IndexFunc(o.sigma, func(sigma float64) bool { return sigma <= 0 }); i >= 0 {
		return o, fmt.Errorf("line %d: sigma must be positive, not %v", t.Rows[i].Line, o.sigma[i])
	}
	note := fmt.Sprintf("read %d values from %s", len(o.values), t.Describe(value))
	if sigma >= 0 {
		note += ", with their errors from " + t.Describe(sigma)
	}
	notify(note)
	// The first other column that rises is where the values were measured. Pandas' index has no heading.
	for _, column := range numeric {
		if at, err := readComplete(t, column, mark); err == nil && column != value && t.Header[column] != "" && slices.IsSortedFunc(at, cmp.Compare) && at[0] != at[len(at)-1] {
			o.abscissa = &results.Abscissa{Name: t.Header[column], Values: at}
			break
		}
	}
	return o, nil
}

// readComplete refuses a gap, since each row stands for one of the program's numbers.
func readComplete(t *table.Table, column int, mark table.Decimal) ([]float64, error) {
	values, err := readColumn(t, column, mark)
	if i := slices.IndexFunc(values, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }); i >= 0 {
		return nil, fmt.Errorf("line %d has no number in %s: remove the row here and from the program's output", t.Rows[i].Line, t.Describe(column))
	}
	return values, err
}
