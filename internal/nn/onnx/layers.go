package onnx

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
)

var layerOperators = map[string]operator{
	"Conv": convolution, "MaxPool": maxPool, "AveragePool": averagePool, "Gemm": gemm, "Einsum": einsum, "Attention": attention,
	"MatMul": matMul, "Resize": resize, "Upsample": resize,
}

// slide runs a window over x, which it presents as [N C H W].
func (c call) slide(x *value, kernel []int, apply func(x *value, down, across span) *value) *value {
	down, across, spatial := c.window(x, kernel)
	y := apply(c.Reshape(x, x.Shape[0], x.Shape[1], down.In, across.In), down, across)
	return c.Reshape(y, slices.Concat(y.Shape[:2], spatial)...)
}

func convolution(c call) *value {
	w := c.arg(1)
	require(len(w.Shape) >= 3, "the weights have shape %v", w.Shape)
	stated := c.attributes["kernel_shape"].ints
	require(stated == nil || slices.Equal(stated, w.Shape[2:]), "kernel_shape %v does not match weights of shape %v", stated, w.Shape)
	convolve := func(x, w *value) *value {
		return c.slide(x, w.Shape[2:], func(x *value, down, across span) *value {
			return c.Conv(x, w, c.int("group", 1), down.Span, across.Span)
		})
	}
	return c.linear(c.arg(0), w, c.optional(2), 0, convolve, func(vector *value) *value { return c.perChannel(vector, w.Swap(0, 1)) })
}

func maxPool(c call) *value {
	return c.slide(c.arg(0), c.attributes["kernel_shape"].ints, func(x *value, down, across span) *value { return c.MaxPool(x, down.Span, across.Span) })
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
	return c.slide(c.arg(0), c.attributes["kernel_shape"].ints, func(x *value, down, across span) *value {
		sums, rows, columns := c.SumPool(x, down.Span, across.Span), counts(down), counts(across)
		return c.Map(kernels.Divide, sums, c.Map(kernels.Multiply, graph.Constant(rows, len(rows), 1), graph.Constant(columns, len(columns))))
	})
}

func asItIs(x *value) *value { return x }

func matMul(c call) *value {
	return c.linear(c.arg(0), c.arg(1), nil, max(len(c.arg(1).Shape)-1, 1), c.MatMul, asItIs)
}

func gemm(c call) *value {
	a, b, bias, alpha, beta := c.arg(0), c.arg(1), c.optional(2), c.float("alpha", 1), c.float("beta", 1)
	require(len(a.Shape) >= 1 && len(b.Shape) == 2, "shapes %v and %v are not rows and a matrix", a.Shape, b.Shape)
	filters := 1
	if c.int("transB", 0) != 0 {
		filters = 0
	}
	if beta == 0 {
		bias = nil
	} else if bias != nil && beta != 1 {
		bias = c.times(bias, beta)
	}
	return c.linear(a, b, bias, filters, func(a, b *value) *value {
		if c.int("transA", 0) != 0 && len(a.Shape) > 1 {
			a = a.Swap(-2, -1)
		}
		return c.times(c.MatMul(a, b.Swap(filters, 1)), alpha)
	}, asItIs)
}

// mask is a matrix of 0 where an entry is open, and of −∞ elsewhere.
func (c *compiler) mask(rows, columns int, isOpen func(row, column int) bool) *value {
	c.Spend(graph.CheckedSize([]int{rows, columns}, graph.MaxTensor))
	data := make([]float32, rows*columns)
	for i := range data {
		if !isOpen(i/columns, i%columns) {
			data[i] = -infinity
		}
	}
	return graph.Constant(data, rows, columns)
}

func attention(c call) *value {
	q, k, v := c.arg(0), c.arg(1), c.arg(2)
	require(len(q.Shape) == 4 && len(k.Shape) == 4 && len(v.Shape) == 4, "only attention over [batch, heads, tokens, width] is supported")
	require(c.optional(4) == nil && c.optional(6) == nil && c.float("softcap", 0) == 0, "past_key, nonpad_kv_seqlen and softcap are not supported")
	if heads, shared := q.Shape[1], k.Shape[1]; shared > 1 && shared != heads {
		require(heads%shared == 0 && v.Shape[1] == shared, "%d heads cannot share %d of keys and %d of values", heads, shared, v.Shape[1])
		group := c.listing(heads, func(head int) int { return head / (heads / shared) })
		k, v = c.Pick(k, 1, group), c.Pick(v, 1, group)
	}
	scores := c.MatMul(c.times(q, c.float("scale", float32(1/math.Sqrt(float64(q.Shape[3]))))), k.Swap(2, 3))
	mask := c.attentionMask(q.Shape[2], k.Shape[2])
	if mask == nil {
		return c.MatMul(c.Softmax(scores), v)
	}
	// A query that may see nothing gives zeros.
	sees := c.not(c.Map(kernels.Equal, c.Reduce(kernels.Larger, mask, mask.Axes(-1)), graph.Scalar(-infinity)))
	return c.Map(kernels.Multiply, c.MatMul(c.Softmax(c.Map(kernels.Add, scores, c.Keep(mask, sees))), v), sees)
}

// attentionMask is what the given mask, the window and causality add to the scores, or nil.
func (c call) attentionMask(queries, keys int) *value {
	mask, left, right := c.optional(3), c.int("left_window_size", -1), c.int("right_window_size", -1)
	if c.int("is_causal", 0) != 0 {
		right = 0
	}
	if mask != nil && mask.Integer {
		mask = c.Keep(graph.Scalar(-infinity), c.not(mask))
	}
	if left < 0 && right < 0 {
		return mask
	}
	window := c.mask(queries, keys, func(query, key int) bool { return (left < 0 || query-key <= left) && (right < 0 || key-query <= right) })
	if mask == nil {
		return window
	}
	return c.Map(kernels.Add, mask, window)
}
