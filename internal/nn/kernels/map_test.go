package kernels

import (
	"math"
	"slices"
	"testing"
)

func TestMapMatchesClosedForms(t *testing.T) {
	sigmoid := func(x float64) float64 { return 1 / (1 + math.Exp(-x)) }
	hardSwish := func(x float64) float64 { return x * min(max(0.25*x+0.5, 0), 1) }
	swish := func(x float64) float64 { return x * sigmoid(x) }
	type form = func(a, b float64) float64
	of := func(f func(float64) float64) form { return func(a, _ float64) float64 { return f(a) } }
	slope := func(f func(float64) float64) form {
		return func(a, b float64) float64 { return a * (f(b+1e-7) - f(b-1e-7)) / 2e-7 }
	}
	when := func(holds bool, x float64) float64 { return float64(keepIf(holds, float32(x))) }
	forms := []form{
		Copy: func(a, _ float64) float64 { return a }, Add: func(a, b float64) float64 { return a + b },
		Subtract: func(a, b float64) float64 { return a - b }, Multiply: func(a, b float64) float64 { return a * b },
		Divide: func(a, b float64) float64 { return a / b }, Larger: math.Max, Smaller: math.Min,
		Equal:       func(a, b float64) float64 { return when(a == b, 1) },
		Clamp:       func(a, _ float64) float64 { return min(max(a, 0.25), 0.5) },
		Between:     func(a, b float64) float64 { return when(b > 0.25 && b < 0.5, a) },
		Leaky:       func(a, b float64) float64 { return when(a > 0, a) + when(a < 0, a*b) },
		HardSigmoid: func(a, _ float64) float64 { return hardSwish(a) / a },
		HardSwish:   of(hardSwish), HardSwishSlope: slope(hardSwish), Exponential: of(math.Exp), Sigmoid: of(sigmoid),
		Swish: of(swish), SwishSlope: slope(swish), Gaussian: of(gelu64), GaussianSlope: slope(gelu64),
	}
	onEveryPath(t, func(t *testing.T) {
		rng := seeded(1)
		for op, f := range forms {
			for i, n := range []int{1, 15, 16, 64, 83, 150} {
				const rows = 3
				a, b := Rows{normals[float32](rng, rows*n), n, min(i%4, 1)}, Rows{normals[float32](rng, rows*n), n * (i % 2), min((i+1)%3, 1)}
				b.Data[0] = a.Data[0]
				dst := slices.Repeat([]float32{7}, rows*(n+1))
				want := widen(dst)
				for at := range rows * n {
					y, x := at/n, at%n
					want[at+y] = f(float64(a.Data[y*a.Row+x*a.Step]), float64(b.Data[y*b.Row+x*b.Step]))
				}
				Function{Op(op), 0.25, 0.5}.Map(rows, n, Rows{dst, n + 1, 1}, a, b)
				assertClose(t, dst, want, 2e-6)
			}
		}
	})
}

func TestQuantizeRoundsHalfToEven(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		x := Rows{Data: slices.Repeat([]float32{-9, -3, -1, 1, 1.1, 3, 5, 9}, 11), Step: 1}
		Function{Quantize, -2, 3}.Map(1, len(x.Data), x, x, Rows{Data: []float32{0.5}})
		if !slices.Equal(x.Data, slices.Repeat([]float32{-2, -2, 0, 0, 1, 2, 2, 3}, 11)) {
			t.Errorf("got %v", x.Data)
		}
	})
}

func TestWindowMatchesItsDefinition(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		rng := seeded(2)
		for round := range 60 {
			n, pixels, taps := 1+rng.IntN(40), 1+rng.IntN(11), rng.IntN(5)
			w := Window{
				Pixels: pixels, Dst: make([]float32, pixels*(n+2)), DstPixel: n + 2, Src: normals[float32](rng, (2*pixels+taps)*n), SrcPixel: 2 * n,
				Terms: &Terms{}, Start: normals[float32](rng, n), ReLU: round%3 == 0,
			}
			if round%2 == 0 {
				w.Weights = normals[float32](rng, (taps+1)*n)
			}
			for tap := range taps {
				w.Terms.Add(tap*n, (taps-tap)*n)
			}
			want := make([]float64, len(w.Dst))
			for at := range pixels * n {
				pixel, c := at/n, at%n
				v := float64(w.Start[c])
				for tap := range taps {
					if x := float64(w.Src[(2*pixel+tap)*n+c]); w.Weights == nil {
						v = max(v, x)
					} else {
						v += x * float64(w.Weights[(taps-tap)*n+c])
					}
				}
				want[at+2*pixel] = max(v, float64(floorOf(w.ReLU)))
			}
			w.Run()
			assertClose(t, w.Dst, want, 2e-6)
		}
	})
}

func TestTilesMakeAConvolution(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		for _, n := range []int{16, min(32, PanelWidth())} {
			const side, in = 5, 32
			rng := seeded(3)
			x, w, bias, residual := normals[float32](rng, side*side*in), normals[float32](rng, 9*in*n), normals[float32](rng, n), normals[float32](rng, side*side*n)
			inside := func(y, x int) bool { return min(y, x) >= 0 && max(y, x) < side }
			tiles := func(width, padding, channels int) (list []Tile) {
				for i := range 9 {
					top, left := i/3*2-padding, i%3*2-padding
					list = append(list, Tile{Corner: int32((top*side + left) * channels)})
					for pixel := range width * width {
						list[i].Present |= uint32(keepIf(inside(top+pixel/width, left+pixel%width), 1)) << pixel
					}
				}
				return list
			}
			spectra, sums, weights, got := make([]float32, 9*SpectrumSize(in)), make([]float32, 9*SpectrumSize(n)), make([]float32, 16*in*n), make([]float32, len(residual))
			TileWeights(weights, w, in*n)
			TilesIn(spectra, Image{x, in, side * in, in}, tiles(4, 1, in))
			TileProducts(sums, spectra, weights, 9, in, n, n, false)
			TilesOut(Image{got, n, side * n, n}, residual, sums, bias, tiles(2, 0, n), true)
			want := widen(residual)
			for at := range want {
				for term := range 9 * in {
					if row, column := at/n/side+term/in/3-1, at/n%side+term/in%3-1; inside(row, column) {
						want[at] += float64(x[(row*side+column)*in+term%in]) * float64(w[term*n+at%n])
					}
				}
				want[at] = max(want[at]+float64(bias[at%n]), 0)
			}
			assertClose(t, got, want, 5e-5)
		}
	})
}
