package onnx

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
)

var layerOperators = map[string]operator{
	"Conv": convolution, "MaxPool": maxPool, "AveragePool": averagePool, "Gemm": gemm, "Einsum": einsum, "Attention": attention,
	"MatMul": func(c call) *value { return c.MatMul(c.arg(0), c.arg(1)) },
	"Resize": resize, "Upsample": resize,
}

// slide runs a window over input 0, which it presents as [N C H W].
func (c call) slide(kernel []int, apply func(x *value, down, across span) *value) *value {
	x := c.arg(0)
	down, across, spatial := c.window(x, kernel)
	y := apply(c.Reshape(x, x.Shape[0], x.Shape[1], down.In, across.In), down, across)
	return c.Reshape(y, slices.Concat(y.Shape[:2], spatial)...)
}

func convolution(c call) *value {
	w := c.arg(1)
	require(len(w.Shape) >= 3, "the weights have shape %v", w.Shape)
	stated := c.attributes["kernel_shape"].ints
	require(stated == nil || slices.Equal(stated, w.Shape[2:]), "kernel_shape %v does not match weights of shape %v", stated, w.Shape)
	return c.slide(w.Shape[2:], func(x *value, down, across span) *value {
		y := c.Conv(x, w, c.int("group", 1), down.Span, across.Span)
		if bias := c.optional(2); bias != nil {
			return c.Map(kernels.Add, y, c.perChannel(bias, y))
		}
		return y
	})
}

func maxPool(c call) *value {
	return c.slide(c.attributes["kernel_shape"].ints, func(x *value, down, across span) *value { return c.MaxPool(x, down.Span, across.Span) })
}

func averagePool(c call) *value {
	withPadding := c.int("count_include_pad", 0) == 1
	// counts is the number of taps that each window averages, or one number if they are all the same.
	counts := func(s span) []float32 {
		c.Spend(graph.CheckedSize([]int{s.Out, s.Kernel}, graph.MaxTensor))
		taps := make([]float32, s.Out)
		for i := range taps {
			for k := range s.Kernel {
				if at := s.Source(i, k); at >= 0 && at < s.In || withPadding && at < s.In+s.after {
					taps[i]++
				}
			}
		}
		if slices.Min(taps) == slices.Max(taps) {
			return taps[:1]
		}
		return taps
	}
	return c.slide(c.attributes["kernel_shape"].ints, func(x *value, down, across span) *value {
		sums, rows, columns := c.SumPool(x, down.Span, across.Span), counts(down), counts(across)
		return c.Map(kernels.Divide, sums, c.Map(kernels.Multiply, graph.Constant(rows, len(rows), 1), graph.Constant(columns, len(columns))))
	})
}

func gemm(c call) *value {
	a, b := c.arg(0), c.arg(1)
	require(len(a.Shape) == 2 && len(b.Shape) == 2, "shapes %v and %v are not matrices", a.Shape, b.Shape)
	if c.int("transA", 0) != 0 {
		a = a.Swap(0, 1)
	}
	if c.int("transB", 0) != 0 {
		b = b.Swap(0, 1)
	}
	result := c.times(c.MatMul(a, b), c.float("alpha", 1))
	if bias := c.optional(2); bias != nil {
		return c.Map(kernels.Add, result, c.times(bias, c.float("beta", 1)))
	}
	return result
}

func attention(c call) *value {
	q, k, v := c.arg(0), c.arg(1), c.arg(2)
	require(len(q.Shape) == 4 && len(k.Shape) == 4 && c.optional(4) == nil && c.optional(6) == nil && c.int("is_causal", 0) == 0 && c.float("softcap", 0) == 0,
		"only plain attention over [batch, heads, tokens, width] is supported")
	scores := c.MatMul(c.times(q, c.float("scale", float32(1/math.Sqrt(float64(q.Shape[3]))))), k.Swap(2, 3))
	if mask := c.optional(3); mask != nil {
		if mask.Integer {
			mask = c.Keep(graph.Scalar(-infinity), c.not(mask))
		}
		scores = c.Map(kernels.Add, scores, mask)
	}
	return c.MatMul(c.Softmax(scores), v)
}
