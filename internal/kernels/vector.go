package kernels

import "math"

// GELU sets dst[i] = x·Φ(x) for x = src[i], the erf form. dst may be src.
func GELU(dst, src []float32) {
	for i, x := range src {
		dst[i] = float32(gelu(float64(x)))
	}
}

func gelu(x float64) float64 { return 0.5 * x * math.Erfc(-x/math.Sqrt2) }

// GELUGrad multiplies grad[i] by the derivative of GELU at x[i].
func GELUGrad(grad, x []float32) {
	for i, v := range x {
		t := float64(v)
		grad[i] *= float32(0.5*math.Erfc(-t/math.Sqrt2) + t*math.Exp(-t*t/2)/math.Sqrt(2*math.Pi))
	}
}

// Exp sets dst[i] = exp(src[i]). dst may be src.
func Exp(dst, src []float32) {
	for i, x := range src {
		dst[i] = float32(math.Exp(float64(x)))
	}
}

// Softmax replaces each of m rows of n values, ld apart, by the softmax of scale times the row. scale is positive.
func Softmax(m, n int, x []float32, ld int, scale float32) {
	for i := range m {
		row := x[i*ld:][:n]
		top, sum := float32(math.Inf(-1)), float32(0)
		for _, v := range row {
			top = max(top, v)
		}
		for j, v := range row {
			row[j] = float32(math.Exp(float64((v - top) * scale)))
			sum += row[j]
		}
		for j := range row {
			row[j] /= sum
		}
	}
}

// LayerNorm normalizes each row of len(gain) values in src, then applies gain and bias. dst may be src.
func LayerNorm(dst, src, gain, bias []float32, epsilon float32) {
	n := len(gain)
	for ; len(src) > 0; dst, src = dst[n:], src[n:] {
		var mean, variance float64
		for _, v := range src[:n] {
			mean += float64(v)
		}
		mean /= float64(n)
		for _, v := range src[:n] {
			variance += (float64(v) - mean) * (float64(v) - mean)
		}
		scale := 1 / math.Sqrt(variance/float64(n)+float64(epsilon))
		for j, v := range src[:n] {
			dst[j] = float32((float64(v)-mean)*scale)*gain[j] + bias[j]
		}
	}
}

// Dot returns the inner product of x and y[:len(x)].
func Dot[T Float](x, y []T) T {
	var sum T
	for i, v := range x {
		sum += v * y[i]
	}
	return sum
}

// Axpy adds alpha·x to y[:len(x)].
func Axpy[T Float](alpha T, x, y []T) {
	for i, v := range x {
		y[i] += alpha * v
	}
}
