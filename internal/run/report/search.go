package report

import (
	"cmp"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/results"
)

// mostDrawnVariables get a figure each.
const mostDrawnVariables = 12

// surveyed is the best run, if the Gaussian process had a part in it.
func surveyed(d *results.Document) *results.Survey {
	if best := d.BestRun(); best != nil {
		return best.Survey
	}
	return slices.MinFunc(d.Runs, func(a, b results.Run) int { return cmp.Compare(a.Best, b.Best) }).Survey
}

func searchFigures(d *results.Document) (figures []figure) {
	survey := surveyed(d)
	if survey == nil {
		return nil
	}
	for _, j := range survey.Ranking()[:min(len(survey.Variables), mostDrawnVariables)] {
		v := survey.Variables[j]
		f := figure{name: fmt.Sprintf("variable-%d", j+1), caption: fmt.Sprintf("HF's values against a variable that makes %.0f%% of their variation. The other variables differ from dot to dot.", 100*v.Importance)}
		f.X, f.Y = chart.Axis{Label: v.Name, Log: v.Log}, chart.Axis{Label: "value", Log: true}
		if p := d.Problem.MinimizeProblem; p != nil && j < len(p.Choices) {
			f.X.Names = p.Choices[j]
		}
		f.Series = []chart.Series{dots(v.Tried, survey.Values)}
		figures = append(figures, f)
	}
	if len(survey.Twin) > 0 {
		f := figure{name: "twin", caption: "HF against the twin, which is interpolated from its own runs. The twin helps where the dots rise from left to right."}
		if len(survey.Twin) == len(survey.Values) && stat.Variance(survey.Twin, nil)*stat.Variance(survey.Values, nil) > 0 {
			f.caption += fmt.Sprintf(" Their correlation is %.2f.", stat.Correlation(survey.Twin, survey.Values, nil))
		}
		f.X, f.Y = chart.Axis{Label: "LF", Log: true}, chart.Axis{Label: "HF", Log: true}
		f.Series = []chart.Series{dots(survey.Twin, survey.Values)}
		figures = append(figures, f)
	}
	return figures
}

func dots(x, y []float64) chart.Series {
	series := chart.Series{Mark: chart.Dots}
	for i := range min(len(x), len(y)) {
		series.Points = append(series.Points, chart.At(x[i], y[i]))
	}
	return series
}
