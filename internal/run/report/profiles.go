package report

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/results"
)

// A data profile (Moré and Wild 2009) is the share of the problems that a method has solved, against the cost in
// units of D + 1, which is one gradient by differences. A run has solved a problem to a tolerance once it has made
// all but that share of the largest gain that any run made. An attack is solved by its first success.

var tolerances = []float64{1e-1, 1e-2, 1e-3}

// A solution is a run that solved its problem. The weights of a method's runs on one problem add up to 1.
type solution struct{ gradients, weight float64 }

// profileSection compares the methods that all the problems have. It needs two of each.
func profileSection(problems []*results.Document) (sec section, ok bool) {
	counts := map[string]int{}
	var methods []string
	for _, d := range problems {
		for _, group := range d.ByMethod() {
			if counts[group.Method]++; counts[group.Method] == len(problems) {
				methods = append(methods, group.Method)
			}
		}
	}
	if len(problems) < 2 || len(methods) < 2 {
		return sec, false
	}
	sec = section{Title: "data profiles", Subtitle: fmt.Sprintf("%d problems", len(problems))}
	sec.Remarks = []string{"A run solves a problem to the tolerance τ once it has made all but τ of the largest gain of any run. " +
		"An attack is solved by its first success, counted in queries. Each problem has the same weight, which its trials and images share."}
	if maps.DeleteFunc(counts, func(_ string, count int) bool { return count == len(problems) }); len(counts) > 0 {
		sec.Remarks = append(sec.Remarks, "Not every problem has these methods, so they are left out: "+strings.Join(slices.Sorted(maps.Keys(counts)), ", ")+".")
	}
	table, last := results.Table{Header: []string{"method"}}, 0.0
	for _, method := range methods {
		table.Rows = append(table.Rows, []string{method})
	}
	for _, d := range problems {
		for _, run := range d.Runs {
			last = max(last, run.Cost/float64(d.Problem.Dim+1))
		}
	}
	for _, tolerance := range tolerances {
		f := figure{name: fmt.Sprintf("profile-%g", tolerance), caption: fmt.Sprintf("The share of the problems solved to τ = %g within a cost.", tolerance)}
		f.X, f.Y = chart.Axis{Label: "cost / (dimension + 1)", Log: true}, chart.Axis{Label: "problems solved, %"}
		table.Header = append(table.Header, fmt.Sprintf("solved to τ = %g", tolerance))
		for i, method := range methods {
			points := profile(problems, method, tolerance)
			share := points[len(points)-1].Y
			f.Series = append(f.Series, chart.Series{Name: method, Mark: chart.Stairs, Points: append(points, chart.At(last, share))})
			table.Rows[i] = append(table.Rows[i], fmt.Sprintf("%.0f%%", share))
		}
		sec.figures = append(sec.figures, f)
	}
	sec.Tables = []results.Table{table}
	return sec, true
}

// profile starts at 0%, and has a point for each solution.
func profile(problems []*results.Document, method string, tolerance float64) []chart.Point {
	var solved []solution
	first := math.Inf(1)
	for _, d := range problems {
		unit := float64(d.Problem.Dim + 1)
		costs := costsToSolve(d, method, tolerance)
		for _, cost := range costs {
			if !math.IsInf(cost, 1) {
				solved = append(solved, solution{cost / unit, 1 / float64(len(costs))})
			}
		}
		first = min(first, 1/unit)
	}
	slices.SortFunc(solved, func(a, b solution) int { return cmp.Compare(a.gradients, b.gradients) })
	points, sum := []chart.Point{chart.At(first, 0)}, 0.0
	for _, s := range solved {
		sum += s.weight
		points = append(points, chart.At(s.gradients, 100*sum/float64(len(problems))))
	}
	return points
}

// costsToSolve has an entry for each of a method's runs, which is +Inf if that run never did.
func costsToSolve(d *results.Document, method string, tolerance float64) (costs []float64) {
	sign := 1.0
	if d.Problem.MinimizeProblem != nil && d.Problem.Maximize {
		sign = -1
	}
	// With constraints a trace begins at the first feasible value, which differs between runs.
	start, best := math.Inf(-1), math.Inf(1)
	for _, run := range d.Runs {
		for _, sample := range run.Trace {
			if value := sign * sample.Best; !math.IsInf(value, 0) && !math.IsNaN(value) {
				start, best = max(start, value), min(best, value)
			}
		}
	}
	for _, run := range d.Runs {
		isAttack := run.AttackRun != nil && d.Problem.AttackProblem != nil
		// A misclassified image is not attacked, nor is one of the target's class.
		if run.Method != method || isAttack && (run.PredictedBefore != run.Label || equal(d.Problem.TargetClass, &run.Label)) {
			continue
		}
		cost := math.Inf(1)
		if isAttack && run.Success {
			cost = float64(*run.QueriesToSuccess)
		}
		for _, sample := range run.Trace {
			if !isAttack && sign*sample.Best <= best+tolerance*(start-best) {
				cost = min(cost, sample.Cost)
			}
		}
		costs = append(costs, cost)
	}
	return costs
}
