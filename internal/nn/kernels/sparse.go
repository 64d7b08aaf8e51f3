package kernels

import (
	"math"
	"slices"
)

// MulSparse is w.Mul for an x that comes from a ReLU. It skips the columns that
// are zero in every row, which changes no value as long as w is finite.
func MulSparse(w *Packed[float32], m int, x []float32, ldx int, dst []float32, ldd int, fused Fused[float32]) {
	var terms []term
	if m > 0 && w.k > 0 && uint64(w.k)*uint64(w.width)*4 <= math.MaxUint32 {
		scratch := workspaces32.Get()
		defer workspaces32.Put(scratch)
		terms = scratch.nonZeroColumns(view("x", x, m, w.k, ldx, false), m, w)
	}
	w.mul(Threads(), m, x, ldx, dst, ldd, &fused, terms)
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
