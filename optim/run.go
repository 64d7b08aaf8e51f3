package optim

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// run is the state that all methods share.
type run struct {
	*evaluator
	Settings
	rng *rand.Rand
	// horizon is the budget that the run was first started with. A schedule
	// that depends on it stays the same when a resume raises the budget.
	horizon float64

	x     []float64 // the current point
	fx    float64   // HF there
	trial []float64 // scratch

	differences
}

const startAttempts = 7

// start evaluates the starting point. If that fails it tries points ever further from it.
func (r *run) start() {
	x0 := r.reduce(r.x0)
	r.x, r.trial = r.reduce(r.x0), make([]float64, r.dim)
	r.fx = r.value(high, r.x)
	for attempt, failures := 1, 0; failed(r.fx) && r.running(); attempt++ {
		if r.lastWasFresh() {
			failures++
		}
		if failures == startAttempts {
			r.fail(errors.New("the objective fails at the starting point and at every point tried near it"))
			return
		}
		// A resumed run comes round to the starting point itself again.
		copy(r.x, x0)
		if round := attempt % startAttempts; round > 0 {
			for i, x := range x0 {
				r.x[i] += math.Pow10(round-startAttempts) * max(1, math.Abs(x)) * r.rng.NormFloat64()
			}
		}
		r.fx = r.value(high, r.x)
	}
	if failed(r.fx) && r.result.Stop == StopBudget {
		r.result.Stop, r.err = StopError, errors.New("the objective failed at every point that the budget allowed")
	}
}

// valuesAlong evaluates x − step·direction for several steps in one batch. The values are valid until the next probe.
func (r *run) valuesAlong(fid fidelity, direction, steps []float64) []float64 {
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
	return r.value(high, r.trial)
}

// moveTo moves to x − step·direction, where HF is known to be value.
func (r *run) moveTo(direction []float64, step, value float64) {
	floats.AddScaledTo(r.x, r.x, -step, direction)
	r.clip(r.x)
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
		if value <= r.fx-step*slope || shrinks == r.Backtracks || !r.running() {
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
