//go:build !purego

package kernels

// supportedPaths lists the fastest first. Every arm64 processor has NEON.
func supportedPaths() []path { return []path{neon, portable} }

// The matrix kernel for one panel of 1 to 4 whole vectors: see type block. Distances are in bytes.
//
//go:noescape
func panelF32NEON(a, b, c, bias, residual, terms *byte, m, vectors, k, aRow, aCol, bRow, cRow, relu int)

//go:noescape
func panelF64NEON(a, b, c, bias, residual, terms *byte, m, vectors, k, aRow, aCol, bRow, cRow, relu int)

func (b *block[T]) run() {
	if usePortable {
		b.runPortable()
		return
	}
	size, relu, kernel := sizeOf[T](), 0, panelF32NEON
	if b.relu {
		relu = 1
	}
	if size == 8 {
		kernel = panelF64NEON
	}
	width, lanes := panelWidth[T](), 16/size
	whole := b.n / lanes * lanes
	for j := 0; j < whole; j += width {
		p := b.from(j)
		kernel(address(p.a), address(p.b), address(p.c), address(p.bias), address(p.residual), address(p.terms),
			p.m, min(width, whole-j)/lanes, p.k, p.aRow*size, p.aCol*size, p.bRow*size, p.cRow*size, relu)
	}
	// NEON has no masks. Go fuses multiply-adds on arm64, so these columns get the same bits.
	if whole < b.n {
		rest := b.from(whole)
		rest.runPortable()
	}
}

// from returns the block's columns from j to the end of that panel.
func (b *block[T]) from(j int) block[T] {
	p, width := *b, panelWidth[T]()
	p.n, p.b, p.c = min(b.n-j, width-j%width), b.b[j/width*b.bPanel+j%width:], b.c[j:]
	if b.bias != nil {
		p.bias = b.bias[j:]
	}
	if b.residual != nil {
		p.residual = b.residual[j:]
	}
	return p
}
