package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/results"
)

// A longer table is cut, and the correlations of more variables are left out.
const mostRows, mostCorrelated = 200, 16

func bestTables(d *results.Document) []results.Table {
	tables := slices.DeleteFunc(append(d.BestTables(), d.Correlations(mostCorrelated), d.StageTable()), func(t results.Table) bool { return t.Rows == nil })
	for i, table := range tables {
		if more := len(table.Rows) - mostRows; more > 0 {
			tables[i].Rows = append(table.Rows[:mostRows], []string{fmt.Sprintf("and %d more, in %s", more, results.ResultFile)})
		}
	}
	return tables
}

func minimizeFigures(d *results.Document) []figure {
	p, best := d.Problem.MinimizeProblem, d.BestRun()
	if p == nil || best == nil {
		return nil
	}
	var figures []figure
	if best.ConstrainedRun != nil {
		figures = append(figures, violation(d))
	}
	return append(figures, fitFigures(p, best)...)
}

func violation(d *results.Document) figure {
	f := figure{name: "violation", caption: "The most by which the best point so far misses a constraint. Anything below a tenth of the tolerance is drawn there."}
	f.X, f.Y = chart.Axis{Label: costLabel, Log: true}, chart.Axis{Label: "violation", Log: true}
	tolerance, last := d.Problem.Tolerance, 1.0
	for _, group := range d.ByMethod() {
		series := chart.Series{Name: group.Method, Mark: chart.Stairs}
		for _, cost := range costsUpTo(group.Runs) {
			series.Points = append(series.Points, band(cost, group.Values(func(r *results.Run) float64 { return max(violationAt(r, cost), tolerance/10) })))
			last = max(last, cost)
		}
		f.Series = append(f.Series, series)
	}
	f.Series = append(f.Series, chart.Series{Name: "tolerance", Points: []chart.Point{chart.At(1, tolerance), chart.At(last, tolerance)}})
	return f
}

func violationAt(r *results.Run, cost float64) float64 {
	violation := math.Inf(1)
	if r.MinimizeRun != nil && r.ConstrainedRun != nil {
		for i := 0; i < len(r.Violations) && r.Violations[i][0] <= cost; i++ {
			violation = r.Violations[i][1]
		}
	}
	return violation
}
