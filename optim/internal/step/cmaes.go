package step

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/step/cma"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Sampling says how widely CMA-ES begins, and when it ends before it stalls.
type Sampling struct {
	// Reach is the first deviations, as a multiple of the variables' reach. Growth multiplies the usual population.
	Reach  float64
	Growth int
	// It ends once the deviations have shrunk by the factor Narrow, or a value is below Enough.
	Narrow, Enough float64
}

// CMAES samples around the current point, and returns its best sample, or under random noise its last mean. It does not move the search.
func CMAES(s *Search, how Sampling) history.Point {
	size := how.Growth * (4 + int(3*math.Log(float64(s.Dim))))
	size = (size + s.Places() - 1) / s.Places() * s.Places()
	deviations := s.Units.Reach(s.Here.X, how.Reach)
	strategy := cma.New(s.Here.X, deviations, size, s.Rand)
	best := history.Point{X: slices.Clone(s.Here.X), Value: math.Inf(1)}
	for pace := s.newPace(10+30*s.Dim/size, tuned.SlowShare, math.Inf(1)); pace.goesOn(); {
		points := strategy.Ask(s.Confine)
		if slices.ContainsFunc(points, func(x []float64) bool { return !dense.IsFinite(x) }) {
			break
		}
		values := s.Values(history.HF, size, func(i int, x []float64) { copy(x, points[i]) })
		for i, value := range values {
			if dense.Failed(value) {
				values[i] = math.Inf(1)
			} else if value < best.Value {
				best = history.Point{X: points[i], Value: value}
			}
		}
		order := dense.Span(0, size)
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
		adapt(strategy, values, order)
		pace.add(values[order[size/4]])
		if typical := values[order[size/4]]; s.Random && !dense.Failed(typical) {
			// The best sample was mostly lucky, and the mean is better than most.
			best = history.Point{X: strategy.Mean(), Value: typical}
		}
		now := strategy.Deviations()
		if best.Value < how.Enough || floats.Max(dense.Over(now, deviations)) < how.Narrow || s.isResolved(func(j int) float64 { return now[j] }) {
			break
		}
	}
	return best
}

func adapt(strategy *cma.Strategy, values []float64, order []int) {
	switch lowest, typical, highest := values[order[0]], values[order[len(order)/2]], values[order[len(order)-1]]; {
	case dense.Failed(lowest):
		strategy.Scale(0.5)
	case lowest == highest:
		// A plateau says nothing about the direction.
		strategy.Scale(2)
	case lowest == typical:
		strategy.Tell(order)
		strategy.Scale(1.3)
	default:
		strategy.Tell(order)
	}
}
