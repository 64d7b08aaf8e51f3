package cnn

import "github.com/bfml/bfml/internal/nn/kernels"

// direct convolves a row at a time, with the filters across the vector lanes.
type direct struct {
	geometry
	taps kernels.Stencil
}

func newDirect(g geometry, kernel, inputRow int) *direct {
	d := &direct{geometry: g}
	run := kernel * g.channels
	for tap := range kernel * run {
		d.taps.Add(tap/run*inputRow+tap%run, tap*g.filters)
	}
	return d
}

func (d *direct) run(out, in plane, from, to int, b *buffers) {
	f := d.filters
	upper, lower := b.get(0, 2*d.width*f), b.get(1, 2*d.width*f) // [2*width, filters]
	for y := from; y < to; y++ {
		d.taps.MulReLU(2*d.width, f, in.data[2*y*in.row:], d.channels, d.weights, upper, d.bias, nil)
		d.taps.MulReLU(2*d.width, f, in.data[(2*y+1)*in.row:], d.channels, d.weights, lower, d.bias, nil)
		kernels.Max4(d.width, f, out.data[y*out.row:], f, [4][]float32{upper, upper[f:], lower, lower[f:]}, 2*f)
	}
}

// maxNarrowFilters is the most filters for which pixels make better vector lanes.
const maxNarrowFilters = 4

// narrow convolves one channel as a single long row, with the pixels across the vector lanes.
type narrow struct {
	geometry
	taps   kernels.Stencil
	biases []float32 // [filters, span]
	span   int       // pixels from the first output of a band to the last
}

func newNarrow(g geometry, kernel, inputRow int) *narrow {
	n := &narrow{geometry: g, span: (2*g.height-1)*inputRow + 2*g.width}
	for tap := range kernel * kernel {
		n.taps.Add(tap*g.filters, tap/kernel*inputRow+tap%kernel)
	}
	n.biases = kernels.Aligned[float32](g.filters * n.span)
	for i := range n.biases {
		n.biases[i] = g.bias[i/n.span]
	}
	return n
}

// rows is 1, as the whole layer takes under a microsecond.
func (n *narrow) rows() int { return 1 }

func (n *narrow) run(out, in plane, _, _ int, b *buffers) {
	responses := b.get(0, n.filters*n.span)
	n.taps.MulReLU(n.filters, n.span, n.weights, 1, in.data, responses, nil, n.biases)
	// Every window is pooled, which keeps the lanes adjacent; every other one is kept.
	width := 2*n.width - 1
	windows := b.get(1, n.height*width)
	for f := range n.filters {
		r := responses[f*n.span:]
		kernels.Max4(n.height, width, windows, width, [4][]float32{r, r[1:], r[in.row:], r[in.row+1:]}, 2*in.row)
		for y := range n.height {
			from, to := windows[y*width:][:width], out.data[y*out.row+f:]
			for x, at := 0, 0; x < len(from); x, at = x+2, at+n.filters {
				to[at] = from[x]
			}
		}
	}
}
