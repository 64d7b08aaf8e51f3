//go:build !purego

package kernels

type mapKernel = func(dst, a, b *float32, rows, n, dstRow, aRow, bRow, aMask, bMask int, p, q float32)

var mapKernels = [...][2]mapKernel{
	Copy:           {mapCopyF32AVX512, mapCopyF32AVX2},
	Add:            {mapAddF32AVX512, mapAddF32AVX2},
	Subtract:       {mapSubtractF32AVX512, mapSubtractF32AVX2},
	Multiply:       {mapMultiplyF32AVX512, mapMultiplyF32AVX2},
	Divide:         {mapDivideF32AVX512, mapDivideF32AVX2},
	Larger:         {mapLargerF32AVX512, mapLargerF32AVX2},
	Smaller:        {mapSmallerF32AVX512, mapSmallerF32AVX2},
	Equal:          {mapEqualF32AVX512, mapEqualF32AVX2},
	Clamp:          {mapClampF32AVX512, mapClampF32AVX2},
	Between:        {mapBetweenF32AVX512, mapBetweenF32AVX2},
	Leaky:          {mapLeakyF32AVX512, mapLeakyF32AVX2},
	HardSigmoid:    {mapHardSigmoidF32AVX512, mapHardSigmoidF32AVX2},
	HardSwish:      {mapHardSwishF32AVX512, mapHardSwishF32AVX2},
	HardSwishSlope: {mapHardSwishSlopeF32AVX512, mapHardSwishSlopeF32AVX2},
	Exponential:    {mapExponentialF32AVX512, mapExponentialF32AVX2},
	Sigmoid:        {mapSigmoidF32AVX512, mapSigmoidF32AVX2},
	Swish:          {mapSwishF32AVX512, mapSwishF32AVX2},
	SwishSlope:     {mapSwishSlopeF32AVX512, mapSwishSlopeF32AVX2},
	Gaussian:       {mapGaussianF32AVX512, mapGaussianF32AVX2},
	GaussianSlope:  {mapGaussianSlopeF32AVX512, mapGaussianSlopeF32AVX2},
	Quantize:       {mapQuantizeF32AVX512, mapQuantizeF32AVX2},
}

func (f Function) mapRows(rows, n int, dst, a, b Rows) {
	if usePortable {
		f.mapPortable(rows, n, dst, a, b)
		return
	}
	forms := &mapKernels[f.Op]
	pick(forms[0], forms[1])(first(dst.Data), first(a.Data), first(b.Data), rows, n, 4*dst.Row, 4*a.Row, 4*b.Row, -a.Step, -b.Step, f.P, f.Q)
}

func (w *Window) run() {
	kernel := pick(windowSumF32AVX512, windowSumF32AVX2)
	switch {
	case usePortable:
		w.runPortable()
		return
	case w.Weights == nil:
		kernel = pick(windowMaxF32AVX512, windowMaxF32AVX2)
	}
	kernel(first(w.Dst), first(w.Src), first(w.Weights), first(w.Start), address(w.Terms.list),
		w.Pixels, len(w.Start), len(w.Terms.list), 4*w.DstPixel, 4*w.SrcPixel, floorOf(w.ReLU))
}

func tilesIn(spectra []float32, src Image, tiles []Tile) {
	if usePortable {
		tilesInPortable(spectra, src, tiles)
		return
	}
	pick(tilesInF32AVX512, tilesInF32AVX2)(first(spectra), first(src.Data), address(tiles),
		len(tiles), 4*src.Channels, 4*SpectrumSize(src.Channels), 4*src.Row, 4*src.Pixel)
}

func tilesOut(dst Image, residual, spectra, bias []float32, tiles []Tile, relu bool) {
	if usePortable {
		tilesOutPortable(dst, residual, spectra, bias, tiles, relu)
		return
	}
	pick(tilesOutF32AVX512, tilesOutF32AVX2)(first(dst.Data), first(residual), first(spectra), first(bias), address(tiles),
		len(tiles), 4*dst.Channels, 4*SpectrumSize(dst.Channels), 4*dst.Row, 4*dst.Pixel, floorOf(relu))
}

// narrowTileProducts tells whether it has done the work, which has the matrix kernel's bits.
func narrowTileProducts(sums, spectra, weights []float32, count, in int) bool {
	if !usePortable {
		pick(tileProductsF32AVX512, tileProductsF32AVX2)(first(sums), first(spectra), first(weights), count, in, 4*SpectrumSize(TileChannels), 4*SpectrumSize(in))
	}
	return !usePortable
}

func markStrips(strips []strip, a []float32, rows []term, skip int) (nonZero int) {
	return pick(markStripsF32AVX512, markStripsF32AVX2)(address(strips), first(a), address(rows), len(rows), 4*skip)
}

func (s *Skipping) addStrips(c *stripCall, panelSize int, floor float32) {
	pick(addStripsF32AVX512, addStripsF32AVX2)(address(c.strips), address(s.places), first(s.a), first(c.b), first(s.sums),
		first(c.bias), first(c.residual), first(c.c), first(c.next), len(c.strips), 4*panelSize, c.fetch, floor)
}
