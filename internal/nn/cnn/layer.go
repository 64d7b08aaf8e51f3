package cnn

import (
	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// bands is the number of parts that a layer's rows are computed in. Half of the paper's
// second layer fits in L2, and two threads can share a lone image.
const bands = 2

// A layer is a convolution with its bias, ReLU and 2×2 max-pooling.
type layer interface {
	// rows is the height after pooling.
	rows() int
	// run computes the pooled rows [from, to).
	run(out, in plane, from, to int, b *buffers)
}

// buffers is memory that a layer uses as it likes during one run.
type buffers [3][]float32

func (b *buffers) get(i, n int) []float32 {
	b[i] = kernels.Grow(b[i], n)
	return b[i]
}

// A plane is an image ordered by row, column and channel.
type plane struct {
	data []float32
	row  int // distance between rows
}

func paddedRow(c *convnet.Conv) int { return (c.In.Width + 2*c.Pad) * c.In.Channels }

func paddedPlane(c *convnet.Conv) plane {
	return plane{kernels.Aligned[float32]((c.In.Height + 2*c.Pad) * paddedRow(c)), paddedRow(c)}
}

// inside skips the border of c's input.
func (p plane) inside(c *convnet.Conv) plane {
	return plane{p.data[c.Pad*(p.row+c.In.Channels):], p.row}
}

// geometry is what every kind of layer knows.
type geometry struct {
	height, width     int // after pooling
	channels, filters int
	weights           []float32 // [kernel, kernel, channels, filters]
	bias              []float32
}

func (g *geometry) rows() int { return g.height }

// newLayer picks the fastest method for c's sizes.
func newLayer(c *convnet.Conv) layer {
	split := len(c.W) - c.Filters
	g := geometry{c.Out().Height, c.Out().Width, c.In.Channels, c.Filters, c.W[:split], c.W[split:]}
	switch {
	case c.Kernel == 5 && g.channels%kernels.WinogradLanes == 0 && g.filters%kernels.WinogradLanes == 0:
		return newWinograd(g)
	case g.channels == 1 && g.filters <= maxNarrowFilters:
		return newNarrow(g, c.Kernel, paddedRow(c))
	}
	return newDirect(g, c.Kernel, paddedRow(c))
}
