package kernels

import "fmt"

// Packed is a fixed k×n matrix W, laid out once for fast products x·W.
// Mul and MulSerial are safe for concurrent use.
type Packed[T Float] struct {
	k, n   int
	width  int // columns in a panel
	panels []T // [ceil(n/width)][k][width]
}

// Pack copies the k×n matrix W, whose stored rows are ldw apart. With
// transposed, w holds Wᵀ: n rows of k, which is PyTorch's layout for a Linear layer.
func Pack[T Float](transposed bool, k, n int, w []T, ldw int) *Packed[T] {
	p := new(Packed[T])
	p.Set(transposed, k, n, w, ldw)
	return p
}

// Set is Pack into p's own memory, for weights that change.
func (p *Packed[T]) Set(transposed bool, k, n int, w []T, ldw int) {
	source := view("W", w, k, n, ldw, transposed)
	p.k, p.n, p.width = k, n, panelWidth[T]()
	p.panels = Grow(p.panels, ceilDiv(n, p.width)*p.width*k)
	if k*n >= parallelPackSize {
		// Most of the time goes to first touches of new memory, which threads can share.
		Parallel(ceilDiv(n, p.width), TaskFunc(func(panel int) { p.setPanel(source, panel*p.width) }))
		return
	}
	for j := 0; j < n && k > 0; j += p.width {
		p.setPanel(source, j)
	}
}

const parallelPackSize = 1 << 19

func (p *Packed[T]) setPanel(source matrix[T], j int) {
	packPanel(p.panels[j*p.k:], p.width, source.from(0, j), p.k, min(p.width, p.n-j))
}

// Dims returns the lengths of an input row and of an output row.
func (p *Packed[T]) Dims() (k, n int) { return p.k, p.n }

// An Activation is applied to each element of a product.
type Activation int

// The activations.
const (
	NoActivation Activation = iota
	ActReLU
	ActGELU // the erf form
)

// Fused is work that is done along with a product. The zero value is none.
type Fused[T Float] struct {
	Bias       []T // one value per column, or nil
	Residual   []T // laid out as dst, and may be dst itself; or nil
	Activation Activation
}

// Mul sets dst = activation(x·W + bias + residual) for m rows, on several threads
// where that pays. Rows of x are ldx apart, and rows of dst ldd.
func (p *Packed[T]) Mul(m int, x []T, ldx int, dst []T, ldd int, fused Fused[T]) {
	p.mul(Threads(), m, x, ldx, dst, ldd, &fused, nil)
}

// MulSerial is Mul on the calling thread alone.
func (p *Packed[T]) MulSerial(m int, x []T, ldx int, dst []T, ldd int, fused Fused[T]) {
	p.mul(1, m, x, ldx, dst, ldd, &fused, nil)
}

// mul uses only the rows of W in terms, unless that is nil.
func (p *Packed[T]) mul(threads, m int, x []T, ldx int, dst []T, ldd int, fused *Fused[T], terms []term) {
	if !holds(x, m, p.k, ldx) || !holds(dst, m, p.n, ldd) ||
		fused.Bias != nil && len(fused.Bias) < p.n || fused.Residual != nil && !holds(fused.Residual, m, p.n, ldd) {
		panic(fmt.Sprintf("kernels: an operand is too short for %d rows times a %d×%d matrix", m, p.k, p.n))
	}
	k := p.k
	if terms != nil {
		k = len(terms)
	}
	if isSmall[T](m, p.n, k) && fused.Activation != ActGELU {
		var b block[T] // a composite literal would be built aside and copied, which shows at this size
		b.m, b.n, b.k, b.terms = m, p.n, k, terms
		b.a, b.aRow, b.aCol = x, ldx, 1
		b.b, b.bRow, b.bPanel = p.panels, p.width, p.k*p.width
		b.c, b.cRow, b.bias, b.residual, b.relu = dst, ldd, fused.Bias, fused.Residual, fused.Activation == ActReLU
		b.run()
		return
	}
	job := product[T]{
		m: m, n: p.n, k: k, alpha: 1, beta: 1, packed: p, terms: terms, Fused: *fused,
		a: matrix[T]{x, ldx, 1}, c: matrix[T]{dst, ldd, 1},
	}
	job.compute(threads)
}
