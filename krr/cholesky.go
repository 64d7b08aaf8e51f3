package krr

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// factor overwrites the matrix with the upper triangular U for which UᵀU is the matrix plus λI. U has
// the same band. Each step finishes the rows of one diagonal square, in all the panels that have them.
func (m *symmetric) factor(ctx context.Context, lambda float64, progress func(float64)) error {
	for i := range m.panels {
		pivot := &m.panels[i]
		pivot.subtractEarlierRows(pivot)
		if !pivot.factorSquare(lambda) {
			return fmt.Errorf("the kernel matrix is too near singular for lambda %g: raise lambda", lambda)
		}
		later := m.panels[i+1:]
		kernels.Parallel(len(later), kernels.TaskFunc(func(j int) {
			if p := &later[j]; p.top < pivot.right && ctx.Err() == nil {
				p.subtractEarlierRows(pivot)
				p.divideBySquare(pivot)
			}
		}))
		if err := ctx.Err(); err != nil {
			return err
		}
		if progress != nil {
			// Step i of a full matrix costs i·(n − i).
			t := float64(i+1) / float64(len(m.panels))
			progress(t * t * (3 - 2*t))
		}
	}
	return nil
}

// subtractEarlierRows takes the finished rows' share out of the rows beside pivot's square.
func (p *panel) subtractEarlierRows(pivot *panel) {
	if top := max(p.top, pivot.top); top < pivot.left {
		kernels.Dgemm(true, false, pivot.width(), p.width(), pivot.left-top,
			-1, pivot.from(top), pivot.width(), p.from(top), p.width(), 1, p.from(pivot.left), p.width())
	}
}

// factorSquare is the unblocked factorization, and reports whether the square was positive definite.
func (p *panel) factorSquare(lambda float64) bool {
	for row := p.left; row < p.right; row++ {
		column := row - p.left
		rest := p.row(row)[column:]
		rest[0] += lambda
		for earlier := p.left; earlier < row; earlier++ {
			above := p.row(earlier)[column:]
			kernels.Axpy(-above[0], above, rest)
		}
		// A smaller pivot is mostly rounding error, and so would be the optimum.
		const leastPivot = 1e-13
		if !(rest[0] > leastPivot) {
			return false
		}
		floats.Scale(1/math.Sqrt(rest[0]), rest)
	}
	return true
}

// divideBySquare solves for the rows beside pivot's factored square by forward substitution.
func (p *panel) divideBySquare(pivot *panel) {
	top := max(p.top, pivot.left)
	for row := top; row < pivot.right; row++ {
		column, values := row-pivot.left, p.row(row)
		for earlier := top; earlier < row; earlier++ {
			kernels.Axpy(-pivot.row(earlier)[column], p.row(earlier), values)
		}
		floats.Scale(1/pivot.row(row)[column], values)
	}
}

// solve overwrites x with (UᵀU)⁻¹x, after factor.
func (m *symmetric) solve(x []float64) {
	for i := range m.panels {
		p := &m.panels[i]
		for row := p.top; row < p.right; row++ {
			next := max(row+1, p.left)
			if row >= p.left {
				x[row] /= p.row(row)[row-p.left]
			}
			kernels.Axpy(-x[row], p.row(row)[next-p.left:], x[next:])
		}
	}
	for i := len(m.panels) - 1; i >= 0; i-- {
		p := &m.panels[i]
		for row := p.right - 1; row >= p.top; row-- {
			next := max(row+1, p.left)
			x[row] -= kernels.Dot(p.row(row)[next-p.left:], x[next:])
			if row >= p.left {
				x[row] /= p.row(row)[row-p.left]
			}
		}
	}
}
