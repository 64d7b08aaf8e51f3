// Package cnn runs a trained convnet.Net as fast as it can, with its weights laid out once.
package cnn

import (
	"context"
	"fmt"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
)

// Net is a models.Surrogate that is safe for concurrent use. An image's logits
// have the same bits in any batch and on any number of threads.
type Net struct {
	source         *convnet.Net
	layers         []layer
	hidden, output dense
	passes         kernels.FreeList[pass]
	scratch        kernels.FreeList[scratch]
	work           int // multiply-adds of one image's convolutions
}

type dense struct {
	weights *kernels.Packed[float32]
	bias    []float32
}

// Load reads and compiles a network that has PyTorch's tensor names.
func Load(file *tensorfile.File) (*Net, error) {
	source, err := convnet.Load(file)
	if err != nil {
		return nil, err
	}
	return Compile(source), nil
}

// Compile prepares source, whose weights must not change afterwards.
func Compile(source *convnet.Net) *Net {
	pack := func(d *convnet.Dense) dense {
		return dense{kernels.Pack(false, d.In, d.Out, d.Weights(), d.Out), d.Bias()}
	}
	n := &Net{source: source, hidden: pack(source.Hidden), output: pack(source.Output)}
	for _, conv := range source.Convs {
		n.layers = append(n.layers, newLayer(conv))
		n.work += 4 * conv.Out().Size() * conv.Kernel * conv.Kernel * conv.In.Channels
	}
	return n
}

// Source is the network that n was compiled from.
func (n *Net) Source() *convnet.Net { return n.source }

// Shape is the shape of one input image.
func (n *Net) Shape() raster.ImageShape { return n.source.Shape() }

// Classes is the number of logits.
func (n *Net) Classes() int { return n.source.Classes() }

// InputGradient writes, for each image, the gradient of its logits summed with the given weights.
func (n *Net) InputGradient(pixels, weights, gradient []float32) {
	n.source.InputGradient(pixels, weights, gradient)
}

// Scores writes the logits of a batch of images with pixels in [0, 1].
func (n *Net) Scores(ctx context.Context, pixels, scores []float32) error {
	size, classes := n.Shape().Size(), n.Classes()
	if len(pixels)%size != 0 || len(scores) != len(pixels)/size*classes {
		return fmt.Errorf("%d pixels and %d scores are not a batch of %v images in %d classes", len(pixels), len(scores), n.Shape(), classes)
	}
	p := n.passes.Get()
	defer n.passes.Put(p)
	for len(pixels) > 0 && ctx.Err() == nil {
		images := min(len(pixels)/size, maxBatch)
		p.forward(n, pixels[:images*size], scores)
		pixels, scores = pixels[images*size:], scores[images*classes:]
	}
	return ctx.Err()
}
