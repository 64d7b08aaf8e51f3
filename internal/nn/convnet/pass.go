package convnet

import (
	"context"
	"fmt"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// chunk is the number of images that go through the layers together on one thread.
const chunk = 16

// pass holds the activations of one chunk.
type pass struct {
	maps      [][]float32 // the prepared images, then each Conv's output
	winners   [][]uint8   // per Conv
	scratch   []Scratch   // per Conv
	hidden    []float32   // [images, Hidden.Out]
	gradients [2][]float32
}

// Scores writes the logits of a batch of images.
func (n *Net) Scores(ctx context.Context, pixels, scores []float32) error {
	size, classes := n.Spec.Shape.Size(), n.Spec.Classes
	if len(pixels)%size != 0 || len(scores) != len(pixels)/size*classes {
		return fmt.Errorf("%d pixels and %d scores are not a batch of %v images in %d classes", len(pixels), len(scores), n.Spec.Shape, classes)
	}
	n.inChunks(len(pixels)/size, func(p *pass, from, to int) {
		if ctx.Err() == nil {
			n.forwardToHidden(p, pixels[from*size:to*size])
			n.Output.forward(to-from, p.hidden, scores[from*classes:to*classes])
		}
	})
	return ctx.Err()
}

// InputGradient writes, for each image, the gradient of its logits summed with the given weights.
func (n *Net) InputGradient(pixels, weights, gradient []float32) {
	size, classes := n.Spec.Shape.Size(), n.Spec.Classes
	n.inChunks(len(pixels)/size, func(p *pass, from, to int) {
		n.forwardToHidden(p, pixels[from*size:to*size])
		n.backward(p, weights[from*classes:to*classes], gradient[from*size:to*size])
	})
}

func (n *Net) inChunks(images int, run func(p *pass, from, to int)) {
	kernels.Parallel((images+chunk-1)/chunk, kernels.TaskFunc(func(i int) {
		p := n.passes.Get()
		defer n.passes.Put(p)
		if p.maps == nil {
			p.maps, p.winners, p.scratch = make([][]float32, len(n.Convs)+1), make([][]uint8, len(n.Convs)), make([]Scratch, len(n.Convs))
		}
		run(p, i*chunk, min(images, (i+1)*chunk))
	}))
}

func (n *Net) forwardToHidden(p *pass, pixels []float32) {
	size := n.Spec.Shape.Size()
	images := len(pixels) / size
	p.maps[0] = kernels.Grow(p.maps[0], len(pixels))
	for i := range images {
		n.Prepare(p.maps[0][i*size:], pixels[i*size:][:size])
	}
	for l, conv := range n.Convs {
		in, out := conv.In.Size(), conv.Out().Size()
		p.maps[l+1] = kernels.Grow(p.maps[l+1], images*out)
		p.winners[l] = slices.Grow(p.winners[l][:0], images*out)[:images*out]
		for i := range images {
			conv.Forward(p.maps[l][i*in:][:in], p.maps[l+1][i*out:][:out], p.winners[l][i*out:], &p.scratch[l])
		}
	}
	p.hidden = kernels.Grow(p.hidden, images*n.Hidden.Out)
	n.Hidden.forward(images, p.maps[len(n.Convs)], p.hidden)
	for i, v := range p.hidden {
		p.hidden[i] = max(v, 0)
	}
}

func (n *Net) backward(p *pass, dLogits, dPixels []float32) {
	images := len(dLogits) / n.Spec.Classes
	next := func(size int) []float32 {
		p.gradients[0], p.gradients[1] = kernels.Grow(p.gradients[1], images*size), p.gradients[0]
		return p.gradients[0]
	}
	dHidden := next(n.Hidden.Out)
	n.Output.backward(images, dLogits, dHidden)
	for i, v := range p.hidden {
		if v == 0 {
			dHidden[i] = 0
		}
	}
	dy := next(n.Hidden.In)
	n.Hidden.backward(images, dHidden, dy)
	for l, conv := range slices.Backward(n.Convs) {
		in, out := conv.In.Size(), conv.Out().Size()
		dx := next(in)
		conv.BeginBackward(&p.scratch[l])
		for i := range images {
			conv.Backward(nil, dy[i*out:][:out], p.winners[l][i*out:], nil, dx[i*in:][:in], &p.scratch[l])
		}
		dy = dx
	}
	size, channels := n.Spec.Shape.Size(), n.Spec.Shape.Channels
	for i := range images {
		transpose(dPixels[i*size:], dy[i*size:], size/channels, channels)
	}
	for i := range dPixels {
		dPixels[i] /= n.Spec.Std
	}
}

func (d *Dense) forward(rows int, x, y []float32) {
	for row := range rows {
		copy(y[row*d.Out:], d.Bias())
	}
	kernels.SgemmSerial(false, false, rows, d.Out, d.In, 1, x, d.In, d.W, d.Out, 1, y, d.Out)
}

func (d *Dense) backward(rows int, dy, dx []float32) {
	kernels.SgemmSerial(false, true, rows, d.In, d.Out, 1, dy, d.Out, d.W, d.Out, 0, dx, d.In)
}
