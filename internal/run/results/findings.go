package results

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/remote/program"
)

// CheckMinimize refuses an edited or damaged result of minimize whose lists do not fit together.
func (d *Document) CheckMinimize() error {
	p, best := d.minimizeProblem(), d.BestRun()
	if best == nil {
		return nil
	}
	terms := len(best.Outputs) - p.Constraints - p.Equalities
	left := terms
	for _, e := range p.Experiments {
		if left -= e.Count; e.Count < 0 || left < 0 {
			return errors.New("the experiments are not those of the best run's outputs")
		}
	}
	ok := min(p.Constraints, p.Equalities, terms) >= 0 && max(p.Constraints, p.Equalities) <= len(best.Outputs) &&
		emptyOr(len(p.Variables), len(best.X)) && emptyOr(len(p.Observed), terms) && emptyOr(len(p.Sigma), terms) &&
		(p.Abscissa == nil || len(p.Abscissa.Values) == terms) &&
		(best.ConstrainedRun == nil || allBelow(best.Binding, p.Constraints)) &&
		(best.Fit == nil || best.Fit.suits(len(best.X), terms))
	if !ok {
		return errors.New("the best run's variables or outputs are not those of its problem")
	}
	return nil
}

func emptyOr(length, want int) bool { return length == 0 || length == want }

func allBelow(indices []int, count int) bool {
	return !slices.ContainsFunc(indices, func(i int) bool { return i < 0 || i >= count })
}

// BestTables describe the best point of minimize, where there is more to say than its numbers.
func (d *Document) BestTables() []Table {
	p, best := d.minimizeProblem(), d.BestRun()
	if best == nil {
		return nil
	}
	tables := []Table{p.variableTable(best), p.experimentTable(best), p.outputTable(best), p.constraintTable(best)}
	return slices.DeleteFunc(tables, func(t Table) bool { return t.Rows == nil })
}

func (p *MinimizeProblem) variableName(i int) string {
	if p.Variables == nil {
		return "x" + strconv.Itoa(i+1)
	}
	return program.Printable(p.Variables[i])
}

func cell(v float64) string { return strconv.FormatFloat(v, 'g', 8, 64) }

func (p *MinimizeProblem) variableTable(best *Run) Table {
	table, hasErrors := Table{Header: []string{"variable", "value"}}, best.Fit != nil && len(best.Fit.StandardErrors) > 0
	for i := 0; i < len(best.X) && (hasErrors || p.Variables != nil); i++ {
		row := []string{p.variableName(i), cmp.Or(program.Printable(p.Word(i, best.X[i])), cell(best.X[i]))}
		table.Rows = append(table.Rows, row)
	}
	if hasErrors {
		best.Fit.addErrors(&table)
	}
	return table
}

func (p *MinimizeProblem) outputTable(best *Run) Table {
	table, terms := Table{Header: []string{"output", "value"}}, len(best.Outputs)-p.Constraints-p.Equalities
	if p.Observed != nil {
		table.Header = append(table.Header, "observed")
	}
	for i := 0; i < terms && len(p.OutputNames) == len(best.Outputs) && p.Combine != ""; i++ {
		row := []string{program.Printable(p.OutputNames[i]), cell(best.Outputs[i])}
		if p.Observed != nil {
			row = append(row, cell(p.Observed[i]))
		}
		table.Rows = append(table.Rows, row)
	}
	return table
}

// The states of a constraint at the best point.
const (
	violated = "violated"
	binds    = "binds"
)

func (p *MinimizeProblem) constraintTable(best *Run) Table {
	table := Table{Header: []string{"constraint", "value", "must be", "state"}}
	if best.ConstrainedRun == nil {
		return table
	}
	values := best.Outputs[len(best.Outputs)-p.Constraints-p.Equalities:]
	for i, name := range p.ConstraintNames(len(best.Outputs)) {
		rule, state, miss := "≤ 0", "slack", values[i]
		if i >= p.Constraints {
			rule, state, miss = "= 0", "met", math.Abs(miss)
		}
		if miss > p.Tolerance {
			state = violated
		} else if slices.Contains(best.Binding, i) {
			state = binds
		}
		table.Rows = append(table.Rows, []string{program.Printable(name), fmt.Sprintf("%.4g", values[i]), rule, state})
	}
	return table
}

// Findings are sentences on the best point of minimize: its constraints, its fit and its noise.
func (d *Document) Findings() []string {
	p, best := d.minimizeProblem(), d.BestRun()
	if best == nil {
		return nil
	}
	var findings []string
	if best.ConstrainedRun != nil {
		findings = append(findings, p.feasibility(best))
	}
	if best.Fit != nil {
		findings = append(findings, p.fitFindings(best.Fit)...)
	}
	if best.Known {
		findings = append(findings, "The point is one of the known evaluations: nothing that this run paid for was better.")
	}
	if noise := best.Noise; noise != nil {
		findings = append(findings, fmt.Sprintf("The objective is noisy. The value is the mean of %d fresh evaluations, with a standard error of %.2g; the luckiest single one was %.6g.",
			noise.Repeats, float64(noise.Error), float64(noise.Luckiest)))
	}
	return findings
}

func (p *MinimizeProblem) feasibility(best *Run) string {
	byState := map[string][]string{}
	for _, row := range p.constraintTable(best).Rows {
		byState[row[3]] = append(byState[row[3]], row[0])
	}
	if !best.Feasible {
		sentence := fmt.Sprintf("No feasible point was found. The least violation is %.4g, against a tolerance of %g.", float64(best.Violation), p.Tolerance)
		if byState[violated] != nil {
			sentence += " Violated: " + program.Abridge(byState[violated]) + "."
		}
		return sentence
	}
	sentence := fmt.Sprintf("The point is feasible within %g.", p.Tolerance)
	if byState[binds] != nil {
		return sentence + " Binding: " + program.Abridge(byState[binds]) + "."
	} else if p.Constraints > 0 {
		return sentence + " No inequality binds."
	}
	return sentence
}
