// Package measure finds how far apart two points or values must be to differ: the objectives' noise and
// printed digits, each variable's unit and each constraint's scale. From those it takes differences.
package measure

import (
	"math"
	"math/rand/v2"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Gauge is what has been measured about one objective near the current point.
// Every difference follows from it, so none depends on the scale of the outputs or the variables.
type Gauge struct {
	h     *history.History
	units *Units
	// Fidelity is the objective that it measures.
	Fidelity history.Fidelity
	// Rand draws the directions of its probes.
	Rand *rand.Rand

	// Spread is each output's noise, or nil until that has been measured. ValueNoise is that of the value.
	Spread     []float64
	ValueNoise float64
	// Exact is set if the noise is no more than the rounding of float64.
	Exact bool
	// Curvature is the second derivative of the outputs along a typical direction, in units.
	Curvature float64
	// Widening is 0 for forward differences. Otherwise they are central, with this many times their step.
	Widening float64

	weights [2]float64 // of the terms and of the constraints, in one size for all outputs
	noise   float64    // the size of Spread
	spacing float64    // of the points that showed the noise
	level   float64    // the size of the value when random noise was measured
	// leastSpacing makes finer ripples count as noise.
	leastSpacing float64
	differences
}

// NewGauge has measured nothing yet.
func NewGauge(h *history.History, fid history.Fidelity, units *Units) *Gauge {
	g := &Gauge{h: h, Fidelity: fid, units: units, Rand: h.Rand, weights: [2]float64{1, 1}}
	if fid == history.LF {
		// With random numbers of its own, an LF that is never followed leaves the run's path as it would be without it.
		g.Rand = rand.New(rand.NewPCG(h.RunSeed, uint64(history.LF)))
	}
	return g
}

// At evaluates a point, which it clips in place.
func (g *Gauge) At(x []float64) history.Point { return g.h.At(g.Fidelity, x)[0] }

// Forget drops what was measured in units that have since changed.
func (g *Gauge) Forget() { g.Curvature, g.spacing, g.leastSpacing, g.stretch = 0, 0, 0, nil }

// precision is the least relative error that the outputs are known to have.
func (g *Gauge) precision() float64 {
	precision, varied := g.h.Rounding(g.Fidelity)
	if !varied && g.h.Width() > 1 {
		precision = 0
	}
	if g.Fidelity == history.HF {
		precision = max(precision, g.h.Precision)
	}
	return precision
}

// roundingOf is the typical error of rounding a number to the known precision.
func (g *Gauge) roundingOf(size float64) float64 {
	return max(max(g.precision()/10, dense.Epsilon)*math.Abs(size), math.SmallestNonzeroFloat64)
}

// Noise is the error to expect in a value near the given one.
func (g *Gauge) Noise(value float64) float64 { return max(g.ValueNoise, g.roundingOf(value)) }

// size is one length for a change in all the outputs.
func (g *Gauge) size(y []float64) float64 {
	return math.Hypot(g.weights[0]*dense.Norm(y[:g.h.Terms]), g.weights[1]*g.constraintsSize(y))
}

// constraintsSize leaves out the linear ones, whose slopes are known.
func (g *Gauge) constraintsSize(y []float64) (size float64) {
	for i := g.h.Terms; i < len(y); i++ {
		if g.h.Linear[i] == nil {
			size = math.Hypot(size, y[i])
		}
	}
	return size
}

// reach is the distance over which the curvature changes the outputs by about rise.
// It is capped because a slight curvature can underflow to 0.
func (g *Gauge) reach(rise float64) float64 { return min(math.Sqrt(rise/g.Curvature), tuned.Runaway) }

// Step is the step of forward differences at p, in units, at which noise and curvature spoil a slope equally.
// Before anything has been measured it follows the digits of the outputs.
func (g *Gauge) Step(p history.Point) float64 {
	if g.h.StatedStep > 0 && g.lastX == nil {
		return g.h.StatedStep
	}
	if g.Curvature == 0 {
		return max(math.Sqrt(g.precision()), tuned.UngaugedStep)
	}
	step := max(2*g.reach(max(g.noise, g.roundingOf(g.size(p.Y)))), g.units.Resolution(p.X))
	if precision := g.precision(); g.h.Width() > 1 && precision > dense.Epsilon {
		// An output that stood still while the noise was measured is rounded too.
		return max(step, math.Sqrt(precision))
	}
	return step
}

// record keeps each output's noise near p.
func (g *Gauge) record(p history.Point, spread []float64) {
	g.Spread, g.noise = spread, g.size(spread)
	g.ValueNoise = dense.Norm(dense.Times(spread[:g.h.Terms], g.h.TermWeights(p.Y)))
	if g.h.Combine == history.Max {
		g.ValueNoise = dense.Largest(spread[:g.h.Terms])
	}
}

// Accuracy is about the relative error of the slopes that differences at p give.
func (g *Gauge) Accuracy(p history.Point) float64 {
	if g.h.OwnSlopesPrice[g.Fidelity] > 0 {
		return 100 * dense.Epsilon
	}
	return max(g.Step(p), 0x1p-26)
}

// CentralWidening is the Widening that suits central differences at p, by the cube-root rule.
func (g *Gauge) CentralWidening(p history.Point) float64 {
	return max(math.Pow(g.Accuracy(p), -1.0/3), 1)
}

// FirstWidening is the Widening that a descent begins with.
func (g *Gauge) FirstWidening() float64 {
	if g.h.Central {
		return tuned.FirstWidening
	}
	return 0
}
