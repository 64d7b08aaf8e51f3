//go:build unix

package kernels

import (
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// fenced returns a function that gives n ones which end where an unreadable page starts.
func fenced(t *testing.T) func(n int) []float32 {
	size := 16 * os.Getpagesize()
	memory, err := unix.Mmap(-1, 0, 2*size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(memory) })
	if err := unix.Mprotect(memory[size:], unix.PROT_NONE); err != nil {
		t.Fatal(err)
	}
	return func(n int) []float32 {
		x := unsafe.Slice((*float32)(unsafe.Pointer(&memory[size-4*n])), n)
		for i := range x {
			x[i] = 1
		}
		return x
	}
}

// A read or write past the end of an operand crashes this test.
func TestKernelsStayInsideTheirOperands(t *testing.T) {
	a, b, c := fenced(t), fenced(t), fenced(t)
	onEveryPath(t, func(t *testing.T) {
		for n := 1; n <= 70; n++ {
			m, k := 1+n%7, 1+n%11
			for _, transposed := range []bool{false, true} {
				ldb := map[bool]int{false: n, true: k}[transposed]
				got := c(m * n)
				SgemmSerial(false, transposed, m, n, k, 1, a(m*k), k, b(k*n), ldb, 1, got, n)
				Pack(transposed, k, n, b(k*n), ldb).Mul(m, a(m*k), k, got, n, Fused[float32]{Bias: b(n), Residual: got})
				if last := got[m*n-1]; last != float32(2*k+2) {
					t.Fatalf("%d×%d×%d: got %v", m, k, n, last)
				}
			}
			Axpy(Dot(a(n), b(n)), a(n), c(n))
			GELU(c(n), a(n))
			GELUGrad(c(n), a(n))
			Softmax(1, n, c(n), n, 1)
			LayerNorm(c(n), a(n), b(n), b(n), 1)
			Max4(1, n, c(n), n, [4][]float32{a(n), a(n), b(n), b(n)}, n)
		}
	})
}
