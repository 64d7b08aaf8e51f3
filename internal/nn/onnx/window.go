package onnx

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
)

// maxWindow bounds the reach of a window, its strides and its padding.
const maxWindow = 1 << 16

type span struct {
	graph.Span
	after int // the padding past the last input
}

// window reads the sliding attributes for an input [N, C, H, W] or [N, C, W]. It returns the
// spatial part of the output's shape too.
func (c call) window(x *value, kernel []int) (down, across span, spatial []int) {
	rank := len(x.Shape) - 2
	require((rank == 1 || rank == 2) && len(kernel) == rank, "a window of %v over shape %v is not supported", kernel, x.Shape)
	list := func(name string, length, least int) []int {
		values := c.attributes[name].ints
		if len(values) == 0 {
			return slices.Repeat([]int{least}, length)
		}
		require(len(values) == length && slices.Min(values) >= least && slices.Max(values) <= maxWindow, "the %s %v make no sense", name, values)
		return values
	}
	strides, dilations, pads := list("strides", rank, 1), list("dilations", rank, 1), list("pads", 2*rank, 0)
	spans := []span{{Span: graph.Pointwise(1)}}
	for i := range rank {
		s := span{graph.Span{In: x.Shape[2+i], Kernel: kernel[i], Stride: strides[i], Dilation: dilations[i], Before: pads[i]}, pads[rank+i]}
		reach := (s.Kernel-1)*s.Dilation + 1
		switch mode := c.attributes["auto_pad"].text; mode {
		case "", "NOTSET", "VALID":
		case "SAME_UPPER", "SAME_LOWER":
			total := max(0, (s.In-1)/s.Stride*s.Stride+reach-s.In)
			if s.Before, s.after = total/2, total-total/2; mode == "SAME_LOWER" {
				s.Before, s.after = s.after, s.Before
			}
		default:
			refuse("auto_pad %.20q is not supported", mode)
		}
		room := s.In + s.Before + s.after - reach
		require(s.Kernel >= 1 && room >= 0 && reach <= maxWindow, "a window of %v does not fit shape %v", kernel, x.Shape)
		s.Out = room/s.Stride + 1
		// With ceil_mode a last, partial window counts, unless it would start in the padding.
		if c.int("ceil_mode", 0) == 1 && room%s.Stride != 0 && s.Source(s.Out, 0) < s.In {
			s.Out++
		}
		spans, spatial = append(spans, s), append(spatial, s.Out)
	}
	return spans[rank-1], spans[rank], spatial
}
