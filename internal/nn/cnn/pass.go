package cnn

import "github.com/bfml/bfml/internal/nn/kernels"

const (
	// maxBatch bounds the memory of a pass, and the time between looks at the context.
	maxBatch = 120
	// taskWork is the number of multiply-adds that is worth handing to another thread.
	taskWork = 1 << 16
)

// A pass takes one batch through the network. As a kernels.Task it convolves groups of images.
type pass struct {
	net      *Net
	pixels   []float32 // [images, channels, height, width]
	features []float32 // [images, height, width, filters] after the last convolution
	hidden   []float32 // [images, hidden units]
	images   int
	group    int // images per task
}

func (p *pass) forward(n *Net, pixels, logits []float32) {
	features, units := n.hidden.weights.Dims()
	p.net, p.pixels, p.images = n, pixels, len(pixels)/n.Shape().Size()
	p.features, p.hidden = kernels.Grow(p.features, p.images*features), kernels.Grow(p.hidden, p.images*units)
	p.group = 1 + taskWork/max(n.work, 1)
	kernels.Parallel((p.images+p.group-1)/p.group, p)
	p.pixels = nil

	// Probes around one image have nearly the same zeros, so most of the weights are never read.
	kernels.MulSparse(n.hidden.weights, p.images, p.features, features, p.hidden, units,
		kernels.Fused[float32]{Bias: n.hidden.bias, Activation: kernels.ActReLU})
	n.output.weights.Mul(p.images, p.hidden, units, logits, n.Classes(), kernels.Fused[float32]{Bias: n.output.bias})
}

// Run convolves one group of images.
func (p *pass) Run(group int) {
	s := p.net.scratch.Get()
	defer p.net.scratch.Put(s)
	size, features := p.net.Shape().Size(), len(p.features)/p.images
	shared := p.images < kernels.Threads() && p.group == 1
	for i := group * p.group; i < min((group+1)*p.group, p.images); i++ {
		s.convolve(p.net, p.pixels[i*size:][:size], p.features[i*features:][:features], shared)
	}
}

// scratch is the memory for convolving one image. As a kernels.Task it runs the bands of one layer.
type scratch struct {
	inputs  []plane // per layer, with a border that stays zero
	buffers [bands]buffers

	layer   layer
	in, out plane
	shared  bool
}

// convolve runs every convolution on one image; with shared, on several threads.
func (s *scratch) convolve(n *Net, pixels, features []float32, shared bool) {
	if len(n.layers) == 0 {
		n.source.Prepare(features, pixels)
		return
	}
	if s.inputs == nil {
		for _, conv := range n.source.Convs {
			s.inputs = append(s.inputs, paddedPlane(conv))
		}
	}
	normalize(n, s.inputs[0].inside(n.source.Convs[0]), pixels)
	s.shared = shared
	for l, conv := range n.source.Convs {
		s.layer, s.in, s.out = n.layers[l], s.inputs[l], plane{features, conv.Out().Width * conv.Filters}
		if l+1 < len(n.layers) {
			s.out = s.inputs[l+1].inside(n.source.Convs[l+1])
		}
		if shared {
			kernels.Parallel(bands, s)
			continue
		}
		for band := range bands {
			s.Run(band)
		}
	}
}

// Run computes one band of the current layer's rows.
func (s *scratch) Run(band int) {
	rows, own := s.layer.rows(), &s.buffers[0]
	if s.shared {
		own = &s.buffers[band]
	}
	if from, to := (band*rows+bands-1)/bands, ((band+1)*rows+bands-1)/bands; from < to {
		s.layer.run(s.out, s.in, from, to, own)
	}
}

// normalize also puts the channels last.
func normalize(n *Net, dst plane, pixels []float32) {
	shape, mean, scale := n.Shape(), n.source.Spec.Mean, 1/n.source.Spec.Std
	for channel := range shape.Channels {
		for y := range shape.Height {
			from, to := pixels[(channel*shape.Height+y)*shape.Width:][:shape.Width], dst.data[y*dst.row+channel:]
			if shape.Channels == 1 {
				// The common case, without a bounds check per pixel.
				to = to[:len(from)]
				for x, pixel := range from {
					to[x] = (pixel - mean) * scale
				}
				continue
			}
			for x, pixel := range from {
				to[x*shape.Channels] = (pixel - mean) * scale
			}
		}
	}
}
