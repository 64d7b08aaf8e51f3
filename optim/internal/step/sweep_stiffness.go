package step

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
)

// stiffnessSamples is the size of the subspace that stiffDirections measures. It
// is 0 in dimensions so low that the answer would not repay its cost.
func (d *lineDescent) stiffnessSamples() int {
	if samples := min(d.Dim/12, 8); samples >= 5 {
		return samples
	}
	return 0
}

func (d *lineDescent) stiffnessCost() float64 {
	n := d.stiffnessSamples()
	return float64(n * (n + 3) / 2)
}

// stiffDirections estimates (tr H)²/tr H² from HF's Hessian H within a small random subspace. NaN means unknown.
func (d *lineDescent) stiffDirections() float64 {
	dim := float64(d.Dim)
	basis := dense.NewMatrix(d.stiffnessSamples(), d.Dim).Rows()
	dense.DrawHaar(d.Rand, basis)
	// An entry off the diagonal is about 1/√D of one on it, and must stand clear of the noise.
	h := 10 * math.Pow(dim, 0.25) * d.HF.Step(d.Here)
	center, centerValue := slices.Clone(d.Here.X), d.Here.Value
	reach := 2 * h * dense.Largest(basis...)
	moved := d.MakeRoom(center, func(j int) float64 { return reach * d.Units.Of[j] })
	if moved {
		centerValue = d.Value(history.HF, center)
	}
	singles := slices.Clone(d.Values(history.HF, len(basis), func(i int, point []float64) {
		d.Units.Move(point, center, h, basis[i])
	}))
	var pairs [][2]int
	for i := range basis {
		for j := range i + 1 {
			pairs = append(pairs, [2]int{i, j})
		}
	}
	doubles := d.Values(history.HF, len(pairs), func(k int, point []float64) {
		d.Units.Move(point, center, h, basis[pairs[k][0]])
		d.Units.Move(point, point, h, basis[pairs[k][1]])
	})

	var diagonal, offDiagonal []float64
	for k, pair := range pairs {
		switch entry := (doubles[k] - singles[pair[0]]) - (singles[pair[1]] - centerValue); {
		case dense.Failed(entry):
		case pair[0] == pair[1]:
			diagonal = append(diagonal, entry)
		default:
			offDiagonal = append(offDiagonal, entry)
		}
	}
	spread := floats.Norm(offDiagonal, 2) / stat.Mean(diagonal, nil)
	return dim / (1 + dim*spread*spread/float64(len(offDiagonal)))
}
