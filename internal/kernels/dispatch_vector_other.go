//go:build !amd64 || purego

package kernels

func transposeStrips[T Float](_, _ int, _ []T, _ int, _ []T, _ int) (rows, columns int) { return 0, 0 }

func dot[T Float](x, y []T) T         { return dotPortable(x, y) }
func axpy[T Float](alpha T, x, y []T) { axpyPortable(alpha, x, y) }
func gelu(dst, src []float32)         { geluPortable(dst, src) }
func geluGrad(grad, x []float32)      { geluGradPortable(grad, x) }
func exp(dst, src []float32)          { expPortable(dst, src) }
func max4(dst, a, b, c, d []float32)  { max4Portable(dst, a, b, c, d) }
func peakRound(int) int               { return 0 }

func softmax(m, n int, x []float32, ld int, scale float32) { softmaxPortable(m, n, x, ld, scale) }

func layerNorm(dst, src, gain, bias []float32, epsilon float32) {
	layerNormPortable(dst, src, gain, bias, epsilon)
}
