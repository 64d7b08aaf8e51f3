package format1

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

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

func isZero(v []float64) bool {
	for _, element := range v {
		if element != 0 {
			return false
		}
	}
	return true
}
