package graph

func (k *convolution) backward(b *Builder, _ *step, _ int, g *Value) *Value {
	weights, spans := k.unpacked(b).Swap(2, 3), k.spans
	switch {
	case k.groups == 1 && k.in <= fewChannels && spans[0].Dilation*spans[1].Dilation == 1 && k.taps > 1 && max(spans[0].Stride, spans[1].Stride) <= 32:
		return b.backToImage(g, weights, spans)
	case spans[0].Stride > 1 || spans[1].Stride > 1:
		return b.convolve(g, weights, spans, true)
	}
	// At a stride of 1 it is a plain convolution with the kernel turned round, which Winograd's method can take.
	for i, s := range spans {
		spans[i].In, spans[i].Out, spans[i].Before = s.Out, s.In, s.Source(0, s.Kernel-1)
	}
	return b.convolve(g, weights.Slice(1, k.taps-1, k.taps, -1), spans, false)
}

// backToImage is the backward pass into a few channels, which would leave most of a vector idle.
// It takes the pixels of a block as the channels of a plain convolution, and then sorts them out.
func (b *Builder) backToImage(g, weights *Value, spans [2]Span) *Value {
	filters, channels := weights.Shape[2], weights.Shape[3]
	weights = b.Reshape(weights, spans[0].Kernel, spans[1].Kernel, filters, channels)
	var blocks [2]Span
	var sides [2]int
	for axis, s := range spans {
		outputs := 1 // of the forward pass, from one block to the next
		if s.Stride <= 2 {
			outputs = 2
		}
		side := outputs * s.Stride
		first, last := ceilDiv(s.Before-s.Kernel+1, s.Stride), floorDiv(s.Before+side-1, s.Stride)
		sides[axis], blocks[axis] = side, Span{In: s.Out, Out: ceilDiv(s.In, side), Kernel: last - first + 1, Stride: outputs, Dilation: 1, Before: -first}
		var taps []int // for each output near a block and each pixel of that; s.Kernel stands for zero
		for output := first; output <= last; output++ {
			for pixel := range side {
				tap := pixel - s.Source(output, 0)
				if tap < 0 || tap > s.Kernel {
					tap = s.Kernel
				}
				taps = append(taps, tap)
			}
		}
		weights = b.Pick(b.Pad(weights, axis, 0, 1, 0), axis, taps)
	}
	weights = b.Reshape(weights, blocks[0].Kernel, sides[0], blocks[1].Kernel, sides[1], filters, channels).Transpose(0, 2, 4, 5, 1, 3)
	y := b.convolve(g, b.Reshape(weights, 1, blocks[0].Kernel*blocks[1].Kernel, filters, channels*sides[0]*sides[1]), blocks, false)
	y = b.Reshape(y, y.Shape[0], channels, sides[0], sides[1], y.Shape[2], y.Shape[3]).Transpose(0, 1, 4, 2, 5, 3)
	y = b.Reshape(y, y.Shape[0], channels, y.Shape[2]*sides[0], y.Shape[4]*sides[1])
	return y.Slice(2, 0, spans[0].In, 1).Slice(3, 0, spans[1].In, 1)
}
