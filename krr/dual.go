package krr

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

const (
	// stripWidth divides factorWidth. A narrow strip follows the diagonal and the band closely.
	stripWidth = 48
	// mostPoints are evaluated together, which bounds the scratch space.
	mostPoints = 128
	// Below parallelWork multiply-adds, waking another thread costs more than it saves.
	parallelWork = 1 << 19
)

// dual is HF. With T the upper triangle of K + λI, its entries off the diagonal
// doubled, f(α) = (αᵀT − 2yᵀ)α: half the work and memory of a product with K.
type dual struct {
	strips  []strip
	entries int
	order   []int
	linear  []float64 // −2y, in the kernel's order
	scratch kernels.FreeList[dualBatch]
}

// strip is some columns of T from left on, without the zeros above the row top.
type strip struct {
	top, left int
	weights   *kernels.Packed[float64]
}

func newDual(matrix *symmetric, lambda float64, sortedTargets []float64, order []int) *dual {
	d := &dual{order: order, linear: floats.ScaleTo(make([]float64, len(order)), -2, sortedTargets)}
	var weights []float64
	for i := range matrix.panels {
		p := &matrix.panels[i]
		for left := p.left; left < p.right; left += stripWidth {
			right := min(left+stripWidth, p.right)
			cells := func(row int) []float64 { return p.row(row)[left-p.left : right-p.left] }
			top := p.top
			for top < left && slices.Max(cells(top)) == 0 {
				top++
			}
			weights = weights[:0]
			for row := top; row < right; row++ {
				for j, value := range cells(row) {
					switch column := left + j; {
					case column > row:
						value *= 2
					case column == row:
						value += lambda
					default:
						value = 0
					}
					weights = append(weights, value)
				}
			}
			d.entries += len(weights)
			d.strips = append(d.strips, strip{top, left, kernels.Pack(false, right-top, right-left, weights, right-left)})
		}
	}
	slices.Reverse(d.strips) // the tallest first, so that threads finish together
	return d
}

// dualBatch is the work of one call, and a task for each strip.
type dualBatch struct {
	*dual
	count    int
	points   []float64 // [count][size], in the kernel's order
	products []float64 // [count][size]: αᵀT − 2yᵀ
}

func (b *dualBatch) Run(i int) {
	s, size := b.strips[i], len(b.order)
	s.weights.MulSerial(b.count, b.points[s.top:], size, b.products[s.left:], size, kernels.Fused[float64]{Bias: b.linear[s.left:]})
}

func (d *dual) Evaluate(ctx context.Context, points [][]float64, values []float64) error {
	size := len(d.order)
	if err := checkPoints(points, size); err != nil {
		return err
	}
	b := d.scratch.Get()
	defer d.scratch.Put(b)
	b.dual = d
	for len(points) > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		b.count = min(len(points), mostPoints)
		b.points, b.products = kernels.Grow(b.points, b.count*size), kernels.Grow(b.products, b.count*size)
		for i, point := range points[:b.count] {
			gather(b.points[i*size:], point, d.order)
		}
		if b.count*d.entries >= parallelWork {
			kernels.Parallel(len(d.strips), b)
		} else {
			for i := range d.strips {
				b.Run(i)
			}
		}
		for i := range b.count {
			values[i] = kernels.Dot(b.points[i*size:][:size], b.products[i*size:])
		}
		points, values = points[b.count:], values[b.count:]
	}
	return nil
}

func checkPoints(points [][]float64, size int) error {
	for _, point := range points {
		if len(point) != size {
			return fmt.Errorf("there are %d coefficients for %d training rows", len(point), size)
		}
	}
	return nil
}
