package cnn

import "github.com/bfml/bfml/internal/nn/kernels"

// winograd is a 5×5 convolution in 36% of the multiplications. Each pooling window is
// one tile: its 6×6 inputs are transformed, and each of the 36 places is a matrix product.
type winograd struct {
	geometry
	places [36]*kernels.Packed[float32] // each [channels, filters]
}

func newWinograd(g geometry) *winograd {
	pairs := g.channels * g.filters
	transformed := make([]float32, 36*pairs)
	for pair := range pairs {
		var rows [5][6]float64
		for y := range rows {
			var taps [5]float64
			for x := range taps {
				taps[x] = float64(g.weights[(5*y+x)*pairs+pair])
			}
			rows[y] = kernels.WinogradFilter(taps)
		}
		for x := range 6 {
			for y, v := range kernels.WinogradFilter([5]float64{rows[0][x], rows[1][x], rows[2][x], rows[3][x], rows[4][x]}) {
				transformed[(6*y+x)*pairs+pair] = float32(v)
			}
		}
	}
	w := &winograd{geometry: g}
	for place := range w.places {
		w.places[place] = kernels.Pack(false, g.channels, g.filters, transformed[place*pairs:], g.filters)
	}
	return w
}

func (w *winograd) run(out, in plane, from, to int, b *buffers) {
	c, f, tiles := w.channels, w.filters, (to-from)*w.width
	// One more cache line keeps the 36 places out of each other's cache sets.
	inPlace, outPlace := tiles*c|kernels.WinogradLanes, tiles*f|kernels.WinogradLanes
	strip := b.get(0, 6*in.row)       // [6, padded width, channels]
	inputs := b.get(1, 36*inPlace)    // [36, tiles, channels]
	products := b.get(2, 36*outPlace) // [36, tiles, filters]
	for y := from; y < to; y++ {
		kernels.WinogradIn(1, in.row, kernels.Taps{Data: strip, Tap: in.row}, kernels.Taps{Data: in.data[2*y*in.row:], Tap: in.row})
		for row := range 6 {
			kernels.WinogradIn(w.width, c,
				kernels.Taps{Data: inputs[6*row*inPlace+(y-from)*w.width*c:], Tap: inPlace, Item: c},
				kernels.Taps{Data: strip[row*in.row:], Tap: c, Item: 2 * c})
		}
	}
	for place, weights := range w.places {
		weights.MulSerial(tiles, inputs[place*inPlace:], c, products[place*outPlace:], f, kernels.Fused[float32]{})
	}
	for y := from; y < to; y++ {
		kernels.WinogradOut(out.data[y*out.row:][:w.width*f], products[(y-from)*w.width*f:], outPlace, w.bias)
	}
}
