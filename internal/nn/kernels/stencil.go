package kernels

// A Stencil is a product whose operands are read at listed offsets, so that a convolution copies no patches.
type Stencil struct {
	terms        []term
	lastA, lastB int
}

// Add appends the term a[i*aRow+inA] · b[inB+j]. Offsets are below 2³⁰.
func (s *Stencil) Add(inA, inB int) {
	if min(inA, inB) < 0 || max(inA, inB) >= 1<<30 {
		panic("kernels: a stencil's offset is out of range")
	}
	s.terms = append(s.terms, term{4 * uint32(inA), 4 * uint32(inB)})
	s.lastA, s.lastB = max(s.lastA, inA), max(s.lastB, inB)
}

// MulReLU sets c[i*n+j] to the ReLU of bias[j] + residual[i*n+j] + the terms, for i < m and j < n,
// on the calling thread. bias and residual may be nil.
func (s *Stencil) MulReLU(m, n int, a []float32, aRow int, b, c, bias, residual []float32) {
	if min(m, n, len(s.terms)) < 1 || aRow < 0 || len(a) <= (m-1)*aRow+s.lastA || len(b) < s.lastB+n || len(c) < m*n ||
		bias != nil && len(bias) < n || residual != nil && len(residual) < m*n {
		panic("kernels: a stencil's operands do not fit")
	}
	var job block[float32]
	job.m, job.n, job.k, job.terms = m, n, len(s.terms), s.terms
	job.a, job.aRow, job.b, job.bPanel = a, aRow, b, panelWidth[float32]()
	job.c, job.cRow, job.bias, job.residual, job.relu = c, n, bias, residual, true
	job.run()
}
