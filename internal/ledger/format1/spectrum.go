package format1

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/nn/kernels"
)

const (
	// L-BFGS learns fewer stiff directions than this one by one, and then outruns sweeps.
	fewStiff = 20
	// With a larger share of stiff directions, the average curvature is too near the largest for sweeps to gain much.
	maxStiffShare = 0.25
)

// spectrumSamples is the size of the subspace that stiffDirections measures. It
// is 0 in dimensions so low that the answer would not repay its cost.
func (a *adaptive) spectrumSamples() int {
	if samples := min(a.dim/12, 8); samples >= 5 {
		return samples
	}
	return 0
}

func (a *adaptive) spectrumCost() float64 {
	n := a.spectrumSamples()
	return float64(n * (n + 3) / 2)
}

// stiffDirections estimates (tr H)²/tr H² from HF's Hessian H within a small random subspace. NaN means unknown.
func (a *adaptive) stiffDirections() float64 {
	if a.spectrumSamples() == 0 {
		return math.NaN()
	}
	dim := float64(a.dim)
	basis := newMatrix(a.spectrumSamples(), a.dim).rows
	drawHaar(a.rng, basis)
	// An entry off the diagonal is about 1/√D of one on it, and must stand clear of the noise.
	h := 10 * math.Pow(dim, 0.25) * a.hf.step(a.x, a.fx)
	center, centerValue := slices.Clone(a.x), a.fx
	if a.makeRoom(center, 2*h*largestEntry(basis...)) {
		centerValue = a.value(high, center)
	}
	singles := slices.Clone(a.probe(high, len(basis), func(i int, point []float64) {
		floats.AddScaledTo(point, center, h, basis[i])
	}))
	var pairs [][2]int
	for i := range basis {
		for j := range i + 1 {
			pairs = append(pairs, [2]int{i, j})
		}
	}
	doubles := a.probe(high, len(pairs), func(k int, point []float64) {
		floats.AddScaledTo(point, center, h, basis[pairs[k][0]])
		kernels.Axpy(h, basis[pairs[k][1]], point)
	})

	var diagonal, offDiagonal []float64
	for k, pair := range pairs {
		switch entry := (doubles[k] - singles[pair[0]]) - (singles[pair[1]] - centerValue); {
		case failed(entry):
		case pair[0] == pair[1]:
			diagonal = append(diagonal, entry)
		default:
			offDiagonal = append(offDiagonal, entry)
		}
	}
	spread := floats.Norm(offDiagonal, 2) / stat.Mean(diagonal, nil)
	return dim / (1 + dim*spread*spread/float64(len(offDiagonal)))
}
