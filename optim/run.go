package optim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// run is the state of a method that moves one point along lines.
type run struct {
	*Evaluator
	Settings

	x     []float64 // the current point
	fx    float64   // HF there
	trial []float64 // scratch
	point [1][]float64
	value [1]float64

	differences
	// screen is nil for the paper's methods.
	screen *screen
}

func newRun(e *Evaluator) *run {
	x, answer := e.Best()
	return &run{Evaluator: e, Settings: e.Settings(), x: x, fx: answer.Value, trial: make([]float64, len(x))}
}

// Values is the evaluator's, through the screen. That fails a batch unpaid if a point is not finite,
// as after a step that was scaled by a failed value.
func (r *run) Values(fid Fidelity, points [][]float64, values []float64) {
	if r.screen != nil && slices.ContainsFunc(points, func(x []float64) bool { return !isFinite(x) }) {
		for i := range values {
			values[i] = math.NaN()
		}
		return
	}
	if r.screen != nil && fid == High {
		r.screen.values(r.Evaluator, points, values)
		return
	}
	r.Evaluator.Values(fid, points, values)
}

// Value is Values for one point.
func (r *run) Value(fid Fidelity, x []float64) float64 {
	r.point[0] = x
	r.Values(fid, r.point[:], r.value[:])
	return r.value[0]
}

// valuesAlong evaluates x − step·direction for several steps in one batch. The values are valid until the next probe.
func (r *run) valuesAlong(fid Fidelity, direction, steps []float64) []float64 {
	if len(steps) == 0 || !isFinite(floats.AddScaledTo(r.trial, r.x, -floats.Max(steps), direction)) {
		return slices.Repeat([]float64{math.NaN()}, len(steps))
	}
	return r.probe(fid, len(steps), func(i int, point []float64) {
		floats.AddScaledTo(point, r.x, -steps[i], direction)
	})
}

// valueAlong evaluates HF at x − step·direction.
func (r *run) valueAlong(direction []float64, step float64) float64 {
	floats.AddScaledTo(r.trial, r.x, -step, direction)
	if !isFinite(r.trial) {
		return math.NaN()
	}
	return r.Value(High, r.trial)
}

// moveTo moves to x − step·direction, where HF is known to be value.
func (r *run) moveTo(direction []float64, step, value float64) {
	floats.AddScaledTo(r.x, r.x, -step, direction)
	r.Clip(r.x)
	r.fx = value
}

// failureRetreats is how often a step onto a failed evaluation is halved before it is given up.
const failureRetreats = 10

// move steps to x − step·direction whether or not HF falls, halving the step while HF fails.
func (r *run) move(direction []float64, step float64) {
	if isZero(direction) {
		return
	}
	for range failureRetreats {
		if value := r.valueAlong(direction, step); !failed(value) {
			r.moveTo(direction, step, value)
			return
		}
		step /= 2
	}
}

// fixedStep is the step of a method whose theory asks for fraction/L.
func (r *run) fixedStep(fraction float64) float64 {
	switch {
	case r.Step > 0:
		return r.Step
	case r.problem.Lipschitz > 0:
		return fraction / r.problem.Lipschitz
	}
	return 0.01
}

// backtrack shrinks the step from MaxStep until along(step) ≤ f(x) − step·slope,
// at most Backtracks times, and returns the last step with its value.
func (r *run) backtrack(slope float64, along func(step float64) float64) (step, value float64) {
	step = r.MaxStep
	for shrinks := 0; ; shrinks++ {
		value = along(step)
		if value <= r.fx-step*slope || shrinks == r.Backtracks || !r.Running() {
			return step, value
		}
		step *= r.Shrink
	}
}

// descend moves against a gradient by Armijo backtracking on HF, and stays put if HF does not fall.
func (r *run) descend(gradient []float64) {
	for i, slope := range gradient {
		if r.blocked(r.x, i, slope) {
			gradient[i] = 0
		}
	}
	if isZero(gradient) {
		return
	}
	step, value := r.backtrack(floats.Dot(gradient, gradient)/2, func(step float64) float64 {
		return r.valueAlong(gradient, step)
	})
	if value < r.fx {
		r.moveTo(gradient, step, value)
	}
}

func isZero(v []float64) bool {
	for _, element := range v {
		if element != 0 {
			return false
		}
	}
	return true
}
