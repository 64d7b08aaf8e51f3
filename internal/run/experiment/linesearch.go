package experiment

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// lineSamples is how many evenly spaced steps a drawn line search has.
const lineSamples = 17

// SampleLineSearch evaluates both objectives along a finished run's line
// search, for a picture. These evaluations are outside the run and its budget,
// so this is only for objectives that run in this process.
func SampleLineSearch(ctx context.Context, problem optim.Problem, search *optim.LineSearch) ([]results.LinePoint, error) {
	steps := floats.Span(make([]float64, lineSamples), 0, max(slices.Max(search.Knots), search.Step))
	steps = slices.Compact(slices.Sorted(slices.Values(slices.Concat(steps, search.Knots, []float64{search.Step}))))
	points := make([][]float64, len(steps))
	for i, step := range steps {
		points[i] = floats.AddScaledTo(make([]float64, len(search.From)), search.From, -step, search.Direction)
	}
	hf, lf := make([]float64, len(steps)), make([]float64, len(steps))
	if err := problem.HF.Evaluate(ctx, points, hf); err != nil {
		return nil, err
	}
	if err := problem.LF.Evaluate(ctx, points, lf); err != nil {
		return nil, err
	}
	line := make([]results.LinePoint, len(steps))
	for i, step := range steps {
		line[i] = results.LinePoint{
			Step: step, HF: hf[i], Surrogate: search.Surrogate(step, lf[i]),
			Knot: slices.Contains(search.Knots, step), Chosen: step == search.Step,
		}
	}
	return line, nil
}
