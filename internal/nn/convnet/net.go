// Package convnet is the family of small CNNs that bfml trains: blocks of convolution, ReLU and
// 2x2 max-pooling, then a hidden layer and a layer of logits. It has their forward and backward
// passes and their file format. Inside, images are ordered by row, column and channel.
package convnet

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
)

// The normalization of the paper's models, and of any file that states none.
const (
	MNISTMean = 0.1307
	MNISTStd  = 0.3081
)

// MaxParameters limits a network to 1 GiB of weights.
const MaxParameters = 1 << 28

// Spec is an architecture. A lone convolution has no padding; several keep the image's size.
type Spec struct {
	Shape           raster.ImageShape
	Blocks          []Block
	Hidden, Classes int
	Mean, Std       float32 // the network sees (pixel - Mean) / Std
}

// Block sizes one convolution: its number of filters, and their odd side.
type Block struct{ Filters, Kernel int }

// HF is the paper's high-fidelity architecture.
func HF(shape raster.ImageShape, classes int) Spec {
	return Spec{shape, []Block{{32, 5}, {64, 5}}, 1024, classes, MNISTMean, MNISTStd}
}

// LF is the paper's low-fidelity architecture.
func LF(shape raster.ImageShape, classes int) Spec {
	return Spec{shape, []Block{{2, 3}}, 16, classes, MNISTMean, MNISTStd}
}

// Net is a network with weights. It is a models.Surrogate, safe for concurrent use while
// nothing trains it.
type Net struct {
	Spec           Spec
	Convs          []*Conv
	Hidden, Output *Dense
	passes         kernels.FreeList[pass]
}

// Dense is a fully connected layer.
type Dense struct {
	In, Out int
	W       []float32 // In rows of Out weights, then a row of biases
}

// Weights returns the In×Out matrix.
func (d *Dense) Weights() []float32 { return d.W[:d.In*d.Out] }

// Bias returns the Out biases.
func (d *Dense) Bias() []float32 { return d.W[d.In*d.Out:] }

// New returns a network with seeded random weights.
func New(spec Spec, seed uint64) (*Net, error) {
	net, err := layOut(spec)
	if err != nil {
		return nil, err
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	random := func(in, out int) []float32 {
		w := kernels.Aligned[float32]((in + 1) * out)
		limit := math.Sqrt(3 / float64(in))
		for i := range in * out {
			w[i] = float32(limit * (2*rng.Float64() - 1))
		}
		return w
	}
	for _, conv := range net.Convs {
		conv.W = random(conv.taps(), conv.Filters)
	}
	for _, dense := range []*Dense{net.Hidden, net.Output} {
		dense.W = random(dense.In, dense.Out)
	}
	return net, nil
}

// Check reports why spec cannot be built, if it cannot.
func (s Spec) Check() error {
	_, err := layOut(s)
	return err
}

// layOut sizes the layers, without weights.
func layOut(spec Spec) (*Net, error) {
	const maxSide, maxWidth = 1 << 16, 1 << 20
	shape := spec.Shape
	if min(shape.Channels, shape.Height, shape.Width, spec.Hidden) < 1 || max(shape.Channels, shape.Height, shape.Width) > maxSide ||
		max(spec.Hidden, spec.Classes) > maxWidth || !(spec.Std > 0) || spec.Mean-spec.Mean != 0 {
		return nil, fmt.Errorf("a network for %v images, of mean %g and deviation %g, with %d hidden units makes no sense", shape, spec.Mean, spec.Std, spec.Hidden)
	}
	if spec.Classes < 2 {
		return nil, fmt.Errorf("a classifier needs at least 2 classes, not %d", spec.Classes)
	}
	net := &Net{Spec: spec}
	for _, block := range spec.Blocks {
		conv := &Conv{In: shape, Block: block}
		if len(spec.Blocks) > 1 {
			conv.Pad = block.Kernel / 2
		}
		if block.Filters < 1 || block.Filters > maxSide || block.Kernel%2 != 1 || block.Kernel > 31 {
			return nil, fmt.Errorf("%d filters of side %d make no sense", block.Filters, block.Kernel)
		}
		if shape = conv.Out(); min(shape.Height, shape.Width) < 1 {
			return nil, fmt.Errorf("%v images are too small for this network's convolutions", spec.Shape)
		}
		net.Convs = append(net.Convs, conv)
	}
	net.Hidden, net.Output = &Dense{In: shape.Size(), Out: spec.Hidden}, &Dense{In: spec.Hidden, Out: spec.Classes}
	if shape.Size() > MaxParameters || net.Parameters() > MaxParameters {
		return nil, fmt.Errorf("a network for %v images would have more than %d parameters: use smaller images", spec.Shape, MaxParameters)
	}
	return net, nil
}

// Parameters counts weights and biases.
func (n *Net) Parameters() int {
	count := (n.Hidden.In+1)*n.Hidden.Out + (n.Output.In+1)*n.Output.Out
	for _, conv := range n.Convs {
		count += (conv.taps() + 1) * conv.Filters
	}
	return count
}

// Shape is the shape of one input image.
func (n *Net) Shape() raster.ImageShape { return n.Spec.Shape }

// Classes is the number of logits.
func (n *Net) Classes() int { return n.Spec.Classes }

// Prepare normalizes one image and puts its channels last, as the first layer wants it.
func (n *Net) Prepare(dst, pixels []float32) {
	channels := n.Spec.Shape.Channels
	area, mean, scale := len(pixels)/channels, n.Spec.Mean, 1/n.Spec.Std
	for channel := range channels {
		for i, pixel := range pixels[channel*area:][:area] {
			dst[i*channels+channel] = (pixel - mean) * scale
		}
	}
}
