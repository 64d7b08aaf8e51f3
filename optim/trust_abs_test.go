package optim_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim"
)

// Each row is observed three times, so the least sum of absolute residuals passes through the middle observations.
func TestTrustFitsManyAbsoluteResiduals(t *testing.T) {
	for name, size := range map[string]struct{ dim, rows int }{"exactly": {50, 400}, "by reweighting": {120, 2400}} {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, 2))
			rows, misses, want := make([][]float64, size.rows), make([][3]float64, size.rows), 0.0
			for i := range rows {
				for range size.dim {
					rows[i] = append(rows[i], rng.NormFloat64())
				}
				misses[i] = [3]float64{-0.01 * rng.Float64(), 0, rng.Float64()}
				want += misses[i][2] - misses[i][0]
			}
			problem := vector(make([]float64, size.dim), optim.Outputs{Combine: optim.Abs}, func(x []float64) (y []float64) {
				for i, row := range rows {
					residual := floats.Dot(row, x) - floats.Sum(row)
					y = append(y, residual-misses[i][0], residual-misses[i][1], residual-misses[i][2])
				}
				return y
			})
			result, err := optim.Minimize(t.Context(), problem, optim.Settings{Budget: float64(3 * size.dim)})
			if err != nil || math.Abs(result.Value-want) > 1e-4*want {
				t.Errorf("%s at %v, with error %v; want %v", result.Stop, result.Value, err, want)
			}
		})
	}
}
