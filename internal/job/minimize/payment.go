package minimize

import (
	"context"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// extraCost is the cost of all samples but the first, which the run takes over as its own.
func (m *measurement) extraCost() float64 {
	return float64(len(m.hf)-1) + float64(len(m.lf))*m.ratio()
}

// minimizeAndPay makes a run whose budget, counts, trace, log and best point include the measurement.
func (m *measurement) minimizeAndPay(ctx context.Context, problem optim.Problem, settings optim.Settings) (optim.Result, error) {
	extra, hf, observe, begun := m.extraCost(), problem.HF, settings.Observe, false
	// A run with seeds or known evaluations does not begin with the first sample.
	takenOver := 1
	if problem.Seeded || (&Problem{Problem: problem}).knownEvals() > 0 {
		extra, takenOver = extra+1, 0
	}
	// The margin keeps the rounding of the sum from passing the budget.
	settings.Budget = max(settings.Budget*(1-1e-12)-extra, 1)
	problem.HF = optim.VectorStreamFunc(func(ctx context.Context, points [][]float64, done func(int, []float64) error) error {
		if !begun && takenOver > 0 && len(points) == 1 && slices.Equal(points[0], m.hf[0].X) {
			return done(0, m.hf[0].Outputs)
		}
		return streamOutputs(ctx, hf, points, done)
	})
	settings.Observe = func(e optim.Evaluation) (err error) {
		if !e.Known {
			e.Cost += extra
		}
		evaluations := []optim.Evaluation{e}
		if !begun && !e.Known {
			begun, evaluations = true, append(m.evaluations(takenOver > 0), evaluations[takenOver:]...)
		}
		for i := 0; i < len(evaluations) && observe != nil && err == nil; i++ {
			err = observe(evaluations[i])
		}
		return err
	}
	result, err := optim.Minimize(ctx, problem, settings)

	if result.HFEvals < takenOver {
		// Interrupted before it took over the first sample.
		result.HFEvals, result.FailedEvals = 1, countFailed(m.hf[:1])
	}
	result.HFEvals += len(m.hf) - takenOver
	result.LFEvals += len(m.lf)
	result.FailedEvals += countFailed(m.hf[takenOver:]) + countFailed(m.lf)
	if result.LFGradients+result.HFJacobians > 0 {
		result.Cost += extra
	} else {
		result.Cost = float64(result.HFEvals) + float64(float64(result.LFEvals)*m.ratio())
	}
	for _, samples := range [][]optim.Sample{result.Trace, result.Violations} {
		for i := range samples {
			if samples[i].Cost > float64(takenOver) {
				samples[i].Cost = min(samples[i].Cost+extra, result.Cost)
			}
		}
	}
	m.offerNudged(&result, (&Problem{Problem: problem}).describe().MinimizeProblem)
	return result, err
}

func (m *measurement) evaluations(firstMayBeBest bool) []optim.Evaluation {
	evaluations := make([]optim.Evaluation, len(m.hf))
	for i, s := range m.hf {
		evaluations[i] = s.Evaluation
		evaluations[i].Cost, evaluations[i].Best = float64(i+1), i == 0 && s.Best && firstMayBeBest
	}
	return evaluations
}

// offerNudged enters the point that was timed in place of a start that failed, which the method never saw.
func (m *measurement) offerNudged(result *optim.Result, problem *results.MinimizeProblem) {
	i := slices.IndexFunc(m.hf, func(s sample) bool { return !s.failed() })
	s := m.hf[i]
	standing := results.Standing{Value: s.Value, Violation: s.Violation}
	if i == 0 || !problem.Feasible(standing) {
		return
	}
	later := slices.DeleteFunc(result.Trace, func(t optim.Sample) bool { return !problem.Better(results.Standing{Value: t.Best}, standing) })
	result.Trace = append([]optim.Sample{{Cost: float64(i + 1), Best: s.Value}}, later...)
	if result.Noise == nil && problem.Better(standing, results.Standing{Value: result.Value, Violation: result.Violation}) {
		result.X, result.Value, result.Outputs, result.Violation, result.Feasible = s.X, s.Value, s.Outputs, s.Violation, true
		result.Binding, result.Fit = nil, nil
	}
}

func countFailed(samples []sample) (count int) {
	for _, s := range samples {
		if s.failed() {
			count++
		}
	}
	return count
}

// streamOutputs evaluates a batch in the best way that the objective has.
func streamOutputs(ctx context.Context, objective optim.Objective, points [][]float64, done func(int, []float64) error) error {
	switch objective := objective.(type) {
	case optim.VectorObjective:
		return objective.StreamOutputs(ctx, points, done)
	case optim.Streamer:
		return objective.Stream(ctx, points, func(i int, value float64) error { return done(i, []float64{value}) })
	}
	values := slices.Repeat([]float64{math.NaN()}, len(points))
	err := objective.Evaluate(ctx, points, values)
	for i := 0; i < len(points) && err == nil; i++ {
		err = done(i, values[i:i+1])
	}
	return err
}
