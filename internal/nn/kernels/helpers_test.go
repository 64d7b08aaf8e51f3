package kernels

import (
	"math"
	"math/rand/v2"
	"testing"
)

func usePath(p path) (restore func()) {
	before := activePath
	activePath, useAVX512, usePortable = p, p == avx512, p == portable
	return func() { usePath(before) }
}

// onEveryPath runs a test on each path that this processor has.
func onEveryPath(t *testing.T, test func(t *testing.T)) {
	for _, p := range supportedPaths() {
		t.Run(string(p), func(t *testing.T) {
			defer usePath(p)()
			test(t)
		})
	}
}

func normals[T Float](rng *rand.Rand, n int) []T {
	x := make([]T, n)
	for i := range x {
		x[i] = T(rng.NormFloat64())
	}
	return x
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }

func widen[T Float](x []T) []float64 {
	wide := make([]float64, len(x))
	for i, v := range x {
		wide[i] = float64(v)
	}
	return wide
}

func epsilon[T Float]() float64 {
	if sizeOf[T]() == 4 {
		return 0x1p-23
	}
	return 0x1p-52
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func assertClose[T Float](t failer, got []T, want []float64, tolerance float64) {
	t.Helper()
	for i, w := range want {
		if !(math.Abs(float64(got[i])-w) <= tolerance*max(1, math.Abs(w))) {
			t.Fatalf("element %d of %d is %v, want %v within %.2g", i, len(want), got[i], w, tolerance)
		}
	}
}
