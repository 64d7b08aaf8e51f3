package minimize

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/format/pointfile"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/results"
)

// observed is the measurements of a fit. Only values is always set.
type observed struct {
	values, sigma []float64
	// weighted says that sigma comes from weights, so that only its ratios are known.
	weighted    bool
	abscissa    *results.Abscissa
	experiments []results.Experiment
}

// readObserved takes a table, or whatever a starting point may be.
func (in Inputs) readObserved(notify func(string)) (observed, error) {
	columnsNamed := in.ObservedColumn != "" || in.SigmaColumn != ""
	t, err := measurementTable(in.Observed, columnsNamed)
	switch {
	case err != nil && columnsNamed:
		return observed{}, fmt.Errorf("%s: %w", in.Observed, err)
	case err != nil:
		vector, err := pointfile.Read(in.Observed)
		if err != nil {
			return observed{}, fmt.Errorf("%w (a table of measurements needs headings, such as time, value and sigma, or --observed-column)", err)
		}
		for _, note := range vector.Notes {
			notify(note)
		}
		return observed{values: vector.Values}, nil
	}
	for _, note := range t.Notes {
		notify(note)
	}
	o, err := newSheet(t).read(in.ObservedColumn, in.SigmaColumn, notify)
	if err != nil {
		return o, fmt.Errorf("%s: %w", in.Observed, err)
	}
	return o, nil
}

var errNoColumns = errors.New("it has no columns to choose from")

// measurementTable refuses what is better read as one list, unless columns were named. A row of units joins the headings.
func measurementTable(path string, columnsNamed bool) (*table.Table, error) {
	content, err := table.ReadFile(path)
	if err != nil {
		return nil, err
	}
	t, err := table.Parse(content)
	if err != nil {
		return nil, err
	}
	rows := t.Rows
	if err := t.TakeHeaderOverNumbers(); err != nil {
		return nil, err
	}
	hasErrors := slices.ContainsFunc(t.Header, func(heading string) bool { return roleOf(heading) >= standardError })
	if !columnsNamed && (t.Header == nil || t.Width() < 2 || len(t.Rows) == 1 && !hasErrors) {
		return nil, errNoColumns
	}
	dropUnitsRow(t)
	if above := slices.IndexFunc(rows, func(row table.Row) bool { return row.Line == t.Rows[0].Line }) - 1; above > 0 && t.Header != nil {
		for column, unit := range rows[above].Cells[:t.Width()] {
			if unit == "%" {
				t.Header[column] += " (%)"
			}
		}
	}
	t.DropTotals()
	return t, nil
}

// sheet is a table of measurements, with the role of each column that holds numbers.
type sheet struct {
	*table.Table
	numeric []int
	roles   []role
	mark    table.Decimal
}

func newSheet(t *table.Table) sheet {
	s := sheet{Table: t, roles: make([]role, t.Width())}
	for column := range t.Width() {
		if s.roles[column] = roleOf(t.Name(column)); t.Header != nil && t.Header[column] == "" {
			s.roles[column] = neverMeasured
		}
		if t.KindOf(column) == table.Numbers {
			s.numeric = append(s.numeric, column)
		}
	}
	s.mark = decimalMark(t, s.numeric...)
	return s
}

func (s sheet) with(roles ...role) []int {
	return slices.DeleteFunc(slices.Clone(s.numeric), func(column int) bool { return !slices.Contains(roles, s.roles[column]) })
}

func (s sheet) headings(columns []int) []string {
	headings := make([]string, len(columns))
	for i, column := range columns {
		headings[i] = s.Name(column)
	}
	return headings
}

func (s sheet) list(columns []int) string { return table.QuoteAll(s.headings(columns)) }

// read takes repeats as one series. Other columns that were named together are a series each, end to end.
func (s sheet) read(valueColumns, sigmaColumns string, notify func(string)) (o observed, err error) {
	values, err := s.chooseValues(valueColumns)
	if err != nil {
		return o, err
	}
	series := [][]int{values}
	if !areRepeats(s.headings(values)) {
		series = slices.Collect(slices.Chunk(values, 1))
	}
	sigmas, err := s.chooseSigmas(sigmaColumns, series)
	if err != nil {
		return o, err
	}
	used, notes := slices.Concat(values, sigmas), make([]string, len(series))
	for i, columns := range series {
		var own observed
		if own.values, err = s.meanOf(columns); err != nil {
			return o, err
		}
		if notes[i] = fmt.Sprintf("%d values from %s", len(own.values), s.Describe(columns[0])); len(columns) > 1 {
			notes[i] = fmt.Sprintf("%d values as the means of %s", len(own.values), s.list(columns))
		}
		if sigmas != nil {
			how, also, err := s.readSigma(&own, sigmas[i], columns[0])
			if err != nil {
				return o, err
			}
			notes[i], used = notes[i]+", with their errors from "+s.Describe(sigmas[i])+how, append(used, also)
		}
		o.values, o.sigma, o.weighted = append(o.values, own.values...), append(o.sigma, own.sigma...), own.weighted
		o.experiments = append(o.experiments, results.Experiment{Name: s.Name(columns[0]), Count: len(own.values)})
	}
	if len(series) == 1 {
		o.experiments = s.experiments()
	}
	note := "read " + strings.Join(notes, ", and then ")
	if unused := s.takeAbscissa(&o, used); len(unused) > 0 {
		note += "; not used: " + s.list(unused) + " (--observed-column and --sigma-column choose)"
	}
	notify(note)
	return o, nil
}

// experiments are the stretches of rows with one name in the column of that heading.
func (s sheet) experiments() (experiments []results.Experiment) {
	column := findColumn(s.Header, experimentHeading)
	for i := 0; i < len(s.Rows) && column >= 0; i++ {
		if name := s.Rows[i].Cells[column]; i == 0 || name != "" && name != experiments[len(experiments)-1].Name {
			experiments = append(experiments, results.Experiment{Name: name})
		}
		experiments[len(experiments)-1].Count++
	}
	return experiments
}

// takeAbscissa gives o the first other column that rises, or that is named as an axis, and returns the rest. Pandas' index has no heading.
func (s sheet) takeAbscissa(o *observed, used []int) (unused []int) {
	for _, column := range s.numeric {
		if slices.Contains(used, column) || s.Header != nil && slices.Contains([]string{"", experimentHeading}, table.Fold(s.Header[column])) {
			continue
		}
		at, err := s.complete(column)
		if isAxis := s.roles[column] < sampleSize && s.trend(column) > 0 || s.roles[column] == axis && o.experiments != nil; isAxis && err == nil && o.abscissa == nil {
			o.abscissa = &results.Abscissa{Name: s.Name(column), Values: slices.Repeat(at, len(o.values)/len(at))}
		} else {
			unused = append(unused, column)
		}
	}
	return unused
}

// chooseValues returns the column of the measurements, or those of their repeats.
func (s sheet) chooseValues(named string) ([]int, error) {
	if named != "" {
		columns, err := s.Columns(named)
		if err != nil || len(columns) == 0 {
			return nil, job.Usagef("--observed-column: %w", cmp.Or(err, errors.New("it names no column")))
		}
		return columns, nil
	}
	// A column that is plainly named must not be passed over because of what it holds.
	if column := findColumn(s.Header, roleWords[measured]...); column >= 0 {
		if twins := s.with(measured); len(twins) > 1 && areRepeats(s.headings(twins)) {
			return twins, nil
		}
		return []int{column}, nil
	}
	doubt := func(columns []int) error {
		return fmt.Errorf("it is not clear which of %s holds the measurements: name it with --observed-column", s.list(columns))
	}
	likeliest, hasAxis := s.with(mean), len(s.with(axis)) > 0
	for r := unknown; r <= condition && len(likeliest) == 0; r++ {
		// Beside a time, a count and a concentration are as likely as each other.
		if likeliest = s.with(r); r == amount && hasAxis {
			likeliest = s.with(amount, condition)
		}
	}
	switch first := slices.IndexFunc(s.numeric, func(column int) bool { return s.roles[column] != neverMeasured }); {
	case len(s.numeric) == 0:
		return nil, errors.New("no column holds measurements")
	case len(likeliest) == 0:
		return nil, doubt(s.numeric)
	case hasAxis || likeliest[0] != s.numeric[first]:
	case len(likeliest) == 1:
		// The first column is where something was measured, unless the others say that they are.
		if others := s.with(amount, condition); s.roles[likeliest[0]] == unknown && len(others) > 0 {
			return nil, doubt(append(likeliest, others...))
		}
	case areRepeats(s.headings(likeliest)):
	case len(likeliest) == 2 && s.looksLikeAxis(likeliest[1]) > s.looksLikeAxis(likeliest[0]):
		return nil, doubt(likeliest)
	default:
		likeliest = likeliest[1:]
	}
	if !areRepeats(s.headings(likeliest)) {
		return nil, doubt(likeliest)
	}
	return likeliest, nil
}

// trend is 1 for a column that rises, −1 for one that falls, and otherwise 0.
func (s sheet) trend(column int) int {
	at, err := s.complete(column)
	if err != nil {
		return 0
	}
	direction := cmp.Compare(at[len(at)-1], at[0])
	if !slices.IsSortedFunc(at, func(a, b float64) int { return direction * cmp.Compare(a, b) }) {
		return 0
	}
	return direction
}

// looksLikeAxis is 1 for a column in order, and 2 if its steps are even too.
func (s sheet) looksLikeAxis(column int) int {
	if s.trend(column) == 0 {
		return 0
	}
	at, _ := s.complete(column)
	for i := 2; i < len(at); i++ {
		if step := at[1] - at[0]; math.Abs(at[i]-at[i-1]-step) > 1e-9*math.Abs(step) {
			return 1
		}
	}
	return 2
}

// meanOf averages the repeats that each row has.
func (s sheet) meanOf(columns []int) ([]float64, error) {
	if len(columns) == 1 {
		return s.complete(columns[0])
	}
	means, counts := make([]float64, len(s.Rows)), make([]float64, len(s.Rows))
	for _, column := range columns {
		values, err := readColumn(s.Table, column, s.mark)
		if err != nil {
			return nil, err
		}
		for i, value := range values {
			if isFinite(value) {
				means[i], counts[i] = means[i]+value, counts[i]+1
			}
		}
	}
	for i := range means {
		if means[i] /= counts[i]; counts[i] == 0 {
			return nil, fmt.Errorf("line %d has no number in any of %s: remove the row here and from the program's output", s.Rows[i].Line, s.list(columns))
		}
	}
	return means, nil
}

// complete refuses a gap, since each row stands for one of the program's numbers.
func (s sheet) complete(column int) ([]float64, error) {
	values, err := readColumn(s.Table, column, s.mark)
	if i := slices.IndexFunc(values, func(v float64) bool { return !isFinite(v) }); i >= 0 {
		return nil, fmt.Errorf("line %d has no number in %s: remove the row here and from the program's output", s.Rows[i].Line, s.Describe(column))
	}
	return values, err
}

func isFinite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
