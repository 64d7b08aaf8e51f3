package krr

import (
	"context"
	"runtime"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// factorWidth is the panel width at which the Cholesky factorization's products run near full speed.
const factorWidth = 192

// symmetric holds a symmetric matrix's upper triangle as panels of columns, without the zeros above its band.
type symmetric struct {
	size   int
	panels []panel
}

// panel is the columns [left, right), and of them the rows [top, right). Its last rows
// are a whole square on the diagonal.
type panel struct {
	top, left, right int
	values           []float64 // [right − top][right − left]
}

func (p *panel) width() int { return p.right - p.left }

// from returns the panel's values from the start of a matrix row onwards.
func (p *panel) from(row int) []float64 { return p.values[(row-p.top)*p.width():] }

func (p *panel) row(row int) []float64 { return p.from(row)[:p.width()] }

func (g *gaussian) layout(width int) []panel {
	var panels []panel
	for left := 0; left < g.size(); left += width {
		top, _ := g.reach(g.row(left))
		panels = append(panels, panel{top: top, left: left, right: min(left+width, g.size())})
	}
	return panels
}

func (g *gaussian) storedEntries(width int) float64 {
	entries := 0.0
	for _, p := range g.layout(width) {
		entries += float64(p.right-p.top) * float64(p.width())
	}
	return entries
}

func (g *gaussian) matrix(ctx context.Context, width int) (*symmetric, error) {
	const largeEntries = 1e7
	if g.storedEntries(width) > largeEntries {
		runtime.GC() // the memory check counts on an earlier copy being gone
	}
	m := &symmetric{size: g.size(), panels: g.layout(width)}
	kernels.Parallel(len(m.panels), kernels.TaskFunc(func(i int) {
		p := &m.panels[len(m.panels)-1-i] // the tallest first
		if ctx.Err() != nil {
			return
		}
		p.values = kernels.Aligned[float64]((p.right - p.top) * p.width())
		for row := p.top; row < p.right; row++ {
			g.fill(p.row(row), g.row(row), p.left)
		}
	}))
	return m, ctx.Err()
}

// multiply sets dst to the matrix times x.
func (m *symmetric) multiply(dst, x []float64) {
	// A fixed number of shares keeps the result the same for any number of threads.
	const shares = 4
	var sums [shares][]float64
	kernels.Parallel(shares, kernels.TaskFunc(func(share int) {
		sum := make([]float64, m.size)
		for i := share; i < len(m.panels); i += shares {
			p := &m.panels[i]
			for row := p.top; row < p.right; row++ {
				sum[row] += kernels.Dot(p.row(row), x[p.left:])
				if row < p.left {
					kernels.Axpy(x[row], p.row(row), sum[p.left:])
				}
			}
		}
		sums[share] = sum
	}))
	clear(dst)
	for _, sum := range sums {
		kernels.Axpy(1, sum, dst)
	}
}
