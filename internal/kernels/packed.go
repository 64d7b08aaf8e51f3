package kernels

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
	job := p.product(m, x, ldx, dst, ldd, fused)
	job.compute(Threads())
}

// MulSerial is Mul on the calling thread alone.
func (p *Packed[T]) MulSerial(m int, x []T, ldx int, dst []T, ldd int, fused Fused[T]) {
	job := p.product(m, x, ldx, dst, ldd, fused)
	job.compute(1)
}

func (p *Packed[T]) product(m int, x []T, ldx int, dst []T, ldd int, fused Fused[T]) product[T] {
	if fused.Bias != nil {
		view("the bias", fused.Bias, 1, p.n, p.n, false)
	}
	if fused.Residual != nil {
		view("the residual", fused.Residual, m, p.n, ldd, false)
	}
	return product[T]{
		m: m, n: p.n, k: p.k, alpha: 1, beta: 1, packed: p, Fused: fused,
		a: view("x", x, m, p.k, ldx, false),
		c: view("dst", dst, m, p.n, ldd, false),
	}
}
