package optim

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/cma"
)

// CMAES samples from a normal distribution whose covariance adapts to the best samples. It only ranks
// values, so it follows kinks and walls, and a wide start sees past plateaus and small wells.
const CMAES Method = "cma-es"

func init() {
	registerSearch(CMAES, maxDenseDim, func(s *search) {
		for growth := 1; growth <= maxPopulationGrowth && s.Running(); growth *= 2 {
			s.moveIfLower(sample(s, s.reachTimes(1), growth, 0, math.Inf(-1)))
		}
	})
}

// Alone, it starts again with twice the population after each stall, up to this many times the first.
const maxPopulationGrowth = 64

// sample runs CMA-ES from the current point with the given deviations, and growth times the usual population. It returns its best
// sample once it stalls, its deviations have shrunk by the factor narrow, or a value is below enough. It does not move the search.
func sample(s *search, deviations []float64, growth int, narrow, enough float64) point {
	size := growth * (4 + int(3*math.Log(float64(s.dim))))
	size = (size + s.Batch - 1) / s.Batch * s.Batch
	strategy := cma.New(s.x, deviations, size, s.rng)
	best := point{slices.Clone(s.x), math.Inf(1)}
	pace := s.newPace(10+30*s.dim/size, 1e-4)
	for {
		points := strategy.Ask(s.clip)
		if slices.ContainsFunc(points, func(x []float64) bool { return !isFinite(x) }) {
			return best
		}
		values := slices.Clone(s.probe(High, size, func(i int, x []float64) { copy(x, points[i]) }))
		for i, value := range values {
			if failed(value) {
				values[i] = math.Inf(1)
			} else if value < best.value {
				best = point{points[i], value}
			}
		}
		order := span(nil, 0, size)
		slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(values[a], values[b]) })
		switch lowest, typical := values[order[0]], values[order[size/2]]; {
		case failed(lowest):
			strategy.Scale(0.5)
		case lowest == values[order[size-1]]:
			// A plateau says nothing about the direction.
			strategy.Scale(2)
		default:
			if strategy.Tell(order); lowest == typical {
				strategy.Scale(1.3)
			}
		}
		narrowed := floats.Max(floats.DivTo(s.direction, strategy.Deviations(), deviations)) < narrow
		if best.value < enough || narrowed || !pace.keeps(values[order[size/4]]) || s.resolved(func(i int) float64 { return s.direction[i] * deviations[i] }) {
			return best
		}
	}
}
