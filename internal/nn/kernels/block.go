package kernels

import "unsafe"

// A block is one call of the matrix kernel: C = bias + residual + A·B, then perhaps ReLU.
// Its shape is not checked, and m, n and k are positive.
type block[T Float] struct {
	m, n, k int

	a          []T // element (i, l) is at i*aRow + l*aCol
	aRow, aCol int

	b            []T // element (l, j) is at l*bRow + j/panelWidth*bPanel + j%panelWidth
	bRow, bPanel int

	terms []term // where set, k offsets that replace l*aCol and l*bRow

	c, residual []T // element (i, j) is at i*cRow + j
	cRow        int
	bias        []T
	relu        bool

	// The kernel prefetches from this many bytes past each panel of b. The address
	// moves on by aheadStep bytes for each l; with terms, for each tile.
	ahead, aheadStep int
}

// A term holds the byte offsets of one column of A and of the matching row of B.
type term struct{ a, b uint32 }

func address[E Float | term | Tile | strip | int32](s []E) *byte {
	return (*byte)(unsafe.Pointer(unsafe.SliceData(s)))
}

func (b *block[T]) runPortable() {
	const group = 8
	width := panelWidth[T]()
	for j := 0; j < b.n; j += group {
		panel := b.b[j/width*b.bPanel+j%width:]
		n := min(group, b.n-j)
		for i := range b.m {
			var sums [group]T
			at := i*b.cRow + j
			if b.bias != nil {
				copy(sums[:n], b.bias[j:])
			}
			if b.residual != nil {
				for q, v := range b.residual[at : at+n] {
					sums[q] += v
				}
			}
			if n == group {
				b.addEight(&sums, b.a[i*b.aRow:], panel)
			} else {
				b.addFew(sums[:n], b.a[i*b.aRow:], panel)
			}
			for q, v := range sums[:n] {
				if b.relu {
					v = max(v, 0)
				}
				b.c[at+q] = v
			}
		}
	}
}

func (b *block[T]) offsets(l int) (inA, inB int) {
	if b.terms == nil {
		return l * b.aCol, l * b.bRow
	}
	return int(b.terms[l].a) / sizeOf[T](), int(b.terms[l].b) / sizeOf[T]()
}

// addEight names its sums so that the compiler keeps them in registers.
func (b *block[T]) addEight(sums *[8]T, a, panel []T) {
	s0, s1, s2, s3, s4, s5, s6, s7 := sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], sums[6], sums[7]
	for l := range b.k {
		inA, inB := b.offsets(l)
		x, row := a[inA], (*[8]T)(panel[inB:])
		s0, s1, s2, s3 = s0+x*row[0], s1+x*row[1], s2+x*row[2], s3+x*row[3]
		s4, s5, s6, s7 = s4+x*row[4], s5+x*row[5], s6+x*row[6], s7+x*row[7]
	}
	*sums = [8]T{s0, s1, s2, s3, s4, s5, s6, s7}
}

func (b *block[T]) addFew(sums, a, panel []T) {
	for l := range b.k {
		inA, inB := b.offsets(l)
		x := a[inA]
		for q, v := range panel[inB : inB+len(sums)] {
			sums[q] += x * v
		}
	}
}
