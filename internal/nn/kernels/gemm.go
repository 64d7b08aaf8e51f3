package kernels

import "fmt"

// Sgemm sets C = alpha·op(A)·op(B) + beta·C, on several threads where that pays.
// op(A) is m×k and op(B) is k×n; op transposes where its flag is set. lda, ldb
// and ldc are the distances between stored rows. With beta = 0, C is not read.
//
// It is fastest with alpha = 1 and without transB. Use Packed for a B that stays the same.
func Sgemm(transA, transB bool, m, n, k int, alpha float32, a []float32, lda int, b []float32, ldb int, beta float32, c []float32, ldc int) {
	gemm(Threads(), transA, transB, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
}

// SgemmSerial is Sgemm on the calling thread alone.
func SgemmSerial(transA, transB bool, m, n, k int, alpha float32, a []float32, lda int, b []float32, ldb int, beta float32, c []float32, ldc int) {
	gemm(1, transA, transB, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
}

// Dgemm is Sgemm in float64.
func Dgemm(transA, transB bool, m, n, k int, alpha float64, a []float64, lda int, b []float64, ldb int, beta float64, c []float64, ldc int) {
	gemm(Threads(), transA, transB, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
}

// DgemmSerial is Dgemm on the calling thread alone.
func DgemmSerial(transA, transB bool, m, n, k int, alpha float64, a []float64, lda int, b []float64, ldb int, beta float64, c []float64, ldc int) {
	gemm(1, transA, transB, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
}

func gemm[T Float](threads int, transA, transB bool, m, n, k int, alpha T, a []T, lda int, b []T, ldb int, beta T, c []T, ldc int) {
	if alpha == 0 {
		k = 0
	}
	p := product[T]{
		m: m, n: n, k: k, alpha: alpha, beta: beta,
		a: view("A", a, m, k, lda, transA),
		b: view("B", b, k, n, ldb, transB),
		c: view("C", c, m, n, ldc, false),
	}
	if beta != 0 {
		p.Residual = c
	}
	if isSmall[T](m, n, k) && (beta == 0 || beta == 1) && !p.packsB(m) {
		whole := block[T]{
			m: m, n: n, k: k, a: a, aRow: p.a.row, aCol: p.a.col, b: b, bRow: p.b.row, bPanel: panelWidth[T](),
			c: c, cRow: ldc, residual: p.Residual,
		}
		whole.run()
		return
	}
	p.compute(threads)
}

// A matrix is a strided view: element (i, j) is data[i*row+j*col].
type matrix[T Float] struct {
	data     []T
	row, col int
}

// holds tells whether data has room for a rows×cols matrix. Callers must check, since assembly does not.
func holds[T Float](data []T, rows, cols, ld int) bool {
	return rows|cols >= 0 && (rows == 0 || cols == 0 || ld >= cols && len(data) >= (rows-1)*ld+cols)
}

// view is the rows×cols matrix that data holds, perhaps transposed.
func view[T Float](name string, data []T, rows, cols, ld int, transposed bool) matrix[T] {
	row, col := ld, 1
	if transposed {
		rows, cols, row, col = cols, rows, 1, ld
	}
	if !holds(data, rows, cols, ld) {
		panic(fmt.Sprintf("kernels: %s has %d elements, which is not %d×%d with rows %d apart", name, len(data), rows, cols, ld))
	}
	return matrix[T]{data, row, col}
}

// from returns the view whose first element is (i, j).
func (v matrix[T]) from(i, j int) matrix[T] {
	v.data = v.data[i*v.row+j*v.col:]
	return v
}
