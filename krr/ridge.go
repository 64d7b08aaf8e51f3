package krr

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// ridge is a regression that has been solved with γ = 1. Its first rows are its centers: all of them for the
// exact solution, or else the landmarks of a Nyström approximation.
type ridge struct {
	rows         [][]float64
	targets      []float64
	kernel       *gaussian
	factor       *symmetric
	coefficients []float64 // in the kernel's order
}

// Substitution within a panel is slower than the products between panels, so a small matrix gets narrow ones.
func panelWidthFor(size int) int { return min(max(size/16/16*16, 32), factorWidth) }

func solveRidge(ctx context.Context, rows [][]float64, targets []float64, centers int, lambda float64) (_ *ridge, err error) {
	r := &ridge{rows: rows, targets: targets, kernel: newGaussian(rows[:centers], 1)}
	if r.factor, err = r.kernel.matrix(ctx, panelWidthFor(centers)); err != nil {
		return nil, err
	}
	if r.isExact() {
		r.coefficients = r.kernel.sorted(targets[:centers])
	} else {
		r.formNormalEquations(ctx, lambda)
		// Repeated landmarks make the equations singular. This is a little above the rounding of their sums.
		lambda = 1e-12 * float64(len(rows))
	}
	if err := r.factor.factor(ctx, lambda, nil); err != nil {
		return nil, err
	}
	r.factor.solve(r.coefficients)
	return r, nil
}

func (r *ridge) isExact() bool { return r.kernel.size() == len(r.rows) }

// rowsPerBlock keeps the kernel between all rows and all landmarks from being held at once.
const rowsPerBlock = 256

// similarities stores the kernel between some rows and the centers, a row after another.
func (r *ridge) similarities(dst []float64, rows [][]float64) []float64 {
	size := r.kernel.size()
	dst = kernels.Grow(dst, len(rows)*size)
	kernels.Parallel(len(rows), kernels.TaskFunc(func(i int) { r.kernel.fill(dst[i*size:][:size], rows[i], 0) }))
	return dst
}

// formNormalEquations turns the landmarks' kernel K into ΦᵀΦ + λK, and sets the coefficients to Φᵀy.
// Φ is the kernel between all rows and the landmarks.
func (r *ridge) formNormalEquations(ctx context.Context, lambda float64) {
	size := r.kernel.size()
	for i, banded := range r.factor.panels {
		full := panel{left: banded.left, right: banded.right, values: kernels.Aligned[float64](banded.right * banded.width())}
		floats.ScaleTo(full.from(banded.top), lambda, banded.values)
		r.factor.panels[i] = full
	}
	r.coefficients = make([]float64, size)
	var block []float64
	for first := 0; first < len(r.rows) && ctx.Err() == nil; first += rowsPerBlock {
		count := min(rowsPerBlock, len(r.rows)-first)
		block = r.similarities(block, r.rows[first:][:count])
		for _, p := range r.factor.panels {
			kernels.Dgemm(true, false, p.right, p.width(), count, 1, block, size, block[p.left:], size, 1, p.values, p.width())
		}
		for i := range count {
			kernels.Axpy(r.targets[first+i], block[i*size:][:size], r.coefficients)
		}
	}
}

// leaveOneOut is the root mean square of each row's error in a fit to the other rows. That takes no further fit.
func (r *ridge) leaveOneOut() float64 {
	var errors []float64
	if r.isExact() {
		errors = r.exactErrors()
	} else {
		errors = r.nystromErrors()
	}
	return floats.Norm(errors, 2) / math.Sqrt(float64(len(errors)))
}

// exactErrors are αᵢ/(K + λI)⁻¹ᵢᵢ.
func (r *ridge) exactErrors() []float64 {
	errors := slices.Clone(r.coefficients)
	kernels.Parallel(len(r.factor.panels), kernels.TaskFunc(func(i int) {
		p := &r.factor.panels[i]
		identity := panel{top: p.left, right: p.width(), values: kernels.Aligned[float64]((r.factor.size - p.left) * p.width())}
		for j := range p.width() {
			identity.row(p.left + j)[j] = 1
		}
		floats.Div(errors[p.left:p.right], r.factor.inverseForms(&identity))
	}))
	return errors
}

// nystromErrors are the residuals over 1 − φᵢᵀ(ΦᵀΦ + λK)⁻¹φᵢ.
func (r *ridge) nystromErrors() []float64 {
	size, errors := r.kernel.size(), make([]float64, len(r.rows))
	var block, columns []float64
	for first := 0; first < len(r.rows); first += rowsPerBlock {
		count := min(rowsPerBlock, len(r.rows)-first)
		block, columns = r.similarities(block, r.rows[first:][:count]), kernels.Grow(columns, count*size)
		kernels.Transpose(count, size, block, size, columns, count)
		for i, leverage := range r.factor.inverseForms(&panel{right: count, values: columns}) {
			errors[first+i] = (r.targets[first+i] - kernels.Dot(r.coefficients, block[i*size:])) / (1 - leverage)
		}
	}
	return errors
}

// inverseForms returns bᵀ(UᵀU)⁻¹b for each column b of a block, after factor. It overwrites the block, whose rows above its top are 0.
func (m *symmetric) inverseForms(block *panel) []float64 {
	for i := range m.panels {
		if pivot := &m.panels[i]; pivot.right > block.top {
			block.subtractEarlierRows(pivot)
			block.divideBySquare(pivot)
		}
	}
	forms := make([]float64, block.width())
	for row := block.top; row < m.size; row++ {
		for j, v := range block.row(row) {
			forms[j] += v * v
		}
	}
	return forms
}
