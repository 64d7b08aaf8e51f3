package measure

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Differ reports whether two values at one point differ by more than the order of a sum would explain.
func Differ(a, b float64) bool { return math.Abs(a-b) > tuned.RepeatableError*math.Abs(a) }

// Sample holds repeated evaluations of one point.
type Sample []history.Point

// Repeat evaluates x several times, and returns the evaluations that succeed.
func (g *Gauge) Repeat(x []float64, times int) (s Sample) {
	x = slices.Clone(x)
	for _, y := range g.h.Probe(g.Fidelity, times, func(_ int, to []float64) { copy(to, x) }).Rows() {
		if p := g.h.PointOf(x, slices.Clone(y)); !p.Failed() {
			s = append(s, p)
		}
	}
	return s
}

// Mean returns the sample's point with its mean value and outputs, and the deviations of those.
func (s Sample) Mean() (mean, deviation history.Point) {
	mean.X = s[0].X
	column := make([]float64, len(s))
	for i := range s[0].Y {
		for k, p := range s {
			column[k] = p.Y[i]
		}
		m, d := stat.MeanStdDev(column, nil)
		mean.Y, deviation.Y = append(mean.Y, m), append(deviation.Y, d)
	}
	for k, p := range s {
		column[k] = p.Value
	}
	mean.Value, deviation.Value = stat.MeanStdDev(column, nil)
	return mean, deviation
}

// DetectRandomness evaluates HF at p again, once in a run, and tells the history if the outputs differ. It returns what it evaluated.
func (g *Gauge) DetectRandomness(p history.Point) Sample {
	if g.h.Repeated || g.Fidelity != history.HF {
		return nil
	}
	again := g.Repeat(p.X, 1)
	g.h.Repeated = true
	if len(again) > 0 && g.size(dense.Minus(again[0].Y, p.Y)) > tuned.RepeatableError*g.size(p.Y) {
		g.h.MarkRandom()
	}
	return again
}

// Average takes the noise from a sample of at least two evaluations, and returns their mean.
func (g *Gauge) Average(s Sample) history.Point {
	mean, deviation := s.Mean()
	g.record(mean, deviation.Y)
	g.ValueNoise, g.Exact, g.level = deviation.Value, false, math.Abs(mean.Value)+3*deviation.Value
	return mean
}

// IsOutdated reports whether a random value has fallen far since its noise was measured, which is often a share of it.
func (g *Gauge) IsOutdated(value float64) bool {
	return g.h.Random && math.Abs(value)+3*g.ValueNoise < g.level/10
}
