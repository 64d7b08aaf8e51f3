package kernels

import (
	"math"
	"slices"
)

// MulSparse is w.Mul for an x that comes from a ReLU. It skips the columns that
// are zero in every row, which changes no value as long as w is finite.
func MulSparse(w *Packed[float32], m int, x []float32, ldx int, dst []float32, ldd int, fused Fused[float32]) {
	job := w.product(m, x, ldx, dst, ldd, fused)
	if m > 0 && w.k > 0 && uint64(w.k*w.width*4) <= math.MaxUint32 {
		scratch := workspaces32.Get()
		defer workspaces32.Put(scratch)
		job.terms = scratch.nonZeroColumns(job.a, m, w)
		job.k = len(job.terms)
	}
	job.compute(Threads())
}

func (s *workspace[T]) nonZeroColumns(x matrix[float32], m int, w *Packed[float32]) []term {
	row := func(i int) []float32 { return x.data[min(i, m-1)*x.row:] }
	s.largest = Grow(s.largest, w.k)
	for i, before := 0, row(0); i < m; i, before = i+3, s.largest {
		Max4(1, w.k, s.largest, 0, [4][]float32{before, row(i), row(i + 1), row(i + 2)}, 0)
	}
	s.terms = slices.Grow(s.terms[:0], w.k)[:w.k]
	terms, count, width := s.terms, 0, w.width
	for l, v := range s.largest {
		// Without a branch, which would often be mispredicted.
		terms[count] = term{uint32(4 * l), uint32(4 * l * width)}
		count += int(-math.Float32bits(v) >> 31)
	}
	return terms[:count]
}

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
	job := block[float32]{
		m: m, n: n, k: len(s.terms), terms: s.terms,
		a: a, aRow: aRow, b: b, bPanel: panelWidth[float32](),
		c: c, cRow: n, bias: bias, residual: residual, relu: true,
	}
	job.run()
}
