package report

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/run/chart"
	"github.com/bfml/bfml/internal/run/results"
)

// figure is a chart with the name of its file and a caption.
type figure struct {
	name, caption string
	chart.Chart
}

const (
	curveSamples = 240
	costLabel    = "cost, in HF evaluations"
)

// band is the mean of values at x, with their range.
func band(x float64, values []float64) chart.Point {
	low, high := slices.Min(values), slices.Max(values)
	return chart.Point{X: x, Y: min(max(stat.Mean(values, nil), low), high), Low: low, High: high}
}

// costsUpTo spaces costs evenly on a logarithmic axis, up to the largest that a run spent.
func costsUpTo(runs []*results.Run) []float64 {
	last := 1.0
	for _, run := range runs {
		last = max(last, run.Cost)
	}
	costs := floats.LogSpan(make([]float64, curveSamples), 1, last)
	costs[curveSamples-1] = last
	return slices.Compact(costs)
}

func convergence(d *results.Document) figure {
	f := figure{name: "convergence", caption: "The best so far against cost. With several runs, the line is their mean and the band their range."}
	f.X, f.Y = chart.Axis{Label: costLabel, Log: true}, chart.Axis{Label: d.Problem.ScoreName(), Log: true}
	if d.Problem.PromptProblem != nil {
		f.Y.Label = "training loss"
	}
	least := math.Inf(-1)
	if optimum := d.Problem.Optimum; optimum != nil {
		// A gap at the level of rounding may be zero or negative, which a logarithmic axis cannot show.
		least = 1e-16 * max(math.Abs(*optimum), 1)
	}
	for _, group := range d.ByMethod() {
		series := chart.Series{Name: group.Method}
		for _, cost := range costsUpTo(group.Runs) {
			series.Points = append(series.Points, band(cost, group.Values(func(r *results.Run) float64 {
				return max(d.Problem.Score(r.BestAt(cost)), least)
			})))
		}
		f.Series = append(f.Series, series)
	}
	return f
}

func lineSearch(line []results.LinePoint) figure {
	hf, surrogate := chart.Series{Name: "HF"}, chart.Series{Name: "surrogate"}
	knots, chosen := chart.Series{Name: "knots", Mark: chart.Dots}, chart.Series{Name: "chosen step", Mark: chart.Squares}
	for _, p := range line {
		onHF := chart.At(p.Step, p.HF)
		hf.Points, surrogate.Points = append(hf.Points, onHF), append(surrogate.Points, chart.At(p.Step, p.Surrogate))
		if p.Knot {
			knots.Points = append(knots.Points, onHF)
		}
		if p.Chosen {
			chosen.Points = append(chosen.Points, onHF)
		}
	}
	return figure{
		"line-search",
		"One line search of bf-ssd. It paid for HF only at the knots and the chosen step; the curves were sampled afterwards, outside the budget.",
		chart.Chart{X: chart.Axis{Label: "step"}, Y: chart.Axis{Label: "value"}, Series: []chart.Series{hf, surrogate, knots, chosen}},
	}
}

func spectrum(eigenvalues []float64) figure {
	var series chart.Series
	for i, value := range eigenvalues {
		if value > 0 {
			series.Points = append(series.Points, chart.At(float64(i+1), value))
		}
	}
	return figure{
		"spectrum", "The kernel matrix's largest eigenvalues. The faster they fall, the more a few Nyström landmarks capture.",
		chart.Chart{X: chart.Axis{Label: "rank"}, Y: chart.Axis{Label: "eigenvalue", Log: true}, Series: []chart.Series{series}},
	}
}

func heldOutAccuracy(d *results.Document) figure {
	f := figure{name: "heldout-accuracy", caption: "Accuracy on texts that the tuning never saw, a dot for each run. A lower training loss need not raise it."}
	f.X, f.Y = chart.Axis{Label: "held-out accuracy, %"}, chart.Axis{Names: []string{}}
	row := func(name string, shares ...float64) {
		series := chart.Series{Mark: chart.Dots}
		for _, share := range shares {
			series.Points = append(series.Points, chart.At(100*share, float64(len(f.Series))))
		}
		f.Y.Names, f.Series = append(f.Y.Names, name), append(f.Series, series)
	}
	if run := d.RunToUse(); run != nil && run.KeptClassifier != nil {
		row("kept: "+run.Kind, float64(run.HeldoutAccuracyKept))
	}
	for _, group := range d.ByMethod() {
		row("after "+group.Method, group.Values(func(r *results.Run) float64 { return float64(r.HeldoutAccuracyAfter) })...)
	}
	row("before tuning", float64(d.Runs[0].HeldoutAccuracyBefore))
	row("no prompt", float64(d.Problem.HeldoutAccuracyNoPrompt))
	return f
}

func successAgainstQueries(d *results.Document) figure {
	f := figure{name: "success", caption: "The share of attacked images flipped within a number of queries. Distillation queries come on top."}
	f.X, f.Y = chart.Axis{Label: "queries", Log: true}, chart.Axis{Label: "success, %"}
	for _, summary := range d.Summary {
		series := chart.Series{Name: summary.Method, Mark: chart.Stairs, Points: []chart.Point{chart.At(1, 0)}}
		for _, point := range summary.Curve {
			series.Points = append(series.Points, chart.At(float64(point.Queries), 100*point.SuccessRate))
		}
		series.Points = append(series.Points, chart.At(d.Runs[0].Budget, 100*float64(summary.SuccessRate)))
		f.Series = append(f.Series, series)
	}
	return f
}

func accuracyAgainstRadius(d *results.Document) figure {
	f := figure{name: "radius", caption: "The share of the images that are classified correctly and withstood the attack. The band is a 95% interval for the choice of images."}
	f.X, f.Y = chart.Axis{Label: d.Problem.Norm + " radius"}, chart.Axis{Label: "robust accuracy, %"}
	for _, summary := range d.Summary {
		series := chart.Series{Name: summary.Method}
		for _, p := range d.Curve {
			if p.Method == summary.Method {
				series.Points = append(series.Points, chart.Point{X: p.Eps, Y: 100 * float64(p.RobustAccuracy), Low: 100 * float64(p.Low), High: 100 * float64(p.High)})
			}
		}
		f.Series = append(f.Series, series)
	}
	return f
}

func perturbationSize(d *results.Document) figure {
	f := figure{name: "perturbation", caption: "The smallest successful perturbation so far: the mean and range of the runs that succeeded, from when all of them had."}
	f.X, f.Y = chart.Axis{Label: "queries", Log: true}, chart.Axis{Label: d.Problem.Norm + " distance"}
	for _, group := range d.ByMethod() {
		group.Runs = slices.DeleteFunc(group.Runs, func(r *results.Run) bool { return len(r.Distances) == 0 })
		series := chart.Series{Name: group.Method}
		for _, queries := range costsUpTo(group.Runs) {
			distances := group.Values(func(r *results.Run) float64 {
				smallest := math.Inf(1)
				for _, found := range r.Distances {
					if float64(found.Queries) <= queries {
						smallest = min(smallest, found.Distance)
					}
				}
				return smallest
			})
			if len(distances) > 0 {
				series.Points = append(series.Points, band(queries, distances))
			}
		}
		f.Series = append(f.Series, series)
	}
	return f
}

// commonFigures need only the runs, which may come from several folders.
func commonFigures(d *results.Document) (figures []figure) {
	p := &d.Problem
	if p.AttackProblem != nil {
		if d.HasRadii() {
			figures = append(figures, accuracyAgainstRadius(d))
		}
		figures = append(figures, successAgainstQueries(d))
		if p.Eps == 0 {
			figures = append(figures, perturbationSize(d))
		}
	}
	// Losses on different images, or of different kinds, have no common scale.
	differs := func(r results.Run) bool {
		return !equal(r.Image, d.Runs[0].Image) || p.AttackProblem != nil && r.Objective != d.Runs[0].Objective
	}
	if !slices.ContainsFunc(d.Runs, differs) {
		figures = append(figures, convergence(d))
	}
	if p.PromptProblem != nil {
		figures = append(figures, heldOutAccuracy(d))
	}
	return figures
}

func (s saved) figures() []figure {
	return slices.Concat(commonFigures(s.Document), minimizeFigures(s.Document), searchFigures(s.Document), []figure{spectrum(s.eigenvalues), lineSearch(s.lineSearch)})
}
