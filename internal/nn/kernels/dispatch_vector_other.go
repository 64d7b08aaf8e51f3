//go:build !amd64 || purego

package kernels

func transposeStrips[T Float](_, _ int, _ []T, _ int, _ []T, _ int) (rows, columns int) { return 0, 0 }

func dot[T Float](x, y []T) T         { return dotPortable(x, y) }
func axpy[T Float](alpha T, x, y []T) { axpyPortable(alpha, x, y) }
func gelu(dst, src []float32)         { geluPortable(dst, src) }
func geluGrad(grad, x []float32)      { geluGradPortable(grad, x) }
func exp(dst, src []float32)          { expPortable(dst, src) }
func peakRound(int) int               { return 0 }

func softmax(m, n int, x []float32, ld int, scale float32) { softmaxPortable(m, n, x, ld, scale) }

func layerNorm(dst, src, gain, bias []float32, epsilon float32) {
	layerNormPortable(dst, src, gain, bias, epsilon)
}

func max4(m, n int, dst []float32, ldd int, src *[4][]float32, lds int) {
	max4Portable(m, n, dst, ldd, src, lds)
}

func winogradIn(items, n int, dst, src Taps) { winogradInPortable(items, n, dst, src) }

func winogradOut(dst, src []float32, srcTap int, bias []float32) {
	winogradOutPortable(dst, src, srcTap, bias)
}

func (f Function) mapRows(rows, n int, dst, a, b Rows) { f.mapPortable(rows, n, dst, a, b) }

func (w *Window) run() { w.runPortable() }

func tilesIn(spectra []float32, src Image, tiles []Tile) { tilesInPortable(spectra, src, tiles) }

func tilesOut(dst Image, residual, spectra, bias []float32, tiles []Tile, relu bool) {
	tilesOutPortable(dst, residual, spectra, bias, tiles, relu)
}

func narrowTileProducts(_, _, _ []float32, _, _ int) bool { return false }

// SkippingPanels is 0 here, so nothing calls these.
func markStrips([]strip, []float32, []term, int) int { panic("kernels: no Skipping product") }
func (*Skipping) addStrips(*stripCall, int, float32) { panic("kernels: no Skipping product") }
