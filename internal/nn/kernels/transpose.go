package kernels

// Transpose writes the transpose of the m×n matrix src to dst. Their rows are lds and ldd apart.
func Transpose[T Float](m, n int, src []T, lds int, dst []T, ldd int) {
	view("src", src, m, n, lds, false)
	view("dst", dst, n, m, ldd, false)
	doneRows, doneColumns := transposeStrips(m, n, src, lds, dst, ldd)
	for i := range m {
		j := 0
		if i < doneRows {
			j = doneColumns
		}
		for ; j < n; j++ {
			dst[j*ldd+i] = src[i*lds+j]
		}
	}
}

// packPanel copies k×n elements of src to rows that are width apart.
func packPanel[T Float](dst []T, width int, src matrix[T], k, n int) {
	if src.col != 1 {
		// In pieces, so that the rows being written stay in L1.
		const piece = 128
		for l := 0; l < k; l += piece {
			Transpose(n, min(piece, k-l), src.data[l:], src.col, dst[l*width:], width)
		}
		return
	}
	for l := range k {
		copy(dst[l*width:][:n], src.data[l*src.row:])
	}
}
