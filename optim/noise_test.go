package optim_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bfml/bfml/optim"
)

// project is the mean longest path of some runs through a network whose 13 activities take exponential times, plus
// a price of 1/x for each mean x. Its least expected value is 18.05, and it is 54 where every mean is 8.
func project(rng *rand.Rand, runs int) optim.Func {
	arcs := [][2]int{{1, 2}, {1, 3}, {2, 3}, {2, 4}, {2, 6}, {3, 6}, {4, 5}, {4, 7}, {5, 6}, {5, 8}, {6, 9}, {7, 8}, {8, 9}}
	return func(x []float64) float64 {
		value := sumOf(func(_ int, mean float64) float64 { return 1 / mean })(x)
		for range runs {
			var reached [10]float64
			for i, arc := range arcs {
				reached[arc[1]] = max(reached[arc[1]], reached[arc[0]]+x[i]*rng.ExpFloat64())
			}
			value += reached[9] / float64(runs)
		}
		return value
	}
}

func TestLoudNoiseBesideASteepBoundLeavesRoomToGain(t *testing.T) {
	all := func(v float64) []float64 { return slices.Repeat([]float64{v}, 13) }
	var left []float64
	for seed := range uint64(5) {
		rng := rand.New(rand.NewPCG(seed, 1))
		got := minimize(t, optim.Problem{HF: project(rng, 200), X0: all(8), Lower: all(0.01), Upper: all(20)}, optim.Settings{Budget: 500, Seed: seed})
		left = append(left, (project(rng, 20_000)(got.X)-18.05)/36)
	}
	slices.Sort(left)
	if left[len(left)/2] > 0.15 {
		t.Errorf("the shares of the gap left are %.2f", left)
	}
}
