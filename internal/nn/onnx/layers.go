package onnx

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

var layerOperators = map[string]operator{
	"Conv": convolution, "MaxPool": maxPool, "AveragePool": averagePool, "Gemm": gemm,
	"MatMul": func(c call) *value { return c.matMul(c.arg(0), c.arg(1)) },
}

func convolution(c call) *value {
	x, w, groups := c.arg(0), c.arg(1), c.int("group", 1)
	require(len(w.shape) >= 3, "the weights have shape %v", w.shape)
	down, across, spatial := c.window(x, w.shape[2:])
	filters, channels := w.shape[0], w.shape[1]
	require(groups >= 1 && filters%groups == 0 && channels*groups == x.shape[1], "weights of shape %v in %d groups do not fit an input of shape %v", w.shape, groups, x.shape)
	stated := c.attributes["kernel_shape"].ints
	require(stated == nil || slices.Equal(stated, w.shape[2:]), "kernel_shape %v does not match weights of shape %v", stated, w.shape)
	inputs := []*value{x, w}
	if bias := c.optional(2); bias != nil {
		inputs = append(inputs, bias.reshaped(filters))
	}
	taps := product(w.shape[1:])
	scratch := checkedSize([]int{taps, down.out, across.out}, maxActivations)
	areaIn, areaOut, perGroup := down.in*across.in, down.out*across.out, filters/groups
	overlaps := c.overlaps(down, across)
	pointwise := down.kernel*across.kernel*down.stride*across.stride == 1 && areaIn == areaOut

	run := func(out []float32, in [][]float32, patches []float32) {
		clear(out)
		if len(in) == 3 {
			for plane := range len(out) / areaOut {
				fill(out[plane*areaOut:][:areaOut], in[2][plane%filters])
			}
		}
		for part := range x.shape[0] * groups {
			source, weights, result := in[0][part*channels*areaIn:], in[1][part%groups*perGroup*taps:], out[part*perGroup*areaOut:]
			if !pointwise {
				unfold(patches[:scratch], source, overlaps, down, across)
				source = patches
			}
			if perGroup > 1 {
				kernels.SgemmSerial(false, false, perGroup, areaOut, taps, 1, weights, taps, source, areaOut, 1, result, areaOut)
				continue
			}
			for tap, weight := range weights[:taps] {
				kernels.Axpy(weight, source[tap*areaOut:][:areaOut], result)
			}
		}
	}
	return c.schedule(slices.Concat([]int{x.shape[0], filters}, spatial), step{kernel: run, inputs: inputs, scratch: scratch})
}

func fill(values []float32, with float32) {
	for i := range values {
		values[i] = with
	}
}

// unfold writes a plane of the output's size for each tap: the input values that lie under it.
func unfold(patches, input []float32, overlaps []overlap, down, across span) {
	clear(patches)
	rowIn, rowOut := down.stride*across.in, across.out
	for ; len(patches) > 0; input = input[down.in*across.in:] {
		for _, o := range overlaps {
			out, in := patches[o.out:], input[o.in:]
			patches = patches[down.out*rowOut:]
			if across.stride == 1 && rowIn == rowOut && o.rows > 0 {
				// The rows line up, so one copy does; what it brings between them is then wiped.
				length := (o.rows-1)*rowOut + o.columns
				copy(out[:length], in)
				for column := o.columns; column < rowOut; column++ {
					for at := column; at < length; at += rowOut {
						out[at] = 0
					}
				}
				continue
			}
			for y := range o.rows {
				to, from := out[y*rowOut:][:o.columns], in[y*rowIn:]
				if across.stride == 1 {
					copy(to, from)
					continue
				}
				for i := range to {
					to[i] = from[i*across.stride]
				}
			}
		}
	}
}

// pool folds each window into start, one row and tap at a time, then lets finish amend each plane.
func (c call) pool(start float32, fold func(out, in []float32, stride int), finish func(plane []float32, down, across span)) *value {
	x := c.arg(0)
	down, across, spatial := c.window(x, c.attributes["kernel_shape"].ints)
	checkedSize([]int{down.kernel, across.kernel, down.out, across.out}, maxActivations)
	areaIn, areaOut, overlaps := down.in*across.in, down.out*across.out, c.overlaps(down, across)
	run := func(out []float32, in [][]float32, _ []float32) {
		fill(out, start)
		for plane := range len(out) / areaOut {
			result := out[plane*areaOut:][:areaOut]
			for _, o := range overlaps {
				for y := range o.rows {
					fold(result[o.out+y*across.out:][:o.columns], in[0][plane*areaIn+o.in+y*down.stride*across.in:], across.stride)
				}
			}
			finish(result, down, across)
		}
	}
	return c.schedule(slices.Concat(x.shape[:2], spatial), step{kernel: run, inputs: []*value{x}})
}

func maxPool(c call) *value {
	return c.pool(float32(math.Inf(-1)), func(out, in []float32, stride int) {
		for i, best := range out {
			out[i] = max(best, in[i*stride])
		}
	}, func([]float32, span, span) {})
}

func averagePool(c call) *value {
	withPadding := c.int("count_include_pad", 0) == 1
	counted := func(s span, i int) (taps int) {
		for k := range s.kernel {
			if at := s.source(i, k); at >= 0 && at < s.in || withPadding && at < s.in+s.after {
				taps++
			}
		}
		return taps
	}
	return c.pool(0, func(out, in []float32, stride int) {
		for i := range out {
			out[i] += in[i*stride]
		}
	}, func(plane []float32, down, across span) {
		for y := range down.out {
			rows := counted(down, y)
			for x := range across.out {
				plane[y*across.out+x] /= float32(rows * counted(across, x))
			}
		}
	})
}

func gemm(c call) *value {
	a, b := c.arg(0), c.arg(1)
	require(len(a.shape) == 2 && len(b.shape) == 2, "shapes %v and %v are not matrices", a.shape, b.shape)
	if c.int("transA", 0) != 0 {
		a = c.transpose(a, 1, 0)
	}
	if c.int("transB", 0) != 0 {
		b = c.transpose(b, 1, 0)
	}
	scaled := func(x *value, attribute string) *value {
		if factor := c.float(attribute, 1); factor != 1 {
			return c.binary(multiply, x, scalar(factor))
		}
		return x
	}
	result := scaled(c.matMul(a, b), "alpha")
	if bias := c.optional(2); bias != nil {
		return c.binary(add, result, scaled(bias, "beta"))
	}
	return result
}

func (c *compiler) matMul(a, b *value) *value {
	rankA, rankB := len(a.shape), len(b.shape)
	require(rankA >= 1 && rankB >= 2 && a.shape[rankA-1] == b.shape[rankB-2] && b.size() > 0, "shapes %v and %v cannot be multiplied", a.shape, b.shape)
	k, n := b.shape[rankB-2], b.shape[rankB-1]
	if rankB == 2 && b.slot == nil && a.slot != nil {
		c.foldable -= b.size()
		require(c.foldable >= 0, "the graph uses the same weights too many times")
		weights := kernels.Pack(false, k, n, b.data, n)
		run := func(out []float32, in [][]float32, _ []float32) {
			weights.Mul(len(out)/n, in[0], k, out, n, kernels.Fused[float32]{})
		}
		return c.schedule(append(slices.Clone(a.shape[:rankA-1]), n), step{kernel: run, inputs: []*value{a}, stacks: true})
	}
	require(rankA >= 2, "shapes %v and %v cannot be multiplied", a.shape, b.shape)
	m, batch := a.shape[rankA-2], broadcastShape(a.shape[:rankA-2], b.shape[:rankB-2])
	a, b = c.expand(a, slices.Concat(batch, []int{m, k})), c.expand(b, slices.Concat(batch, []int{k, n}))
	run := func(out []float32, in [][]float32, _ []float32) {
		for i := range product(batch) {
			kernels.SgemmSerial(false, false, m, n, k, 1, in[0][i*m*k:], k, in[1][i*k*n:], n, 0, out[i*m*n:], n)
		}
	}
	return c.schedule(slices.Concat(batch, []int{m, n}), step{kernel: run, inputs: []*value{a, b}})
}
