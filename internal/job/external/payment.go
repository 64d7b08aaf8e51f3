package external

import (
	"context"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// extraCost is the cost of all samples but the first, which the run takes over as its own.
func (m *measurement) extraCost() float64 {
	return float64(len(m.hf)-1) + float64(len(m.lf))*m.ratio()
}

// minimizeAndPay makes a run whose budget, counts, trace and best point include the measurement.
func (m *measurement) minimizeAndPay(ctx context.Context, problem optim.Problem, job experiment.Job) (results.Run, error) {
	extra := m.extraCost()
	// The margin keeps the rounding of the sum from passing the budget.
	job.Settings.Budget = max(job.Settings.Budget*(1-1e-12)-extra, 1)
	problem.HF = &startKnown{Streamer: problem.HF.(optim.Streamer), start: m.hf[0]}
	run, err := experiment.Minimize(ctx, problem, job)

	if run.HFEvals == 0 {
		// Interrupted before it took over the first sample.
		run.HFEvals, run.FailedEvals = 1, countFailed(m.hf[:1])
	}
	run.HFEvals += len(m.hf) - 1
	run.LFEvals += len(m.lf)
	run.FailedEvals += countFailed(m.hf[1:]) + countFailed(m.lf)
	run.Cost = float64(run.HFEvals) + float64(float64(run.LFEvals)*m.ratio())

	var trace []optim.Sample
	best := math.Inf(1)
	for i, s := range m.hf {
		if s.value < best {
			best, trace = s.value, append(trace, optim.Sample{Cost: float64(i + 1), Best: s.value})
		}
		if s.value < float64(run.Best) {
			run.Best, run.Point = results.Number(s.value), s.point
		}
	}
	for _, s := range run.Trace {
		if s.Best < best {
			trace = append(trace, optim.Sample{Cost: min(s.Cost+extra, run.Cost), Best: s.Best})
		}
	}
	run.Trace = trace
	return run, err
}

func countFailed(samples []sample) (count int) {
	for _, s := range samples {
		if s.failed() {
			count++
		}
	}
	return count
}

// startKnown answers a run's first evaluation, that of the starting point, from a sample.
type startKnown struct {
	optim.Streamer
	start sample
	asked bool
}

func (k *startKnown) Stream(ctx context.Context, points [][]float64, done func(int, float64) error) error {
	first := !k.asked
	k.asked = true
	if first && len(points) == 1 && slices.Equal(points[0], k.start.point) {
		return done(0, k.start.value)
	}
	return k.Streamer.Stream(ctx, points, done)
}
