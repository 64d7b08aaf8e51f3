package optim_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim"
)

// arbitraryProblem mixes kinks, jumps, walls, noise, failures and constraints that may contradict each other.
func arbitraryProblem(rng *rand.Rand) optim.Problem {
	shapes := []func(float64) float64{math.Abs, math.Floor, math.Log, math.Exp, math.Sin, sq, func(v float64) float64 { return v }}
	p := optim.Problem{X0: make([]float64, 1+rng.IntN(4)), Outputs: optim.Outputs{
		Combine: []optim.Combine{optim.Squares, optim.Abs, optim.Max, optim.Sum}[rng.IntN(4)], Constraints: rng.IntN(3), Equalities: rng.IntN(2),
	}}
	var outputs []func(x []float64, shift float64) float64
	for range 1 + rng.IntN(6) + p.Outputs.Constraints + p.Outputs.Equalities {
		shape, offset, weights := shapes[rng.IntN(len(shapes))], 1+rng.NormFloat64(), make([]float64, len(p.X0))
		for j := range weights {
			weights[j] = rng.NormFloat64()
		}
		outputs = append(outputs, func(x []float64, shift float64) float64 { return shape(floats.Dot(weights, x) + offset + shift) })
	}
	noise, failures := []float64{0, 1e-6, 0.1}[rng.IntN(3)], []float64{0, 0.1}[rng.IntN(2)]
	shifted := func(shift float64) optim.VectorFunc {
		return func(x []float64) (y []float64) {
			for _, output := range outputs {
				y = append(y, output(x, shift)+noise*rng.NormFloat64())
			}
			if rng.Float64() < failures {
				return nil
			}
			return y
		}
	}
	p.HF = shifted(0)
	if rng.IntN(2) == 0 {
		p.LF, p.LFCost = shifted(0.2), 0.05
	}
	return p
}

func TestArbitraryFitsAndDesignsKeepTheContract(t *testing.T) {
	for seed := range uint64(600) {
		rng := rand.New(rand.NewPCG(seed, 3))
		settings := optim.Settings{Budget: []float64{3, 12, 150}[rng.IntN(3)], Seed: seed, Batch: []int{1, 4, 32}[rng.IntN(3)], FTol: []float64{0, 1e-3}[rng.IntN(2)]}
		got, _ := optim.Minimize(t.Context(), arbitraryProblem(rng), settings)
		if got.Cost > settings.Budget+1e-9 || got.Stop == "" || got.Success && !got.Feasible || got.Stop == optim.StopConverged && !got.Success {
			t.Errorf("seed %d: %+v", seed, got)
		}
	}
}
