package minimize

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bfml/bfml/internal/format/pointfile"
	"github.com/bfml/bfml/internal/format/table"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/optim"
)

const (
	// MaxDim is the most variables that a problem may have.
	MaxDim = 1_000_000
	// DefaultTolerance is how far a constraint may be missed, unless the user says.
	DefaultTolerance = 1e-6
)

// Inputs describe a problem as a user types it. An empty or zero field was not given.
type Inputs struct {
	// Variables is the path of a table with a row for each variable.
	Variables string
	Dim       int
	// X0, Lower and Upper are a number, a list or a path. They take the place of the table's columns.
	X0, Lower, Upper string
	// Observed is the path of measurements, or a list of them.
	Observed string
	// ObservedColumn and SigmaColumn choose among its columns.
	ObservedColumn, SigmaColumn string
	// Known and KnownLF are a run's folder or a table.
	Known, KnownLF string
	// OutputNames is a comma list.
	OutputNames string
	// Problem holds the options that need no reading.
	Problem Problem
}

// Read returns the problem without its objectives.
func (in Inputs) Read(notify func(string)) (Problem, error) {
	p := in.Problem
	p.OutputNames = splitNames(in.OutputNames)
	if err := in.check(); err != nil {
		return p, err
	}
	if in.Observed != "" {
		observed, err := in.readObserved(prefixed("--observed", notify))
		if err != nil {
			return p, fmt.Errorf("--observed: %w", err)
		}
		p.Outputs.Observed, p.Outputs.Sigma, p.Abscissa = observed.values, observed.sigma, observed.abscissa
		if p.Experiments = observed.experiments; observed.weighted && p.Outputs.AbsoluteSigma == nil {
			p.Outputs.AbsoluteSigma = new(false)
		}
	}
	d := domain{dim: in.Dim, source: "--dim is"}
	if in.Variables != "" {
		variables, err := readVariables(in.Variables, prefixed("--variables", notify))
		if err != nil {
			return p, fmt.Errorf("--variables: %s: %w", in.Variables, err)
		}
		if d.dim != 0 && d.dim != len(variables.variables) {
			return p, job.Usagef("--variables has %d rows, but --dim is %d", len(variables.variables), d.dim)
		}
		d = variables
	}
	for i, given := range []string{in.X0, in.Lower, in.Upper} {
		if given == "" {
			continue
		}
		if err := d.replace(i, given, notify); err != nil {
			return p, err
		}
	}
	p.Choices = d.choices
	if err := d.complete(&p.Problem); err != nil {
		return p, err
	}
	return p, in.AddKnownTo(&p, notify)
}

// AddKnownTo reads the known evaluations for a problem that has its variables and outputs.
func (in Inputs) AddKnownTo(p *Problem, notify func(string)) (err error) {
	if in.Known != "" {
		err = p.AddKnown(in.Known, false, notify)
	}
	if in.KnownLF != "" && err == nil {
		err = p.AddKnown(in.KnownLF, true, notify)
	}
	return err
}

func (in Inputs) check() error {
	o := in.Problem.Outputs
	switch {
	case min(o.Constraints, o.Equalities) < 0 || max(o.Constraints, o.Equalities) > program.MaxOutputs:
		return job.Usagef("--constraints and --equalities must be from 0 to %d", program.MaxOutputs)
	case in.Observed == "" && in.ObservedColumn+in.SigmaColumn != "":
		return job.Usagef("--observed-column and --sigma-column need --observed")
	case o.Tolerance != 0 && o.Constraints+o.Equalities == 0:
		return job.Usagef("--tolerance is for --constraints and --equalities; --stop-at ends a run at a value")
	}
	return nil
}

func prefixed(flag string, notify func(string)) func(string) {
	return func(note string) { notify(flag + ": " + note) }
}

// splitNames keeps the comma of a name such as v(a,b).
func splitNames(list string) (names []string) {
	if list == "" {
		return nil
	}
	depth, start := 0, 0
	for i, r := range list + "," {
		switch {
		case r == '(' || r == '[':
			depth++
		case r == ')' || r == ']':
			depth--
		case r == ',' && (depth <= 0 || i == len(list)):
			names, start = append(names, strings.TrimSpace(list[start:i])), i+1
		}
	}
	return names
}

// The vectors of a domain.
const (
	start = iota
	lower
	upper
)

// domain gathers the variables, their starting point and their bounds.
type domain struct {
	dim int
	// source says where dim came from.
	source string
	// variables come from a table. Names may also come from a vector's file.
	variables []optim.Variable
	names     []string
	choices   [][]string
	// A vector has no values, one for all, or one each. NaN was not given.
	vectors [3]pointfile.Vector
}

func (d *domain) replace(which int, given string, notify func(string)) error {
	flag := [...]string{"--x0", "--lower", "--upper"}[which]
	vector, err := pointfile.Read(given)
	if err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	for _, note := range vector.Notes {
		prefixed(flag, notify)(note)
	}
	switch length := len(vector.Values); {
	case vector.Uniform:
	case d.dim == 0:
		d.dim, d.source = length, flag+" has"
	case length != d.dim:
		return job.Usagef("%s has %d values, but %s %d", flag, length, d.source, d.dim)
	}
	if remark := d.align(&vector); remark != "" {
		prefixed(flag, notify)(remark)
	}
	d.vectors[which] = vector
	return nil
}

// align puts a vector's values in the order of the variables, where both have the same names.
// The first file that has names gives them to the variables.
func (d *domain) align(vector *pointfile.Vector) (remark string) {
	byName := map[string]float64{}
	for i, name := range vector.Names {
		byName[name] = vector.Values[i]
	}
	switch {
	case len(byName) != d.dim || slices.Equal(vector.Names, d.names):
		return ""
	case d.names == nil:
		d.names = vector.Names
		return ""
	}
	values := make([]float64, d.dim)
	for i, name := range d.names {
		var found bool
		if values[i], found = byName[name]; !found {
			return "it has no value named " + table.Quote(name) + ", so its values are taken in order"
		}
	}
	vector.Values = values
	return "its values are in another order, and were matched by name"
}

func (d *domain) at(which, i int, otherwise float64) float64 {
	vector := d.vectors[which]
	if vector.Uniform {
		i = 0
	}
	if vector.Values == nil || math.IsNaN(vector.Values[i]) {
		return otherwise
	}
	return vector.Values[i]
}

// complete checks the domain, chooses the starts that are missing, and gives it to the problem.
func (d *domain) complete(p *optim.Problem) error {
	if d.dim == 0 {
		return job.Usagef("give the number of variables with --dim, a whole starting point with --x0, or a table with --variables")
	}
	if d.dim < 0 || d.dim > MaxDim {
		return job.Usagef("the number of variables must be from 1 to %d, not %d", MaxDim, d.dim)
	}
	p.Variables, p.X0, p.Lower, p.Upper = d.variables, make([]float64, d.dim), make([]float64, d.dim), make([]float64, d.dim)
	for i := range d.dim {
		low, high := d.at(lower, i, math.Inf(-1)), d.at(upper, i, math.Inf(1))
		x := d.at(start, i, d.defaultStart(i, low, high))
		if d.choices != nil && d.choices[i] != nil {
			// Bounds and one start for all are meant for the numbers.
			if low, high, x = 0, float64(len(d.choices[i])-1), d.at(start, i, 0); d.vectors[start].Uniform {
				x = 0
			}
		}
		switch {
		case low > high || math.IsInf(low, 1) || math.IsInf(high, -1):
			return job.Usagef("variable %s has no value between its lower bound %v and its upper bound %v", d.name(i), low, high)
		case d.variables != nil && d.variables[i].Log && (high <= 0 || x <= 0 || low <= 0 && !math.IsInf(low, -1)):
			return job.Usagef("variable %s has a log scale, which cannot reach 0: its start and bounds must be positive", d.name(i))
		case math.IsInf(x, 0):
			return job.Usagef("%s is %v", d.startOf(i), x)
		case x < low || x > high:
			return job.Usagef("%s is %v, outside its bounds [%v, %v]", d.startOf(i), x, low, high)
		}
		p.X0[i], p.Lower[i], p.Upper[i] = x, low, high
	}
	for i := len(p.Variables); i < len(d.names); i++ {
		p.Variables = append(p.Variables, optim.Variable{Name: d.names[i]})
	}
	p.Lower, p.Upper = finiteOrNil(p.Lower), finiteOrNil(p.Upper)
	return nil
}

// defaultStart is midway between two bounds on the variable's scale, or else as near to 0, or on
// a log scale 1, as the bounds allow. One that is not from a table starts at 0 wherever it may.
func (d *domain) defaultStart(i int, low, high float64) float64 {
	isLog, open := d.variables != nil && d.variables[i].Log, math.IsInf(high-low, 0)
	switch {
	case isLog && (open || low <= 0):
		return min(max(1, low), high)
	case isLog:
		return min(max(math.Sqrt(low)*math.Sqrt(high), low), high)
	case open || d.variables == nil && low <= 0 && 0 <= high:
		return min(max(0, low), high)
	}
	return low + (high-low)/2
}

func (d *domain) name(i int) string {
	if d.names == nil {
		return strconv.Itoa(i + 1)
	}
	return table.Quote(d.names[i])
}

func (d *domain) startOf(i int) string {
	if d.variables == nil {
		return "variable " + d.name(i) + " of --x0"
	}
	return "the start of variable " + d.name(i)
}

func finiteOrNil(bounds []float64) []float64 {
	if slices.ContainsFunc(bounds, func(bound float64) bool { return !math.IsInf(bound, 0) }) {
		return bounds
	}
	return nil
}
