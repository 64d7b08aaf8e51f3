package onnx

import (
	"math"
	"slices"
)

var reducingOperators = map[string]operator{
	"ReduceMean": reducing((*compiler).mean), "ReduceSum": reducing((*compiler).sum),
	"ReduceMax": reducing((*compiler).maximum), "ReduceProd": reducing((*compiler).product),
	"GlobalAveragePool": func(c call) *value { return c.mean(c.arg(0), axesFrom(c.arg(0), 2)) },
	"GlobalMaxPool":     func(c call) *value { return c.maximum(c.arg(0), axesFrom(c.arg(0), 2)) },
	"LogSoftmax":        logSoftmax,
	"Softmax":           func(c call) *value { return c.unary(logSoftmax(c), each(math.Exp)) },

	"BatchNormalization":    batchNormalization,
	"InstanceNormalization": instanceNormalization,
	"LayerNormalization":    layerNormalization,
}

// axesFrom marks the axes of x from first on.
func axesFrom(x *value, first int) []bool {
	set := make([]bool, len(x.shape))
	for axis := first; axis < len(set); axis++ {
		set[axis] = true
	}
	return set
}

// reduce folds the marked axes of x down to length 1.
func (c *compiler) reduce(x *value, axes []bool, start float32, fold func(a, b float32) float32) *value {
	shape := slices.Clone(x.shape)
	for axis, reduced := range axes {
		if reduced {
			shape[axis] = 1
		}
	}
	strides := broadcastStrides(shape, len(shape))
	w := newWalk(x.shape, strides, strides)
	return c.emit(shape, func(out []float32, in [][]float32, _ []float32) {
		for i := range out {
			out[i] = start
		}
		w.rows(func(at, to, _ int) {
			for i, v := range in[0][at:][:w.length] {
				out[to+i*w.stepA] = fold(out[to+i*w.stepA], v)
			}
		})
	}, x)
}

func (c *compiler) sum(x *value, axes []bool) *value {
	return c.reduce(x, axes, 0, func(a, b float32) float32 { return a + b })
}

func (c *compiler) product(x *value, axes []bool) *value {
	return c.reduce(x, axes, 1, func(a, b float32) float32 { return a * b })
}

func (c *compiler) maximum(x *value, axes []bool) *value {
	return c.reduce(x, axes, float32(math.Inf(-1)), func(a, b float32) float32 { return max(a, b) })
}

func (c *compiler) mean(x *value, axes []bool) *value {
	total := c.sum(x, axes)
	return c.binary(divide, total, scalar(float32(x.size())/float32(total.size())))
}

func reducing(reduce func(*compiler, *value, []bool) *value) operator {
	return func(c call) *value {
		x, axes := c.arg(0), c.intsFrom("axes", 1)
		set := x.axisSet(axes)
		if len(axes) == 0 && c.int("noop_with_empty_axes", 0) == 0 {
			set = axesFrom(x, 0)
		}
		result := reduce(c.compiler, x, set)
		if c.int("keepdims", 1) == 0 {
			return result.withoutAxes(set)
		}
		return result
	}
}

func logSoftmax(c call) *value {
	x := c.arg(0)
	var axes []bool
	if c.opset >= 13 {
		axes = x.axisSet([]int{c.int("axis", -1)})
	} else {
		axes = axesFrom(x, x.axis(c.int("axis", 1)))
	}
	shifted := c.binary(subtract, x, c.maximum(x, axes))
	return c.binary(subtract, shifted, c.unary(c.sum(c.unary(shifted, each(math.Exp)), axes), each(math.Log)))
}

// perChannel shapes a vector to broadcast along axis 1 of x.
func perChannel(vector, x *value) *value {
	channels := x.shape[x.axis(1)]
	shape := slices.Repeat([]int{1}, len(x.shape)-1)
	shape[0] = channels
	return vector.reshaped(shape...)
}

func (c call) deviation(variance *value) *value {
	return c.unary(c.binary(add, variance, scalar(c.float("epsilon", 1e-5))), each(math.Sqrt))
}

func batchNormalization(c call) *value {
	require(c.int("training_mode", 0) == 0 && len(c.outputs) == 1, "it is in training mode: export the model for inference")
	x := c.arg(0)
	gain := c.binary(divide, c.arg(1), c.deviation(c.arg(4)))
	offset := c.binary(subtract, c.arg(2), c.binary(multiply, c.arg(3), gain))
	return c.binary(add, c.binary(multiply, x, perChannel(gain, x)), perChannel(offset, x))
}

func (c call) standardize(x *value, firstAxis int) *value {
	axes := axesFrom(x, firstAxis)
	centred := c.binary(subtract, x, c.mean(x, axes))
	return c.binary(divide, centred, c.deviation(c.mean(c.binary(multiply, centred, centred), axes)))
}

func instanceNormalization(c call) *value {
	x := c.arg(0)
	return c.binary(add, c.binary(multiply, c.standardize(x, 2), perChannel(c.arg(1), x)), perChannel(c.arg(2), x))
}

func layerNormalization(c call) *value {
	x := c.arg(0)
	scaled := c.binary(multiply, c.standardize(x, x.axis(c.int("axis", -1))), c.arg(1))
	if bias := c.optional(2); bias != nil {
		return c.binary(add, scaled, bias)
	}
	return scaled
}
