package onnx

import "slices"

// span is how a convolution or a pool slides along one axis.
type span struct {
	in, out, kernel, stride, dilation, before, after int
}

// source is the input position under tap k of the window at position i.
func (s span) source(i, k int) int { return i*s.stride + k*s.dilation - s.before }

// inside is the range of output positions at which tap k lies on the input.
func (s span) inside(k int) (from, to int) {
	first := s.source(0, k)
	from = min(max(0, (s.stride-1-first)/s.stride), s.out)
	return from, max(from, min(s.out, (s.in-first+s.stride-1)/s.stride))
}

// window reads the sliding attributes for an input [N, C, H, W] or [N, C, W]. It returns the
// spatial part of the output's shape too.
func (c call) window(x *value, kernel []int) (down, across span, spatial []int) {
	rank := len(x.shape) - 2
	require((rank == 1 || rank == 2) && len(kernel) == rank, "a window of %v over shape %v is not supported", kernel, x.shape)
	list := func(name string, length, least int) []int {
		values := c.attributes[name].ints
		if len(values) == 0 {
			return slices.Repeat([]int{least}, length)
		}
		require(len(values) == length && slices.Min(values) >= least, "the %s %v make no sense", name, values)
		return values
	}
	strides, dilations, pads := list("strides", rank, 1), list("dilations", rank, 1), list("pads", 2*rank, 0)
	spans := []span{{in: 1, out: 1, kernel: 1, stride: 1, dilation: 1}}
	for i := range rank {
		s := span{in: x.shape[2+i], kernel: kernel[i], stride: strides[i], dilation: dilations[i], before: pads[i], after: pads[rank+i]}
		reach := (s.kernel-1)*s.dilation + 1
		switch mode := c.attributes["auto_pad"].text; mode {
		case "", "NOTSET", "VALID":
		case "SAME_UPPER", "SAME_LOWER":
			total := max(0, (s.in-1)/s.stride*s.stride+reach-s.in)
			if s.before, s.after = total/2, total-total/2; mode == "SAME_LOWER" {
				s.before, s.after = s.after, s.before
			}
		default:
			refuse("auto_pad %.20q is not supported", mode)
		}
		room := s.in + s.before + s.after - reach
		require(s.kernel >= 1 && room >= 0 && reach <= 1<<16, "a window of %v does not fit shape %v", kernel, x.shape)
		s.out = room/s.stride + 1
		// With ceil_mode a last, partial window counts, unless it would start in the padding.
		if c.int("ceil_mode", 0) == 1 && room%s.stride != 0 && s.source(s.out, 0) < s.in {
			s.out++
		}
		spans, spatial = append(spans, s), append(spatial, s.out)
	}
	return spans[rank-1], spans[rank], spatial
}

// overlap is the rectangle of an output plane over which one tap of the window lies on the input.
type overlap struct {
	rows, columns int
	out, in       int // where it starts in the two planes
}

// overlaps returns that rectangle for each tap, row by row.
func (c *compiler) overlaps(down, across span) []overlap {
	c.foldable -= 8 * down.kernel * across.kernel
	require(c.foldable >= 0, "a window of %d by %d is too large", down.kernel, across.kernel)
	all := make([]overlap, down.kernel*across.kernel)
	for tap := range all {
		ky, kx := tap/across.kernel, tap%across.kernel
		top, bottom := down.inside(ky)
		left, right := across.inside(kx)
		if top < bottom && left < right {
			all[tap] = overlap{bottom - top, right - left, top*across.out + left, down.source(top, ky)*across.in + across.source(left, kx)}
		}
	}
	return all
}
