package kernels

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/gonum"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
)

// drawShape favours small sizes, where the edges are, and stretches one side past the blocking.
func drawShape(t *rapid.T) (m, n, k int) {
	sides := rapid.SliceOfN(rapid.IntRange(0, 70), 3, 3).Draw(t, "sides")
	if long := rapid.IntRange(0, 5).Draw(t, "long"); long < 3 {
		sides[long] += 230 * (long + 1)
	}
	return sides[0], sides[1], sides[2]
}

// drawMatrix returns no more elements than the shape needs, with a gap between rows.
func drawMatrix[T Float](t *rapid.T, rows, cols int, transposed bool) (data []T, ld int) {
	if transposed {
		rows, cols = cols, rows
	}
	ld = max(cols, 1) + rapid.IntRange(0, 3).Draw(t, "gap")
	return normals[T](seeded(rapid.Uint64().Draw(t, "seed")), max((rows-1)*ld+cols, 0)), ld
}

func referenceGemm[T Float](transA, transB bool, m, n, k int, alpha T, a []T, lda int, b []T, ldb int, beta T, c []T, ldc int) []float64 {
	flag := map[bool]blas.Transpose{false: blas.NoTrans, true: blas.Trans}
	want := widen(c)
	gonum.Implementation{}.Dgemm(flag[transA], flag[transB], m, n, k, float64(alpha), widen(a), lda, widen(b), ldb, float64(beta), want, ldc)
	return want
}

func productTolerance[T Float](k int) float64 { return 4 * float64(k+4) * epsilon[T]() }

type gemmFunc[T Float] func(transA, transB bool, m, n, k int, alpha T, a []T, lda int, b []T, ldb int, beta T, c []T, ldc int)

func checkGemm[T Float](t *testing.T, forms ...gemmFunc[T]) {
	property.Check(t, func(t *rapid.T) {
		m, n, k := drawShape(t)
		transA, transB := rapid.Bool().Draw(t, "transA"), rapid.Bool().Draw(t, "transB")
		factors := rapid.SampledFrom([]T{1, 0, -0.75})
		alpha, beta := factors.Draw(t, "alpha"), factors.Draw(t, "beta")
		a, lda := drawMatrix[T](t, m, k, transA)
		b, ldb := drawMatrix[T](t, k, n, transB)
		c, ldc := drawMatrix[T](t, m, n, false)
		want := referenceGemm(transA, transB, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
		if beta == 0 && m > 0 && n > 0 {
			c[0] = T(math.NaN())
		}
		for _, form := range forms {
			got := slices.Clone(c)
			form(transA, transB, m, n, k, alpha, a, lda, b, ldb, beta, got, ldc)
			assertClose(t, got, want, productTolerance[T](k))
		}
	})
}

func TestGemmAgreesWithGonum(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		checkGemm(t, Sgemm, SgemmSerial)
		checkGemm(t, Dgemm, DgemmSerial)
	})
}

func checkPacked[T Float](t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		m, n, k := drawShape(t)
		transposed := rapid.Bool().Draw(t, "transposed")
		x, ldx := drawMatrix[T](t, m, k, false)
		w, ldw := drawMatrix[T](t, k, n, transposed)
		got, ldd := drawMatrix[T](t, m, n, false)
		fused := Fused[T]{Activation: Activation(rapid.IntRange(0, 2).Draw(t, "activation"))}
		var beta T
		if residual := rapid.IntRange(0, 2).Draw(t, "residual"); residual > 0 {
			beta, fused.Residual = 1, got
			if residual == 2 {
				fused.Residual = slices.Clone(got)
			}
		}
		if rapid.Bool().Draw(t, "bias") {
			fused.Bias = normals[T](seeded(3), n)
		}
		want := referenceGemm(false, transposed, m, n, k, 1, x, ldx, w, ldw, beta, got, ldd)
		for i := range m * n {
			v := &want[i/n*ldd+i%n]
			if fused.Bias != nil {
				*v += float64(fused.Bias[i%n])
			}
			*v = [...]float64{*v, max(*v, 0), *v * (1 + math.Erf(*v/math.Sqrt2)) / 2}[fused.Activation]
		}
		Pack(transposed, k, n, w, ldw).Mul(m, x, ldx, got, ldd, fused)
		assertClose(t, got, want, productTolerance[T](k))
	})
}

func TestPackedAgreesWithGonum(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		checkPacked[float32](t)
		checkPacked[float64](t)
	})
}

func TestRowHasTheSameBitsInAnyBatchOnAnyThreadsAndPath(t *testing.T) {
	const m, n, k = 53, 150, 800
	defer SetThreads(0)
	rng := seeded(1)
	x, w := normals[float32](rng, m*k), normals[float32](rng, k*n)
	var fusedPaths []float32
	onEveryPath(t, func(t *testing.T) {
		packed := Pack(false, k, n, w, n)
		want, got := make([]float32, m*n), make([]float32, m*n)
		for i := range m {
			SgemmSerial(false, false, 1, n, k, 1, x[i*k:], k, w, n, 0, want[i*n:], n)
		}
		for _, threads := range []int{1, 2, 7} {
			SetThreads(threads)
			if packed.Mul(m, x, k, got, n, Fused[float32]{}); !slices.Equal(got, want) {
				t.Errorf("the packed product on %d threads differs from single rows", threads)
			}
			if Sgemm(false, false, m, n, k, 1, x, k, w, n, 0, got, n); !slices.Equal(got, want) {
				t.Errorf("Sgemm on %d threads differs from single rows", threads)
			}
		}
		if fusedPaths == nil {
			fusedPaths = want
		} else if (activePath != portable || supportedPaths()[0] == neon) && !slices.Equal(want, fusedPaths) {
			t.Errorf("differs from path %s", supportedPaths()[0])
		}
	})
}

func TestSkippingZerosKeepsTheBits(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		property.Check(t, func(t *rapid.T) {
			m, n, k := drawShape(t)
			x, ldx := drawMatrix[float32](t, m, k, false)
			threshold := rapid.SampledFrom([]float32{0, 2, 9}).Draw(t, "threshold")
			for i, v := range x {
				if v*v < threshold*threshold {
					x[i] = 0
				}
			}
			w := Pack(false, k, n, normals[float32](seeded(1), k*n), n)
			fused := Fused[float32]{Bias: normals[float32](seeded(2), n), Activation: ActReLU}
			got, want := make([]float32, m*n), make([]float32, m*n)
			w.Mul(m, x, ldx, want, n, fused)
			MulSparse(w, m, x, ldx, got, n, fused)
			assertClose(t, got, widen(want), 0)
		})
	})
}

func TestProductsDoNotAllocate(t *testing.T) {
	const n = 96
	x, dst := normals[float32](seeded(1), n*n), make([]float32, n*n)
	packed := Pack(false, n, n, x, n)
	if allocations := testing.AllocsPerRun(20, func() {
		Sgemm(false, true, n, n, n, 1, x, n, x, n, 0, dst, n)
		packed.Mul(n, x, n, dst, n, Fused[float32]{Activation: ActGELU})
	}); allocations > 0 {
		t.Errorf("%v allocations per run", allocations)
	}
}

func TestShortSlicesPanic(t *testing.T) {
	full, short := make([]float32, 16), make([]float32, 16)[:15]
	for name, call := range map[string]func(){
		"A":        func() { Sgemm(false, false, 4, 4, 4, 1, short, 4, full, 4, 0, full, 4) },
		"B":        func() { Sgemm(false, true, 4, 4, 4, 1, full, 4, short, 4, 0, full, 4) },
		"C":        func() { Sgemm(false, false, 4, 4, 4, 1, full, 4, full, 4, 0, short, 4) },
		"stride":   func() { Sgemm(false, false, 4, 4, 4, 1, full, 3, full, 4, 0, full, 4) },
		"residual": func() { Pack(false, 4, 4, full, 4).Mul(4, full, 4, full, 4, Fused[float32]{Residual: short}) },
		"GELU":     func() { GELU(short, full) },
		"Dot":      func() { Dot(full, short) },
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			call()
		})
	}
}

func TestChoosePath(t *testing.T) {
	supported := []path{avx2, portable}
	for wanted, want := range map[string]path{"": avx2, "Portable": portable, "avx512": avx2} {
		if got, err := choosePath(wanted, supported); got != want || (err != nil) != (wanted == "avx512") {
			t.Errorf("choosePath(%q) = %v, %v", wanted, got, err)
		}
	}
}
