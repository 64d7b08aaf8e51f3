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
	weighted bool
	abscissa *results.Abscissa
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

func (s sheet) read(valueColumns, sigmaColumn string, notify func(string)) (o observed, err error) {
	values, err := s.chooseValues(valueColumns)
	if err != nil {
		return o, err
	}
	if o.values, err = s.meanOf(values); err != nil {
		return o, err
	}
	note := fmt.Sprintf("read %d values from %s", len(o.values), s.Describe(values[0]))
	if len(values) > 1 {
		note = fmt.Sprintf("read %d values as the means of %s", len(o.values), s.list(values))
	}
	used := slices.Clone(values)
	sigma, err := s.chooseSigma(sigmaColumn, values)
	if err != nil {
		return o, err
	}
	if sigma >= 0 {
		how, also, err := s.readSigma(&o, sigma, values[0])
		if err != nil {
			return o, err
		}
		note, used = note+", with their errors from "+s.Describe(sigma)+how, append(used, sigma, also)
	}
	rest := slices.DeleteFunc(slices.Clone(s.numeric), func(column int) bool {
		return slices.Contains(used, column) || s.Header != nil && s.Header[column] == ""
	})
	if i := slices.IndexFunc(rest, func(column int) bool { return s.roles[column] < sampleSize && s.trend(column) > 0 }); i >= 0 {
		at, _ := s.complete(rest[i])
		o.abscissa, rest = &results.Abscissa{Name: s.Name(rest[i]), Values: at}, slices.Delete(rest, i, i+1)
	}
	if len(rest) > 0 {
		note += "; not used: " + s.list(rest) + " (--observed-column and --sigma-column choose)"
	}
	notify(note)
	return o, nil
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

// chooseSigma returns the column of the errors, or −1.
func (s sheet) chooseSigma(named string, values []int) (int, error) {
	if strings.EqualFold(named, "none") {
		return -1, nil
	}
	if named != "" {
		column, err := s.Column(named)
		if err != nil {
			return -1, job.Usagef("--sigma-column: %w; none fits without errors", err)
		}
		return column, nil
	}
	for r := standardError; r <= weights; r++ {
		var columns []int
		for column, own := range s.roles {
			if own == r && !slices.Contains(values, column) && s.KindOf(column) != table.Blank {
				columns = append(columns, column)
			}
		}
		if len(columns) > 1 {
			own := slices.DeleteFunc(slices.Clone(columns), func(column int) bool {
				return !strings.Contains(table.Fold(stem(s.Name(column))), table.Fold(stem(s.Name(values[0]))))
			})
			if len(own) != 1 {
				return -1, fmt.Errorf("it is not clear which of %s holds the errors: name it with --sigma-column", s.list(columns))
			}
			columns = own
		}
		if len(columns) == 1 {
			return columns[0], nil
		}
	}
	return -1, nil
}

// readSigma turns a column into standard errors. It says how, and which other column it used, or −1.
func (s sheet) readSigma(o *observed, column, value int) (how string, also int, err error) {
	if o.sigma, err = s.complete(column); err != nil {
		return "", -1, err
	}
	heading := strings.ToLower(s.Name(column))
	r, inPercent := s.roles[column], func(column int) bool { return strings.Contains(s.Name(column), "%") }
	if strings.HasPrefix(heading, "rel") {
		r = relativeError
	}
	o.weighted = r == weights || r == amount && strings.HasPrefix(heading, "w")
	for i, row := range s.Rows {
		// An error in per cent is a share of its value, unless that is in per cent too.
		marked, valueMarked := strings.HasSuffix(row.Cells[column], "%"), strings.HasSuffix(row.Cells[value], "%")
		isShare := r == relativeError || (marked || inPercent(column)) && !valueMarked && !inPercent(value)
		switch {
		case o.sigma[i] <= 0:
			return "", -1, fmt.Errorf("line %d: %s must be positive, not %v", row.Line, s.Name(column), o.sigma[i])
		case o.weighted:
			o.sigma[i], how = 1/math.Sqrt(o.sigma[i]), " as weights, 1/σ²"
		case r == variance:
			o.sigma[i], how = math.Sqrt(o.sigma[i]), " as variances"
		case isShare && o.values[i] == 0:
			return "", -1, fmt.Errorf("line %d: a percentage of 0 is no error; give the error in the value's units", row.Line)
		case isShare && !marked && inPercent(column):
			o.sigma[i], how = o.sigma[i]/100*math.Abs(o.values[i]), " as percentages of each value"
		case isShare:
			o.sigma[i], how = o.sigma[i]*math.Abs(o.values[i]), " as shares of each value"
		case marked && !valueMarked:
			o.sigma[i] *= 100
		}
	}
	sizes := s.with(sampleSize)
	if r != deviation || s.roles[value] != mean || len(sizes) != 1 {
		return how, -1, nil
	}
	counts, err := s.complete(sizes[0])
	for i, count := range counts {
		o.sigma[i] /= math.Sqrt(max(count, 1))
	}
	return how + ", over the root of " + s.Describe(sizes[0]), sizes[0], err
}
