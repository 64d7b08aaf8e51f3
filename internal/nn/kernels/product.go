package kernels

import "unsafe"

// Blocking. A piece of B, depth×panelWidth, is read once for every six rows of
// A, and a piece of A, rows×depth, once for every panel: both should stay in L2.
const (
	blockDepth = 768
	blockRows  = 264
)

const (
	// minTaskWork, in multiply-adds of a vector's worth, is about 5 µs: less is not worth another thread.
	minTaskWork = 1 << 15
	// tasksPerThread evens out threads that start late or run slowly.
	tasksPerThread = 3
)

// A product is C = activation(alpha·A·B + bias + beta·residual), cut into tasks that threads share.
type product[T Float] struct {
	m, n, k     int
	alpha, beta T
	a, b, c     matrix[T]
	packed      *Packed[T] // stands for b where it is set
	terms       []term     // where set, the k rows of packed to use
	Fused[T]

	taskRows, taskColumns int
}

// A workspace holds what would otherwise be allocated for each product.
type workspace[T Float] struct {
	shared  product[T]
	panel   []T
	terms   []term
	largest []float32
}

var (
	workspaces32 FreeList[workspace[float32]]
	workspaces64 FreeList[workspace[float64]]
)

func workspaces[T Float]() *FreeList[workspace[T]] {
	if sizeOf[T]() == 4 {
		return (*FreeList[workspace[T]])(unsafe.Pointer(&workspaces32))
	}
	return (*FreeList[workspace[T]])(unsafe.Pointer(&workspaces64))
}

func (p *product[T]) compute(threads int) {
	if p.m == 0 || p.n == 0 {
		return
	}
	tasks := p.divide(threads)
	if threads == 1 || tasks == 1 {
		for i := range tasks {
			p.Run(i)
		}
		return
	}
	w := workspaces[T]().Get()
	w.shared = *p
	Parallel(tasks, &w.shared)
	w.shared = product[T]{}
	workspaces[T]().Put(w)
}

// work counts multiply-adds of 64-byte vectors.
func work[T Float](m, n, k int) int { return max(m, tileRows) * k * ceilDiv(n*sizeOf[T](), 64) }

// isSmall tells whether a product is best left to one call of the kernel, with no blocking or threads.
func isSmall[T Float](m, n, k int) bool { return min(m, n, k) > 0 && work[T](m, n, k) < 2*minTaskWork }

// divide chooses the size of a task, and returns their number.
func (p *product[T]) divide(threads int) int {
	width := panelWidth[T]()
	tiles, panels := ceilDiv(p.m, tileRows), ceilDiv(p.n, width)
	wanted := 1
	if threads > 1 {
		wanted = min(threads*tasksPerThread, max(work[T](p.m, p.n, p.k)/minTaskWork, 1))
	}
	// Tasks that split the columns share no part of B, which is the dearer one to fetch.
	down := max(ceilDiv(p.m, blockRows), min(ceilDiv(wanted, panels), tiles))
	across := min(ceilDiv(wanted, down), panels)
	p.taskRows, p.taskColumns = ceilDiv(tiles, down)*tileRows, ceilDiv(panels, across)*width
	return ceilDiv(p.m, p.taskRows) * ceilDiv(p.n, p.taskColumns)
}

// Run computes one task's rectangle of C.
func (p *product[T]) Run(task int) {
	across := ceilDiv(p.n, p.taskColumns)
	i, left := task/across*p.taskRows, task%across*p.taskColumns
	m, right := min(p.taskRows, p.m-i), min(left+p.taskColumns, p.n)
	if p.k == 0 {
		p.withoutTerms(i, m, left, right)
		return
	}
	if p.beta != 0 && p.beta != 1 {
		scale(p.c.from(i, left), m, right-left, p.beta)
	}
	width, depth := panelWidth[T](), ceilDiv(p.k, ceilDiv(p.k, blockDepth))
	var scratch []T
	if p.packsB(m) {
		w := workspaces[T]().Get()
		defer workspaces[T]().Put(w)
		w.panel = Grow(w.panel, blockDepth*width)
		scratch = w.panel
	}
	b := block[T]{m: m, aRow: p.a.row, aCol: p.a.col, cRow: p.c.row}
	for l := 0; l < p.k; l += depth {
		b.k = min(depth, p.k-l)
		last := l+b.k == p.k
		b.relu = last && p.Activation == ActReLU
		if p.terms != nil {
			b.a, b.terms = p.a.from(i, 0).data, p.terms[l:]
		} else {
			b.a = p.a.from(i, l).data
		}
		for j := left; j < right; j += width {
			b.n = min(width, right-j)
			p.locateC(&b, i, j, l == 0)
			p.locateB(&b, l, j, scratch)
			if p.packed != nil {
				p.prefetchNext(&b, l, j, left, right)
			}
			b.run()
		}
	}
	if p.Activation == ActGELU {
		p.applyGELU(i, m, left, right)
	}
}

// packsB tells whether to copy B's panels before use, for a task of m rows.
func (p *product[T]) packsB(m int) bool {
	if p.packed != nil {
		return false
	}
	if p.alpha != 1 || p.b.col != 1 {
		return true
	}
	// Rows that lie far apart miss the TLB, and may crowd into a few cache sets.
	return m > 2*tileRows && p.b.row*sizeOf[T]() > 512 && p.k > 16
}

// locateC points b at its part of C. Sums start from the bias and residual, and later from C.
func (p *product[T]) locateC(b *block[T], i, j int, first bool) {
	at := i*p.c.row + j
	b.c, b.bias, b.residual = p.c.data[at:], nil, nil
	if !first {
		b.residual = b.c
		return
	}
	if p.Bias != nil {
		b.bias = p.Bias[j:]
	}
	if p.Residual != nil {
		b.residual = p.Residual[at:]
	}
}

func (p *product[T]) locateB(b *block[T], l, j int, scratch []T) {
	width := panelWidth[T]()
	switch {
	case p.terms != nil:
		b.b = p.packed.panels[j*p.packed.k:]
	case p.packed != nil:
		b.b, b.bRow = p.packed.panels[j*p.k+l*width:], width
	case scratch != nil:
		packPanel(scratch, width, p.b.from(l, j), b.k, b.n)
		if p.alpha != 1 {
			scale(matrix[T]{scratch, width, 1}, b.k, b.n, p.alpha)
		}
		b.b, b.bRow = scratch, width
	default:
		b.b, b.bRow = p.b.from(l, j).data, p.b.row
	}
}

// prefetchNext has the kernel fetch the piece of the weights that follows b's, spread over its own run.
func (p *product[T]) prefetchNext(b *block[T], l, j, left, right int) {
	width := panelWidth[T]()
	rowBytes, tiles := width*sizeOf[T](), ceilDiv(b.m, tileRows)
	b.ahead, b.aheadStep = p.packed.k*rowBytes, ceilDiv(rowBytes, tiles)
	if j+width >= right && l+b.k < p.k && p.terms == nil {
		b.ahead = b.k*rowBytes - (j-left)*p.k*sizeOf[T]()
	}
}

// withoutTerms is the product for k = 0.
func (p *product[T]) withoutTerms(top, m, left, right int) {
	for i := top; i < top+m; i++ {
		for j := left; j < right; j++ {
			var v T
			if p.Residual != nil {
				v = p.beta * p.Residual[i*p.c.row+j]
			}
			if p.Bias != nil {
				v += p.Bias[j]
			}
			if p.Activation == ActReLU {
				v = max(v, 0)
			}
			p.c.data[i*p.c.row+j] = v
		}
	}
	if p.Activation == ActGELU {
		p.applyGELU(top, m, left, right)
	}
}

func (p *product[T]) applyGELU(top, m, left, right int) {
	for i := top; i < top+m; i++ {
		row := p.c.data[i*p.c.row:][left:right]
		if sizeOf[T]() == 4 {
			single := unsafe.Slice((*float32)(unsafe.Pointer(&row[0])), len(row))
			GELU(single, single)
			continue
		}
		for j, v := range row {
			row[j] = T(gelu64(float64(v)))
		}
	}
}

func scale[T Float](x matrix[T], m, n int, factor T) {
	for i := range m {
		row := x.data[i*x.row:][:n]
		for j := range row {
			row[j] *= factor
		}
	}
}
