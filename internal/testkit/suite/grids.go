package suite

import (
	"math"
	"math/rand/v2"
)

// heatSource recovers the heaters along a rod from its temperature. HF solves
// the heat equation on a fine grid, and LF on one with a tenth of the cells.
func heatSource(rng *rand.Rand, dim int) Case {
	truth := gaussians(rng, dim, 1)
	const fine, coarse, loss = 20, 2, 400.0 // cells per heater, and the heat lost to the air
	// temperature solves −u″ + loss·u = loss·source with cold ends, and reads u at each heater.
	temperature := func(source []float64, cells int) []float64 {
		n := dim * cells
		leak := loss / float64(n*n)
		u, factor := make([]float64, n+1), make([]float64, n)
		for i := 1; i < n; i++ {
			factor[i] = 1 / (2 + leak - factor[i-1])
			u[i] = (leak*source[i/cells] + u[i-1]) * factor[i]
		}
		readings := make([]float64, dim)
		for i := n - 1; i > 0; i-- {
			if u[i] += factor[i] * u[i+1]; i%cells == cells/2 {
				readings[i/cells] = u[i]
			}
		}
		return readings
	}
	measured := temperature(truth, fine)
	misfit := func(cells int) func([]float64) float64 {
		return func(x []float64) float64 {
			sum := 0.0
			for i, reading := range temperature(x, cells) {
				sum += (reading - measured[i]) * (reading - measured[i])
			}
			return sum
		}
	}
	return Case{HF: misfit(fine), LF: misfit(coarse), LFCost: float64(coarse) / fine, X0: make([]float64, dim)}
}

// membrane is the nonlinear energy of a square membrane over its rest shape.
// LF is the same energy on every other row and column, so it ignores most variables.
func membrane(rng *rand.Rand, dim int) Case {
	side := int(math.Sqrt(float64(dim)))
	rest := gaussians(rng, dim, 0.02)
	for wave := range 9 {
		across, down := float64(wave%3+1), float64(wave/3+1)
		height := rng.NormFloat64() / (across * down)
		for i := range rest {
			rest[i] += height * math.Sin(math.Pi*across*float64(i%side+1)/float64(side+1)) * math.Sin(math.Pi*down*float64(i/side+1)/float64(side+1))
		}
	}
	energy := func(stride int) func([]float64) float64 {
		// Node 0 and the last node of each row and column are clamped.
		nodes := (side+1)/stride + 1
		lift := make([]float64, nodes*nodes)
		return func(x []float64) float64 {
			for row := 1; row < nodes-1; row++ {
				for column := 1; column < nodes-1; column++ {
					i := (row*stride-1)*side + column*stride - 1
					lift[row*nodes+column] = x[i] - rest[i]
				}
			}
			sum := 0.0
			for i, u := range lift[:len(lift)-nodes] {
				right, below := lift[i+1]-u, lift[i+nodes]-u
				sum += right*right + below*below + 0.05*float64(stride*stride)*u*u*u*u
			}
			return sum
		}
	}
	return Case{HF: energy(1), LF: energy(2), LFCost: 0.25, X0: make([]float64, dim)}
}
