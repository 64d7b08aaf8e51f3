// Package paper holds BF-SSD and the baselines that its paper compares. The paper defines them,
// and journals of format 1 replay them, so the points that they ask for must never change.
package paper

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
)

// Settings are those of [optim.Settings] that the paper's methods read, with their defaults filled in.
type Settings struct {
	Subspace, Backtracks, Knots                      int
	MaxStep, Shrink, Step, DifferenceStep, Lipschitz float64
	AdaptiveKnots, UnitSteps, CentralDifferences     bool
	// OnFlat must stop the run. It is called once no probe changes the value.
	OnFlat func()
}

// Method is a loop that has no test for convergence.
type Method struct {
	Name    string
	NeedsLF bool
	loop    func(*run)
}

// Methods lists those that the paper compares.
var Methods = []Method{
	{"bf-ssd", true, bifidelitySSD},
	{"hf-ssd", false, highFidelitySSD},
	{"fs-ssd", false, fixedStepSSD},
	{"vr-ssd", false, varianceReducedSSD},
	{"gs", false, gaussianSmoothing},
	{"spsa", false, spsa},
	{"gd", false, gradientDescent},
	{"gd-ls", false, gradientDescentWithSearch},
	{"nag", false, nesterov},
	{"cd", false, coordinateDescent},
	{"cd-ls", false, coordinateDescentWithSearch},
}

// Run goes on until the history stops. It returns a line search to draw, or nil.
func (m Method) Run(h *history.History, settings Settings) *LineSearch {
	h.Unscreened = true
	r := &run{History: h, Settings: settings, x: slices.Clone(h.Start.X), fx: h.Start.Value, trial: make([]float64, h.Dim)}
	r.probe = measure.Directional{Fidelity: history.HF, Units: measure.PlainUnits(h), Central: settings.CentralDifferences}
	m.loop(r)
	return r.kept
}

// run is the state of a method that moves one point along lines.
type run struct {
	*history.History
	Settings
	stepRule
	probe measure.Directional

	x       []float64  // the current point
	fx      float64    // HF there
	trial   []float64  // scratch
	outputs [1]float64 // scratch
	kept    *LineSearch
}

// valuesAlong evaluates x − step·direction for several steps in one batch. The values are valid until the next probe.
func (r *run) valuesAlong(fid history.Fidelity, direction, steps []float64) []float64 {
	if len(steps) == 0 || !dense.IsFinite(floats.AddScaledTo(r.trial, r.x, -floats.Max(steps), direction)) {
		return slices.Repeat([]float64{math.NaN()}, len(steps))
	}
	return r.Values(fid, len(steps), func(i int, point []float64) {
		floats.AddScaledTo(point, r.x, -steps[i], direction)
	})
}

// valueAlong evaluates HF at x − step·direction.
func (r *run) valueAlong(direction []float64, step float64) float64 {
	floats.AddScaledTo(r.trial, r.x, -step, direction)
	if !dense.IsFinite(r.trial) {
		return math.NaN()
	}
	return r.Value(history.HF, r.trial)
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
	if dense.IsZero(direction) {
		return
	}
	for range failureRetreats {
		if value := r.valueAlong(direction, step); !dense.Failed(value) {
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
	case r.Lipschitz > 0:
		return fraction / r.Lipschitz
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
		if r.Blocked(r.x, i, slope) {
			gradient[i] = 0
		}
	}
	if dense.IsZero(gradient) {
		return
	}
	step, value := r.backtrack(floats.Dot(gradient, gradient)/2, func(step float64) float64 {
		return r.valueAlong(gradient, step)
	})
	if value < r.fx {
		r.moveTo(gradient, step, value)
	}
}
