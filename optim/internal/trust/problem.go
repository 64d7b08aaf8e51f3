// Package trust minimizes a combination of a simulator's outputs under constraints on others.
//
// A descent takes trust-region steps of sequential quadratic programming on any function whose slopes it can
// measure. A guide runs one on the LF, corrected by what HF has answered, to propose points for HF. Once that
// gains no more, a descent on HF itself finishes and confirms. docs/fit.md has the reasons.
package trust

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
)

// Combine says how terms make a value.
type Combine int

// The ways to combine terms.
const (
	Sum Combine = iota
	Squares
	Abs
	Max
)

// Goal says what outputs mean: first come the terms, then the inequalities, and the rest are equalities.
type Goal struct {
	Combine             Combine
	Terms, Inequalities int
	Tolerance           float64
}

// Simulator is HF or LF.
type Simulator struct {
	// Outputs evaluates a batch. An entry is nil where the evaluation failed or was not made.
	Outputs func(points [][]float64) [][]float64
	// Precision is the least relative error that the outputs are known to have.
	Precision func() float64
	// Cost is the price of an evaluation, or 0 if there is no such simulator.
	Cost float64
}

// Run is what the method needs of whoever counts its evaluations.
type Run interface {
	Running() bool
	Cost() float64
	Rand() *rand.Rand
	// Clip moves x to the nearest allowed point.
	Clip(x []float64)
	// Steps is the distance from x to each variable's next allowed value, or 0 where any is allowed.
	Steps(x []float64) []float64
}

// Problem is what [Solve] takes.
type Problem struct {
	Run
	Goal
	HF, LF Simulator
	// Start is the first point, and Outputs HF's there.
	Start, Outputs []float64
	Lower, Upper   []float64
	// Logarithmic marks the variables whose natural unit is 1, whatever their value.
	Logarithmic []bool
	// Linear holds the slopes of the outputs that are known to be linear.
	Linear map[int][]float64
	Budget float64
	Batch  int
	// Cautious asks for short first steps, each on measured slopes.
	Cautious bool
}

// left is what remains of the budget. A run that is past it has been given more, and is not told how much.
func (p *Problem) left() float64 {
	if p.Cost() > p.Budget {
		return math.Inf(1)
	}
	return p.Budget - p.Cost()
}

// point is an evaluated point. Its outputs y are nil if that failed.
type point struct {
	x, y []float64
	low  []float64 // the LF's outputs, where y is the corrected LF's
}

func (g Goal) value(y []float64) float64 {
	switch terms := y[:g.Terms]; g.Combine {
	case Squares:
		return floats.Dot(terms, terms)
	case Abs:
		return floats.Norm(terms, 1)
	case Max:
		return floats.Max(terms)
	default:
		return floats.Sum(terms)
	}
}

// isFit reports whether the value cannot fall below 0.
func (g Goal) isFit() bool { return g.Combine == Squares || g.Combine == Abs }

func (g Goal) isEquality(output int) bool { return output >= g.Terms+g.Inequalities }

// miss is how far a constraint with the value v is from being met.
func (g Goal) miss(output int, v float64) float64 {
	if g.isEquality(output) {
		return math.Abs(v)
	}
	return max(v, 0)
}

func (g Goal) violation(y []float64) (worst float64) {
	for i := g.Terms; i < len(y); i++ {
		worst = max(worst, g.miss(i, y[i]))
	}
	return worst
}

func (g Goal) feasible(y []float64) bool { return g.violation(y) <= g.Tolerance }
