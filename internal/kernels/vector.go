package kernels

// GELU sets dst[i] = x·Φ(x) for x = src[i]: the erf form, to within 3e-7·max(1, |x|). dst may be src.
func GELU(dst, src []float32) { gelu(dst[:len(src):len(dst)], src) }

// GELUGrad multiplies grad[i] by the derivative of GELU at x[i].
func GELUGrad(grad, x []float32) { geluGrad(grad[:len(x):len(grad)], x) }

// Exp sets dst[i] = exp(src[i]), to a relative 3e-7. Results below 2e-38 may be zero. dst may be src.
func Exp(dst, src []float32) { exp(dst[:len(src):len(dst)], src) }

// Softmax replaces each of m rows of n values, ld apart, by the softmax of scale times the row. scale is positive.
func Softmax(m, n int, x []float32, ld int, scale float32) {
	view("x", x, m, n, ld, false)
	if m > 0 && n > 0 {
		softmax(m, n, x, ld, scale)
	}
}

// LayerNorm normalizes each row of len(gain) values in src, then applies gain and bias. dst may be src.
func LayerNorm(dst, src, gain, bias []float32, epsilon float32) {
	n := len(gain)
	for ; len(src) > 0 && n > 0; dst, src = dst[n:], src[n:] {
		layerNorm(dst[:n:len(dst)], src[:n:len(src)], gain, bias[:n:len(bias)], epsilon)
	}
}

// Max4 sets dst[i] to the largest magnitude among a[i], b[i], c[i] and d[i], or NaN if one is. It pools after a ReLU.
func Max4(dst, a, b, c, d []float32) {
	n := len(dst)
	max4(dst, a[:n:len(a)], b[:n:len(b)], c[:n:len(c)], d[:n:len(d)])
}

// Dot returns the inner product of x and y[:len(x)].
func Dot[T Float](x, y []T) T { return dot(x, y[:len(x):len(y)]) }

// Axpy adds alpha·x to y[:len(x)].
func Axpy[T Float](alpha T, x, y []T) { axpy(alpha, x, y[:len(x):len(y)]) }
