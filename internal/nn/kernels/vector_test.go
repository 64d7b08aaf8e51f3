package kernels

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

var lengths = []int{1, 3, 7, 8, 9, 15, 16, 17, 31, 33, 64, 65, 127, 768}

func sweep(from, to float64) []float32 {
	x := make([]float32, 20001)
	for i := range x {
		x[i] = float32(from + (to-from)*float64(i)/float64(len(x)-1))
	}
	return x
}

func mapped(x []float32, f func(float64) float64) []float64 {
	y := widen(x)
	for i, v := range y {
		y[i] = f(v)
	}
	return y
}

func TestGELUAndItsDerivative(t *testing.T) {
	normal := distuv.UnitNormal
	onEveryPath(t, func(t *testing.T) {
		x := append(sweep(-9, 9), -1e30, 1e30, 1e-30, -300)
		got := make([]float32, len(x))
		GELU(got, x)
		assertClose(t, got, mapped(x, func(v float64) float64 { return v * normal.CDF(v) }), 3e-7)

		got = slices.Repeat([]float32{2}, len(x))
		GELUGrad(got, x)
		assertClose(t, got, mapped(x, func(v float64) float64 { return 2 * (normal.CDF(v) + v*normal.Prob(v)) }), 1e-6)
	})
}

func TestExp(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		x := sweep(-86.5, 88.7)
		got := make([]float32, len(x))
		Exp(got, x)
		for i, v := range x {
			if want := math.Exp(float64(v)); !(math.Abs(float64(got[i])/want-1) < 3e-7) {
				t.Fatalf("exp(%v) = %v, want %v", v, got[i], want)
			}
		}
		inf := float32(math.Inf(1))
		ends := []float32{-inf, -200, 0, 89, inf}
		if Exp(ends, ends); !slices.Equal(ends, []float32{0, 0, 1, inf, inf}) {
			t.Errorf("the ends give %v", ends)
		}
	})
}

func TestNaNIsNotLost(t *testing.T) {
	one := []float32{1}
	onEveryPath(t, func(t *testing.T) {
		for name, f := range map[string]func(x []float32){
			"Exp":     func(x []float32) { Exp(x, x) },
			"GELU":    func(x []float32) { GELU(x, x) },
			"Softmax": func(x []float32) { Softmax(1, 1, x, 1, 1) },
			"Max4":    func(x []float32) { Max4(1, 1, x, 1, [4][]float32{one, x, one, one}, 1) },
			"ReLU": func(x []float32) {
				Pack(false, 1, 1, one, 1).Mul(1, slices.Clone(x), 1, x, 1, Fused[float32]{Activation: ActReLU})
			},
		} {
			x := []float32{float32(math.NaN())}
			if f(x); !math.IsNaN(float64(x[0])) {
				t.Errorf("%s turns NaN into %v", name, x[0])
			}
		}
	})
}

func TestSoftmax(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		for _, n := range lengths {
			x := normals[float32](seeded(1), 2*n+3)
			for i := range x {
				x[i] = 8*x[i] - 900 // a stray zero would outweigh these
			}
			want := widen(x)
			for _, row := range [][]float64{want[:n], want[n+2:][:n]} {
				floats.Scale(0.25, row)
				total := floats.LogSumExp(row)
				for j, v := range row {
					row[j] = math.Exp(v - total)
				}
			}
			Softmax(2, n, x, n+2, 0.25)
			assertClose(t, x, want, 3e-7)
		}
	})
}

func TestLayerNorm(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		for _, n := range lengths {
			rng := seeded(2)
			x, gain, bias := normals[float32](rng, 2*n), normals[float32](rng, n), normals[float32](rng, n)
			for i := range x {
				x[i] += 5
			}
			want := widen(x)
			for row := range slices.Chunk(want, n) {
				mean := stat.Mean(row, nil)
				deviation := math.Sqrt(stat.MomentAbout(2, row, mean, nil) + 0.01)
				for j, v := range row {
					row[j] = (v-mean)/deviation*float64(gain[j]) + float64(bias[j])
				}
			}
			LayerNorm(x, x, gain, bias, 0.01)
			assertClose(t, x, want, 4e-6)
		}
	})
}

func checkDotAndAxpy[T Float](t *testing.T) {
	for _, n := range append(lengths, 0) {
		x, y := normals[T](seeded(1), n), normals[T](seeded(2), n+1)
		want := widen(y)
		assertClose(t, []T{Dot(x, y)}, []float64{floats.Dot(widen(x), want[:n])}, productTolerance[T](n))
		floats.AddScaled(want[:n], -1.5, widen(x))
		Axpy(-1.5, x, y)
		assertClose(t, y, want, 4*epsilon[T]())
	}
}

func TestDotAndAxpy(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		checkDotAndAxpy[float32](t)
		checkDotAndAxpy[float64](t)
	})
}

func TestMax4(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		for _, n := range lengths {
			x, got, want := normals[float32](seeded(1), 8*n), make([]float32, 2*n+2), make([]float64, 2*n+2)
			for i, v := range x {
				at := i/(4*n)*(n+1) + i%n
				want[at] = max(want[at], math.Abs(float64(v)))
			}
			Max4(2, n, got, n+1, [4][]float32{x, x[n:], x[2*n:], x[3*n:]}, 4*n)
			assertClose(t, got, want, 0)
		}
	})
}

func TestVectorFunctionsHaveTheSameBitsOnAVX512AndAVX2(t *testing.T) {
	if !slices.Contains(supportedPaths(), avx512) {
		t.Skip("needs AVX-512")
	}
	results := func(p path) []float32 {
		defer usePath(p)()
		x, y := normals[float32](seeded(1), 301), normals[float32](seeded(2), 301)
		GELU(x, x)
		LayerNorm(x, x, y, y, 1e-12)
		Softmax(1, len(x), x, len(x), 0.3)
		return append(x, Dot(x, y))
	}
	if !slices.Equal(results(avx512), results(avx2)) {
		t.Error("the paths differ")
	}
}
