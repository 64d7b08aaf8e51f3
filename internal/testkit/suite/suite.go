// Package suite holds bi-fidelity problems with known minima, for comparing optimizers.
package suite

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/optim"
)

// Case is one problem. Its HF has the minimum 0, so a value is a gap.
type Case struct {
	Name   string
	HF, LF func(x []float64) float64
	LFCost float64
	X0     []float64
	Lower  []float64
	// Observe spoils an HF value as a simulator would. It is nil for exact values.
	Observe func(value float64) float64
	// Noise is the relative size of that error, for peers that must be told their difference step.
	Noise float64
}

// Entry builds a case of a given dimension. Each seed gives other data, rotations and minimizers.
type Entry struct {
	Name  string
	Dim   int
	build func(rng *rand.Rand, dim int) Case
}

// New builds the entry's case for a seed.
func (e Entry) New(seed uint64) Case {
	c := e.build(rand.New(rand.NewPCG(seed, uint64(e.Dim))), e.Dim)
	c.Name = e.Name
	return c
}

// Entries lists the suite.
func Entries() []Entry {
	return []Entry{
		{"ellipsoid", 10, ellipsoid},
		{"rosenbrock", 10, rosenbrock},
		{"quadratic-1e1", 20, rotatedQuadratic(logSpaced(1e1))},
		{"quadratic-1e3", 30, rotatedQuadratic(logSpaced(1e3))},
		{"powell", 40, powell},
		{"heat-source", 50, heatSource},
		{"noisy-quadratic", 50, noisy(rotatedQuadratic(logSpaced(1e2)))},
		{"six-digit-logistic", 60, sixDigits(logistic)},
		{"rosenbrock", 100, rosenbrock},
		{"discus", 100, rotatedQuadratic(outliers(1e3))},
		{"cigar", 100, rotatedQuadratic(outliers(1e-3))},
		{"logistic", 100, logistic},
		{"network", 120, network},
		{"bounded-quadratic", 150, boundedQuadratic},
		{"quadratic-1e4", 200, rotatedQuadratic(logSpaced(1e4))},
		{"log-sum-exp", 200, logSumExp},
		{"misleading", 300, misleading(rotatedQuadratic(logSpaced(1e2)))},
		{"power-law", 400, rotatedQuadratic(powerLaw)},
		{"float32-quadratic", 500, float32Values(rotatedQuadratic(logSpaced(1e3)))},
		{"membrane", 961, membrane},
		{"quadratic-1e2", 2000, rotatedQuadratic(logSpaced(1e2))},
	}
}

// Meter watches a run from outside, so that every optimizer is charged and scored alike.
type Meter struct {
	Case
	cost     float64
	observed float64
	first    float64
	// trace has the true gap of the point that looked best, whenever that changed.
	trace []optim.Sample
}

// NewMeter starts to watch a case.
func NewMeter(c Case) *Meter { return &Meter{Case: c, observed: math.Inf(1), first: c.HF(c.X0)} }

// Cost is what has been spent.
func (m *Meter) Cost() float64 { return m.cost }

// High evaluates HF as an optimizer sees it.
func (m *Meter) High(x []float64) float64 {
	m.cost++
	gap := m.HF(x)
	value := gap
	if m.Observe != nil {
		value = m.Observe(gap)
	}
	if value < m.observed {
		m.observed, m.trace = value, append(m.trace, optim.Sample{Cost: m.cost, Best: gap})
	}
	return value
}

// Problem is the case for optim, charged to the meter.
func (m *Meter) Problem() optim.Problem {
	low := func(x []float64) float64 {
		m.cost += m.LFCost
		return m.LF(x)
	}
	return optim.Problem{HF: optim.Func(m.High), LF: optim.Func(low), LFCost: m.LFCost, X0: m.X0, Lower: m.Lower}
}

// Floor is the relative gap below which results count as equal.
const Floor = 1e-8

// GapAt is the gap reached within a cost, relative to the first gap, and at least Floor.
func (m *Meter) GapAt(cost float64) float64 {
	return max((&optim.Result{Trace: m.trace}).BestAt(cost)/m.first, Floor)
}

// CostToReach is the cost at which the relative gap first fell to target, or +Inf.
func (m *Meter) CostToReach(target float64) float64 {
	if i := slices.IndexFunc(m.trace, func(s optim.Sample) bool { return s.Best <= target*m.first }); i >= 0 {
		return m.trace[i].Cost
	}
	return math.Inf(1)
}

func gaussians(rng *rand.Rand, n int, deviation float64) []float64 {
	v := make([]float64, n)
	for i := range v {
		v[i] = deviation * rng.NormFloat64()
	}
	return v
}
