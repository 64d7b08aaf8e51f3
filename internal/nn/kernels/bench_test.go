package kernels

import (
	"fmt"
	"testing"
)

func reportFLOPS(b *testing.B, m, n, k int) {
	b.ReportMetric(2*float64(m*n*k)*float64(b.N)/b.Elapsed().Seconds()/1e9, "GFLOPS")
}

func BenchmarkPeak(b *testing.B) {
	best := 0.0
	for b.Loop() {
		best = max(best, PeakFLOPS())
	}
	b.ReportMetric(best/1e9, "GFLOPS/thread")
}

// BenchmarkPacked has DistilBERT's shapes, and cycles through more weights than a cache holds.
func BenchmarkPacked(b *testing.B) {
	for _, shape := range [][2]int{{768, 768}, {768, 3072}, {3072, 768}} {
		k, n := shape[0], shape[1]
		w := normals[float32](seeded(1), k*n)
		layers := make([]*Packed[float32], 40<<20/(k*n))
		for i := range layers {
			layers[i] = Pack(true, k, n, w, k)
		}
		for _, m := range []int{110, 1280} {
			x, dst := Aligned[float32](m*k), Aligned[float32](m*n)
			copy(x, normals[float32](seeded(2), m*k))
			b.Run(fmt.Sprintf("%dx%dx%d", m, k, n), func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					layers[i%len(layers)].Mul(m, x, k, dst, n, Fused[float32]{Bias: w})
				}
				reportFLOPS(b, m, n, k)
			})
		}
	}
}

func benchmarkGemm[T Float](b *testing.B, gemm gemmFunc[T], shapes [][3]int) {
	for _, shape := range shapes {
		m, k, n := shape[0], shape[1], shape[2]
		x, y, c := normals[T](seeded(1), m*k), normals[T](seeded(2), k*n), make([]T, m*n)
		for _, form := range []string{"NN", "NT", "TN"} {
			transA, transB, lda, ldb := form[0] == 'T', form[1] == 'T', k, n
			if transA {
				lda = m
			}
			if transB {
				ldb = k
			}
			b.Run(fmt.Sprintf("%dx%dx%d/%s", m, k, n, form), func(b *testing.B) {
				for b.Loop() {
					gemm(transA, transB, m, n, k, 1, x, lda, y, ldb, 0, c, n)
				}
				reportFLOPS(b, m, n, k)
			})
		}
	}
}

func BenchmarkSgemm(b *testing.B) {
	benchmarkGemm(b, Sgemm, [][3]int{{11, 64, 11}, {128, 64, 128}, {64, 3136, 1024}, {64, 12544, 800}, {1024, 1024, 1024}})
}

func BenchmarkDgemm(b *testing.B) {
	benchmarkGemm(b, Dgemm, [][3]int{{1, 1000, 1000}, {20, 1000, 20}, {20, 20, 1000}, {50, 1000, 1000}})
}

func BenchmarkVector(b *testing.B) {
	const n = 768
	x, y := normals[float32](seeded(1), n), make([]float32, n)
	for name, f := range map[string]func(){
		"GELU":      func() { GELU(y, x) },
		"Softmax":   func() { Softmax(n/128, 128, y, 128, 0.125) },
		"LayerNorm": func() { LayerNorm(y, x, x, x, 1e-12) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				f()
			}
		})
	}
}
