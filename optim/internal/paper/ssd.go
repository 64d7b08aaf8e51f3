package paper

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"

	"github.com/bfml/bfml/optim/internal/dense"
)

// subspace is a random subspace U with HF's slopes g along it.
type subspace struct {
	basis     [][]float64
	slopes    []float64
	projected []float64 // Ug, the gradient's projection
}

func newSubspace(size, dim int) *subspace {
	return &subspace{dense.NewMatrix(size, dim).Rows(), make([]float64, size), make([]float64, dim)}
}

// sample draws a new subspace and measures it at the current point.
func (s *subspace) sample(r *run) {
	dense.DrawHaar(r.Rand, s.basis)
	r.slopesAlong(s.basis, s.slopes)
	dense.Combine(s.projected, s.slopes, s.basis)
}

// searchDirection samples a subspace and returns the direction to search
// against, with the Armijo slope. It is not ok where the gradient vanishes.
func (s *subspace) searchDirection(r *run) (direction []float64, slope float64, ok bool) {
	s.sample(r)
	length := floats.Norm(s.slopes, 2)
	beta := r.subspaceShare() / 2
	if !r.Running() || !dense.IsPositive(length) || math.IsInf(1/length, 0) {
		return nil, 0, false
	}
	if r.UnitSteps {
		floats.Scale(1/length, s.projected)
		return s.projected, beta * length, true
	}
	return s.projected, beta * length * length, true
}

// subspaceShare is ℓ/D.
func (r *run) subspaceShare() float64 { return float64(r.Subspace) / float64(r.Dim) }

func highFidelitySSD(r *run) {
	s := newSubspace(r.Subspace, r.Dim)
	for r.Running() {
		direction, slope, ok := s.searchDirection(r)
		if !ok {
			continue
		}
		step, value := r.backtrack(slope, func(step float64) float64 { return r.valueAlong(direction, step) })
		if dense.Failed(value) {
			r.move(direction, step/2)
		} else {
			r.moveTo(direction, step, value)
		}
	}
}

func fixedStepSSD(r *run) { descendInSubspaces(r, r.Subspace) }

// gaussianSmoothing uses one direction, but the step of the ℓ-dimensional run, as the paper's tables do.
func gaussianSmoothing(r *run) { descendInSubspaces(r, 1) }

func descendInSubspaces(r *run, size int) {
	s := newSubspace(size, r.Dim)
	for r.Running() {
		s.sample(r)
		r.move(s.projected, r.fixedStep(r.subspaceShare()))
	}
}

func varianceReducedSSD(r *run) {
	s := newSubspace(r.Subspace, r.Dim)
	estimate := make([]float64, r.Dim)
	for r.Running() {
		s.sample(r)
		// m += U(g − Uᵀm)
		dense.Orthogonalize(estimate, s.basis)
		kernels.Axpy(1, s.projected, estimate)
		r.move(estimate, r.fixedStep(r.subspaceShare()))
	}
}
