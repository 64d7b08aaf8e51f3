package results

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strconv"

	"github.com/bfml/bfml/optim"
)

// MinimizeProblem holds the fields that minimize adds to the problem.
type MinimizeProblem struct {
	// Measured is present where the LF cost was measured, not given.
	Measured *MeasuredCost `json:"lf_cost_measured,omitempty"`
	// Variables are the user's names, in the order of a point.
	Variables   []string      `json:"variables,omitempty"`
	Maximize    bool          `json:"maximize,omitempty"`
	OutputNames []string      `json:"output_names,omitempty"`
	Combine     optim.Combine `json:"combine,omitempty"`
	Observed    []float64     `json:"observed,omitempty"`
	// Sigma is null for a value that is left out of the fit.
	Sigma       []Number     `json:"sigma,omitempty"`
	Experiments []Experiment `json:"experiments,omitempty"`
	// Loss and LossScale are present for a robust fit.
	Loss      optim.Loss `json:"loss,omitempty"`
	LossScale float64    `json:"f_scale,omitempty"`
	// Priors has the mean and the deviation of each variable that has one, by its name.
	Priors      map[string][2]float64 `json:"priors,omitempty"`
	Abscissa    *Abscissa             `json:"abscissa,omitempty"`
	Constraints int                   `json:"constraints,omitempty"`
	Equalities  int                   `json:"equalities,omitempty"`
	Linear      int                   `json:"linear_constraints,omitempty"`
	// Tolerance is present where there are constraints.
	Tolerance float64 `json:"tolerance,omitempty"`
	// Choices has the words of each variable that is one of several, and null for others. A point holds the word's number.
	Choices [][]string `json:"choices,omitempty"`
	// KnownEvals counts the HF evaluations that were given.
	KnownEvals int `json:"known_evals,omitempty"`
	// RemeasuredEvals were spent beyond the budgets, to compare noisy runs.
	RemeasuredEvals int `json:"remeasured_evals,omitempty"`
}

// Abscissa says where each observed value was measured.
type Abscissa struct {
	Name   string    `json:"name"`
	Values []float64 `json:"values"`
}

// MeasuredCost is the timing behind a measured LF cost.
type MeasuredCost struct {
	HFSeconds float64 `json:"hf_seconds"`
	LFSeconds float64 `json:"lf_seconds"`
	// HFEvals and LFEvals were spent on it. They are part of the counts of the first run that uses the LF.
	HFEvals int `json:"hf_evals"`
	LFEvals int `json:"lf_evals"`
}

// MinimizeRun holds the fields that minimize adds to a run.
type MinimizeRun struct {
	// X is the best point, or else the least infeasible. It is null where no evaluation succeeded.
	X []float64 `json:"x"`
	// Variables is X by the user's names.
	Variables map[string]Coordinate `json:"variables,omitempty"`
	// Solved is [optim.Result.Success].
	Solved bool `json:"solved"`
	// Known is set where X is one of the evaluations that were given.
	Known bool `json:"known,omitempty"`
	// Outputs are HF's numbers at X, where it has several.
	Outputs []float64 `json:"outputs,omitempty"`
	Noise   *Noise    `json:"noise,omitempty"`
	Fit     *Fit      `json:"fit,omitempty"`
	*ConstrainedRun
}

// Coordinate is a variable's value. In JSON it is the word where there is one, and otherwise the number.
type Coordinate struct {
	Number float64
	Word   string
}

func (c Coordinate) MarshalJSON() ([]byte, error) {
	if c.Word != "" {
		return json.Marshal(c.Word)
	}
	return json.Marshal(c.Number)
}

func (c *Coordinate) UnmarshalJSON(text []byte) error {
	if json.Unmarshal(text, &c.Word) == nil {
		return nil
	}
	return json.Unmarshal(text, &c.Number)
}

// Word returns the choice that x stands for as the i-th variable, or "".
func (p *MinimizeProblem) Word(i int, x float64) string {
	if i < len(p.Choices) && x >= 0 && x < float64(len(p.Choices[i])) {
		return p.Choices[i][int(x)]
	}
	return ""
}

// Cell is the i-th variable's value as a CSV file has it.
func (p *MinimizeProblem) Cell(i int, x float64) string {
	return cmp.Or(TextCell(p.Word(i, x)), NumberCell(x))
}

// VariableNames are the user's, or else x1, x2 and so on.
func (p *MinimizeProblem) VariableNames(dim int) []string {
	names := slices.Clone(p.Variables)
	for i := len(names); i < dim; i++ {
		names = append(names, "x"+strconv.Itoa(i+1))
	}
	return names
}

// ConstrainedRun holds the fields of a run with constraints, whose Best is the best feasible value.
type ConstrainedRun struct {
	Feasible  bool   `json:"feasible"`
	Violation Number `json:"violation"`
	// Value is that at X, feasible or not.
	Value Number `json:"value"`
	// Binding counts the constraints from 0.
	Binding []int `json:"binding"`
	// Violations has the cost and the best point's violation, whenever that changed.
	Violations [][2]float64 `json:"violations"`
}

// Noise is [optim.Noise] with JSON names.
type Noise struct {
	Error     Number    `json:"error"`
	Repeats   int       `json:"repeats"`
	Luckiest  Number    `json:"luckiest"`
	LuckiestX []float64 `json:"luckiest_x"`
}

// NewMinimizeRun copies the result of a user's own problem.
func NewMinimizeRun(result optim.Result, p *MinimizeProblem) Run {
	run, own := NewRun(result), &MinimizeRun{Solved: result.Success, Known: result.Known}
	run.MinimizeRun, run.Result = own, &result
	if p.Tolerance > 0 {
		own.ConstrainedRun = newConstrainedRun(result)
		if !result.Feasible {
			run.Best = Number(math.NaN())
		}
	}
	if !isFinite(result.Value) {
		return run
	}
	if own.X = result.X; p.Variables != nil {
		own.Variables = map[string]Coordinate{}
		for i, name := range p.Variables {
			own.Variables[name] = Coordinate{result.X[i], p.Word(i, result.X[i])}
		}
	}
	if len(result.Outputs) > 1 || p.Combine != "" {
		own.Outputs = result.Outputs
	}
	if noise := result.Noise; noise != nil {
		own.Noise = &Noise{Number(noise.Error), noise.Repeats, Number(noise.Luckiest), noise.LuckiestX}
	}
	own.Fit = newFit(result, p)
	return run
}

func newConstrainedRun(result optim.Result) *ConstrainedRun {
	run := &ConstrainedRun{result.Feasible, Number(result.Violation), Number(result.Value), append([]int{}, result.Binding...), [][2]float64{}}
	if !isFinite(result.Value) {
		run.Violation = Number(math.NaN())
	}
	for _, s := range slices.CompactFunc(slices.Clone(result.Violations), func(a, b optim.Sample) bool { return a.Best == b.Best }) {
		if isFinite(s.Best) {
			run.Violations = append(run.Violations, [2]float64{s.Cost, s.Best})
		}
	}
	return run
}

// Numbers converts values, and keeps nil.
func Numbers(values []float64) (converted []Number) {
	for _, value := range values {
		converted = append(converted, Number(value))
	}
	return converted
}

func isFinite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

// Standing is what points are ranked by.
type Standing struct{ Value, Violation float64 }

// Feasible reports whether a point meets the constraints, if there are any.
func (p *MinimizeProblem) Feasible(s Standing) bool { return s.Violation <= p.Tolerance }

// Better ranks as optim does: feasible points by their value, and others by their violation.
func (p *MinimizeProblem) Better(a, b Standing) bool {
	switch {
	case !isFinite(a.Value) || !isFinite(b.Value):
		return isFinite(a.Value)
	case a.Violation != b.Violation && (!p.Feasible(a) || !p.Feasible(b)):
		return a.Violation < b.Violation
	case p.Maximize:
		return a.Value > b.Value
	}
	return a.Value < b.Value
}

// ConstraintNames names the constraints and then the equalities, of an answer that has count numbers.
func (p *MinimizeProblem) ConstraintNames(count int) []string {
	if count > 0 && len(p.OutputNames) == count {
		return p.OutputNames[count-p.Constraints-p.Equalities:]
	}
	var names []string
	for i := range p.Constraints {
		names = append(names, "constraint "+strconv.Itoa(i+1))
	}
	for i := range p.Equalities {
		names = append(names, "equality "+strconv.Itoa(i+1))
	}
	return names
}

// Infeasible reports whether a run of minimize had constraints and did not meet them.
func (r *Run) Infeasible() bool {
	return r.MinimizeRun != nil && r.ConstrainedRun != nil && !r.Feasible
}

// ValueAtX is the best value of a run of minimize, or that of its least infeasible point.
func (r *Run) ValueAtX() float64 { return r.standing().Value }

func (r *Run) standing() Standing {
	if r.MinimizeRun == nil || r.ConstrainedRun == nil {
		return Standing{Value: float64(r.Best)}
	}
	return Standing{float64(r.Value), float64(r.Violation)}
}

// BestRun is the best run of minimize. It is nil if no evaluation succeeded, and for other commands.
func (d *Document) BestRun() (best *Run) {
	for i := range d.Runs {
		run := &d.Runs[i]
		if run.MinimizeRun != nil && run.X != nil && (best == nil || d.minimizeProblem().Better(run.standing(), best.standing())) {
			best = run
		}
	}
	return best
}

// Minimized is never nil. A loaded result lacks it where all its fields are empty.
func (p *Problem) Minimized() *MinimizeProblem { return cmp.Or(p.MinimizeProblem, &MinimizeProblem{}) }

func (d *Document) minimizeProblem() *MinimizeProblem { return d.Problem.Minimized() }
