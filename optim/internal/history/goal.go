package history

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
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
// One number is the sum of one term.
type Goal struct {
	Combine             Combine
	Terms, Inequalities int
	// Tolerances has an element for each output: how far a constraint may be missed at a feasible point.
	Tolerances []float64
}

// Width is the number of outputs.
func (g *Goal) Width() int { return len(g.Tolerances) }

// IsFit reports whether the value cannot fall below 0.
func (g *Goal) IsFit() bool { return g.Combine == Squares || g.Combine == Abs }

// IsConstrained reports whether there are constraints other than bounds.
func (g *Goal) IsConstrained() bool { return g.Width() > g.Terms }

// HasOneTerm reports whether the value is itself an output.
func (g *Goal) HasOneTerm() bool { return g.Terms == 1 && !g.IsFit() }

// IsOneNumber reports whether the value is the only output.
func (g *Goal) IsOneNumber() bool { return g.HasOneTerm() && !g.IsConstrained() }

// IsEquality reports whether an output must be 0.
func (g *Goal) IsEquality(output int) bool { return output >= g.Terms+g.Inequalities }

// ValueOf combines the terms of outputs y.
func (g *Goal) ValueOf(y []float64) float64 {
	switch terms := y[:g.Terms]; {
	case g.Combine == Squares:
		return floats.Dot(terms, terms)
	case g.Combine == Abs:
		return floats.Norm(terms, 1)
	case g.Terms == 1:
		return terms[0]
	case g.Combine == Max:
		return floats.Max(terms)
	default:
		return floats.Sum(terms)
	}
}

// TermWeights are the slopes of a smooth value in its terms.
func (g *Goal) TermWeights(y []float64) []float64 {
	if g.Combine == Squares {
		return dense.Scaled(2, y[:g.Terms])
	}
	return dense.Filled(g.Terms, 1)
}

// Miss is how far a constraint with the value v is from being met.
func (g *Goal) Miss(output int, v float64) float64 {
	if g.IsEquality(output) {
		return math.Abs(v)
	}
	return max(v, 0)
}

// Violation is the most by which a constraint is missed.
func (g *Goal) Violation(y []float64) (worst float64) {
	for i := g.Terms; i < len(y); i++ {
		worst = max(worst, g.Miss(i, y[i]))
	}
	return worst
}

// Feasible reports whether every constraint is met within its tolerance.
func (g *Goal) Feasible(y []float64) bool {
	for i := g.Terms; i < len(y); i++ {
		if g.Miss(i, y[i]) > g.Tolerances[i] {
			return false
		}
	}
	return true
}

// Point is an evaluated point.
type Point struct {
	X []float64
	// Value is NaN where the evaluation failed or was not made.
	Value float64
	// Y holds the outputs. It is nil after a failure, and where only the value was kept.
	Y []float64
	// Raw holds the objective's own outputs, where Y is derived from them.
	Raw []float64
}

// Failed reports whether the point has no value.
func (p Point) Failed() bool { return dense.Failed(p.Value) }

// PointOf makes a point of outputs y, which may be nil.
func (g *Goal) PointOf(x, y []float64) Point {
	if y == nil || dense.Failed(y[0]) {
		return Point{X: x, Value: math.NaN()}
	}
	return Point{X: x, Value: g.ValueOf(y), Y: y}
}
