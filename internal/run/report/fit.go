package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/results"
)

// A longer series is drawn as a line through some of its points, and more experiments than this as one.
const mostDots, mostPoints, mostExperiments = 300, 4000, 24

// stretch is the observed values of one experiment, or all of them.
type stretch struct {
	*results.MinimizeProblem
	// suffix tells its files from the others'.
	title, suffix string
	// indices are in the order of the abscissa.
	indices []int
}

func fitFigures(p *results.MinimizeProblem, best *results.Run) (figures []figure) {
	if best.Fit == nil {
		return nil
	}
	experiments, first := p.Experiments, 0
	if len(experiments) == 0 || len(experiments) > mostExperiments {
		experiments = []results.Experiment{{Count: len(best.Fit.Residuals)}}
	}
	for k, e := range experiments {
		s := stretch{MinimizeProblem: p, title: e.Name}
		if len(experiments) > 1 {
			s.suffix = fmt.Sprint("-", k+1)
		}
		for i := 0; i < e.Count; i += (e.Count-1)/mostPoints + 1 {
			s.indices = append(s.indices, first+i)
		}
		slices.SortStableFunc(s.indices, func(a, b int) int { return cmp.Compare(s.place(a), s.place(b)) })
		if first += e.Count; p.Observed != nil {
			figures = append(figures, s.fitAgainstData(best))
		}
		figures = append(figures, s.residuals(best.Fit))
	}
	return figures
}

// place is where a value was measured, or else its number.
func (s stretch) place(i int) float64 {
	if s.Abscissa == nil {
		return float64(i + 1)
	}
	return s.Abscissa.Values[i]
}

func (s stretch) axis() chart.Axis {
	if s.Abscissa == nil || len(s.indices) == 0 {
		return chart.Axis{Label: "output"}
	}
	// Values that rise by factors, as in a sweep of frequencies, have their middle one near the first.
	return chart.Axis{Label: s.Abscissa.Name, Log: s.place(s.indices[len(s.indices)/2]) < s.place(s.indices[len(s.indices)-1])/8}
}

// dots draws the values that count in the fit, each with the same distance either way.
func (s stretch) dots(name string, at func(i int) (y, either float64)) chart.Series {
	series := chart.Series{Name: name, Mark: chart.SmallDots}
	if len(s.indices) > mostDots {
		series.Mark = chart.Line
	}
	for _, i := range s.indices {
		if s.Fitted(i) {
			y, either := at(i)
			series.Points = append(series.Points, chart.Point{X: s.place(i), Y: y, Low: y - either, High: y + either})
		}
	}
	return series
}

// curve draws the outputs, within a band unless that is nil.
func (s stretch) curve(name string, outputs []float64, band [][2]results.Number) chart.Series {
	series := chart.Series{Name: name}
	for _, i := range s.indices {
		point := chart.At(s.place(i), outputs[i])
		if band != nil {
			point.Low, point.High = float64(band[i][0]), float64(band[i][1])
		}
		series.Points = append(series.Points, point)
	}
	return series
}

func (s stretch) fitAgainstData(best *results.Run) figure {
	f := figure{name: "fit" + s.suffix, caption: "The outputs at the best point, against the data."}
	f.Title, f.X, f.Y = s.title, s.axis(), chart.Axis{Label: "value"}
	u := cmp.Or(best.Fit.Uncertainty, &results.Uncertainty{})
	showSigma := s.Sigma != nil && u.Confidence == nil
	f.Series = []chart.Series{s.dots("observed", func(i int) (y, either float64) {
		if showSigma {
			either = float64(s.Sigma[i])
		}
		return s.Observed[i], either
	})}
	if u.Confidence != nil {
		f.caption += fmt.Sprintf(" The inner band holds the true curve, and the outer one a new measurement, each with %.4g%% confidence.", 100*u.Level)
		f.Series = append(f.Series, s.curve("prediction", best.Outputs, u.Prediction))
	} else if showSigma {
		f.caption += " The band is one sigma either way."
	}
	f.Series = append(f.Series, s.curve("fit", best.Outputs, u.Confidence))
	return f
}

func (s stretch) residuals(fit *results.Fit) figure {
	f := figure{name: "residuals" + s.suffix, caption: "The residuals at the best point. A pattern in them is something that the model lacks."}
	if f.Title, f.X, f.Y = s.title, s.axis(), (chart.Axis{Label: "residual"}); s.Sigma != nil {
		f.Y.Label = "residual / sigma"
	}
	f.Series = []chart.Series{s.dots("", func(i int) (y, either float64) { return float64(fit.Residuals[i]), 0 })}
	return f
}
