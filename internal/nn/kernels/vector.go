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

// Max4 sets each element of the m×n matrix dst to the largest magnitude among those of four
// matrices, or to NaN if one is. It pools after a ReLU.
func Max4(m, n int, dst []float32, ldd int, src [4][]float32, lds int) {
	shortest := min(len(src[0]), len(src[1]), len(src[2]), len(src[3]))
	if min(m, n) < 1 || min(ldd, lds) < 0 || len(dst) < (m-1)*ldd+n || shortest < (m-1)*lds+n {
		panic("kernels: the matrices of Max4 do not fit")
	}
	max4(m, n, dst, ldd, &src, lds)
}

// Dot returns the inner product of x and y[:len(x)].
func Dot[T Float](x, y []T) T { return dot(x, y[:len(x):len(y)]) }

// Axpy adds alpha·x to y[:len(x)].
func Axpy[T Float](alpha T, x, y []T) { axpy(alpha, x, y[:len(x):len(y)]) }
