package kernels

import "testing"

func TestStencilConvolves(t *testing.T) {
	const m, n, taps, stride = 13, 70, 5, 3
	signal, filters, bias := normals[float32](seeded(1), (m-1)*stride+2*taps-1), normals[float32](seeded(2), taps*n), normals[float32](seeded(3), n)
	var s Stencil
	want := make([]float64, m*n)
	for tap := range taps {
		s.Add(2*tap, tap*n)
		for at := range want {
			want[at] += float64(signal[at/n*stride+2*tap]) * float64(filters[tap*n+at%n])
		}
	}
	for at, v := range want {
		want[at] = max(v+float64(bias[at%n]), 0)
	}
	onEveryPath(t, func(t *testing.T) {
		got := make([]float32, m*n)
		s.MulReLU(m, n, signal, stride, filters, got, bias, nil)
		assertClose(t, got, want, 2e-6)
	})
}

func TestWinogradEqualsPooledConvolution(t *testing.T) {
	const n = 3 * WinogradLanes
	tile, bias := normals[float32](seeded(1), 36*n), normals[float32](seeded(2), n)
	// The filter is the outer product of these, and so is its transform.
	down, across := [5]float64{0.3, -0.8, 0.5, 0.1, -0.4}, [5]float64{-0.6, 0.2, 0.9, -0.3, 0.7}
	want := make([]float64, n)
	for j := range want {
		for corner := range 4 {
			sum := float64(bias[j])
			for tap := range 25 {
				sum += down[tap/5] * across[tap%5] * float64(tile[((corner/2+tap/5)*6+corner%2+tap%5)*n+j])
			}
			want[j] = max(want[j], sum)
		}
	}
	onEveryPath(t, func(t *testing.T) {
		half, full, got := make([]float32, 36*n), make([]float32, 36*n), make([]float32, n)
		WinogradIn(1, 6*n, Taps{half, 6 * n, 0}, Taps{tile, 6 * n, 0})
		WinogradIn(6, n, Taps{full, n, 6 * n}, Taps{half, n, 6 * n})
		for i := range full {
			full[i] *= float32(WinogradFilter(down)[i/n/6] * WinogradFilter(across)[i/n%6])
		}
		WinogradOut(got, full, n, bias)
		assertClose(t, got, want, 5e-6)
	})
}
