package report

import (
	"fmt"
	"math"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/results"
)

const (
	// A longer table is cut, and a longer series is drawn as a line through some of its points.
	mostRows, mostDots, mostPoints = 200, 300, 4000
)

func bestTables(d *results.Document) []results.Table {
	tables := d.BestTables()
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
	if p.Observed != nil {
		figures = append(figures, fitAgainstData(p, best))
	}
	if best.Fit != nil {
		figures = append(figures, residuals(p, best.Fit))
	}
	return figures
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

// alongData makes a series of count values, each where it was measured or else at its number.
func alongData(p *results.MinimizeProblem, name string, mark chart.Mark, count int, at func(x float64, i int) chart.Point) chart.Series {
	series := chart.Series{Name: name, Mark: mark}
	if count > mostDots {
		series.Mark = chart.Line
	}
	for i := 0; i < count; i += (count-1)/mostPoints + 1 {
		x := float64(i + 1)
		if p.Abscissa != nil {
			x = p.Abscissa.Values[i]
		}
		series.Points = append(series.Points, at(x, i))
	}
	return series
}

func dataAxis(p *results.MinimizeProblem) chart.Axis {
	if p.Abscissa == nil || len(p.Abscissa.Values) == 0 {
		return chart.Axis{Label: "output"}
	}
	// Values that rise by factors, as in a sweep of frequencies, have their middle one near the first.
	at := p.Abscissa.Values
	return chart.Axis{Label: p.Abscissa.Name, Log: at[len(at)/2] < at[len(at)-1]/8}
}

func fitAgainstData(p *results.MinimizeProblem, best *results.Run) figure {
	f := figure{name: "fit", caption: "The outputs at the best point, against the data."}
	if p.Sigma != nil {
		f.caption += " The band is one sigma either way."
	}
	f.X, f.Y = dataAxis(p), chart.Axis{Label: "value"}
	f.Series = []chart.Series{
		alongData(p, "observed", chart.SmallDots, len(p.Observed), func(x float64, i int) chart.Point {
			point := chart.At(x, p.Observed[i])
			if p.Sigma != nil {
				point.Low, point.High = point.Y-p.Sigma[i], point.Y+p.Sigma[i]
			}
			return point
		}),
		alongData(p, "fit", chart.Line, len(p.Observed), func(x float64, i int) chart.Point { return chart.At(x, best.Outputs[i]) }),
	}
	return f
}

func residuals(p *results.MinimizeProblem, fit *results.Fit) figure {
	f := figure{name: "residuals", caption: "The residuals at the best point. A pattern in them is something that the model lacks."}
	if f.X, f.Y = dataAxis(p), (chart.Axis{Label: "residual"}); p.Sigma != nil {
		f.Y.Label = "residual / sigma"
	}
	f.Series = []chart.Series{alongData(p, "", chart.SmallDots, len(fit.Residuals), func(x float64, i int) chart.Point { return chart.At(x, float64(fit.Residuals[i])) })}
	return f
}
