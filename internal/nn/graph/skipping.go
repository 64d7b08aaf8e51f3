package graph

import "github.com/bfml/bfml/internal/nn/kernels"

// maxDensity is the share of inputs other than zero up to which it pays to skip the zeros. Either way gives the same numbers.
const maxDensity = 0.8

// skipPanels is how many panels go through a product that skips zeros together, or 0 if the filter has no such product.
func (f *filter) skipPanels() int {
	panels := kernels.SkippingPanels()
	if panels == 0 || f.groups > 1 || f.in%kernels.StripDepth != 0 || f.out%(panels*kernels.PanelWidth()) != 0 {
		return 0
	}
	return panels
}

// isRectified tells whether x comes straight from a ReLU, forward or backward.
func (b *Builder) isRectified(x *Value) bool {
	maker := b.makers[x.slot]
	if maker == nil {
		return false
	}
	e, ok := maker.kernel.(*elementwise)
	return ok && e.f.P == 0 && (e.f.is(kernels.Clamp) || e.f.is(kernels.Between))
}

// panelUnit is the number of panels that a task does not split.
func (f *filter) panelUnit() int { return max(f.skipPanels(), 1) }

// skippingColumns starts at a panel, and reads ahead in weights that are too large for the cache.
func (f *filter) skippingColumns(panel int) kernels.SkippingColumns {
	size := len(f.panel(panel))
	columns := kernels.SkippingColumns{B: f.packed[panel*size:], PanelSize: size}
	if f.isCold() {
		columns.Next = f.skipPanels() * size
	}
	return columns
}

// runSkipping computes some panels of an area without the inputs that are zero, unless too few are.
func (k *convolution) runSkipping(j *job, image int, area rect, panels interval) (done bool) {
	if k.skipPanels() == 0 || k.transposed || j.runs > 1 || area.area() < tileRows {
		return false
	}
	s := scratches.Get()
	defer scratches.Put(s)
	product := &s.products[0]
	if !k.listInputs(product, j, image, area) {
		return false
	}
	for panel := panels.lo; panel < panels.hi; panel += k.skipPanels() {
		columns, first := k.skippingColumns(panel), panel*k.width
		columns.C, columns.Bias, columns.ReLU = j.out[first:], k.bias[first:], k.activation == ReLU
		if len(j.in) > 1 {
			columns.Residual = j.in[1][j.inputs[1].offset+first:]
		}
		product.Run(&columns)
	}
	return true
}

// listInputs tells a product of an area's pixels and of each tap's inputs, and reports whether enough of those are zero.
func (k *convolution) listInputs(product *kernels.Skipping, j *job, image int, area rect) bool {
	x, y, down, across := j.inputs[0], j.output, k.spans[0], k.spans[1]
	product.Reset(j.in[0][x.offset+image*x.strides[0]:])
	for row := area[0].lo; row < area[0].hi; row++ {
		for column := area[1].lo; column < area[1].hi; column++ {
			product.AddRow(image*y.strides[0] + row*y.strides[2] + column*y.strides[3])
		}
	}
	for tap := range k.taps {
		tapDown, tapAcross, pixel := tap/across.Kernel, tap%across.Kernel, 0
		for row := area[0].lo; row < area[0].hi; row++ {
			top := down.Source(row, tapDown)
			for column := area[1].lo; column < area[1].hi; column, pixel = column+1, pixel+1 {
				if left := across.Source(column, tapAcross); top >= 0 && top < down.In && left >= 0 && left < across.In {
					product.Feed(pixel, top*x.strides[2]+left*x.strides[3])
				}
			}
		}
		if !product.Multiply(k.in, tap*k.in) {
			return false
		}
	}
	return product.Density() <= maxDensity
}

// listSpectra is listInputs for the products of Winograd's method, one for each row of count spectra.
// An entry is zero where the four pixels that make it are, as neighbours in a trained network often are.
func (k *convolution) listSpectra(products *[16]kernels.Skipping, spectra []float32, count int) bool {
	if k.skipPanels() == 0 || count < tileRows {
		return false
	}
	inSize, outSize, density := kernels.SpectrumSize(k.in), kernels.SpectrumSize(k.skipPanels()*k.width), 0.0
	for row := range products {
		product := &products[row]
		product.Reset(spectra[row*k.in:])
		for tile := range count {
			product.AddRow(tile * outSize)
			product.Feed(tile, tile*inSize)
		}
		if !product.Multiply(k.in, row*k.in) {
			return false
		}
		density += product.Density() / float64(len(products))
	}
	return density <= maxDensity
}

// multiplySpectra is kernels.TileProducts for the panels from one on that go together.
func (k *convolution) multiplySpectra(products *[16]kernels.Skipping, sums []float32, panel int) {
	columns := k.skippingColumns(panel)
	after := columns.Next
	for row := range products {
		// Next counts from a product's first row of weights.
		if rowSize := k.in * k.width; after > 0 && row+1 < len(products) {
			columns.Next = rowSize
		} else if after > 0 {
			columns.Next = after - row*rowSize
		}
		columns.C = sums[row*k.skipPanels()*k.width:]
		products[row].Run(&columns)
	}
}
