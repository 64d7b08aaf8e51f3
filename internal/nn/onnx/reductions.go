package onnx

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
)

var reducingOperators = map[string]operator{
	"ReduceSum": reducing(with(kernels.Add)), "ReduceProd": reducing(with(kernels.Multiply)),
	"ReduceMax": reducing(with(kernels.Larger)), "ReduceMin": reducing(with(kernels.Smaller)),
	"ReduceMean": reducing((*compiler).Mean), "ReduceSumSquare": reducing((*compiler).sumOfSquares),
	"ReduceL1":          reducing(func(c *compiler, x *value, axes []bool) *value { return c.Reduce(kernels.Add, c.abs(x), axes) }),
	"ReduceL2":          reducing(func(c *compiler, x *value, axes []bool) *value { return c.Sqrt(c.sumOfSquares(x, axes)) }),
	"GlobalAveragePool": func(c call) *value { return c.Mean(c.arg(0), axesFrom(c.arg(0), 2)) },
	"GlobalMaxPool":     func(c call) *value { return c.Reduce(kernels.Larger, c.arg(0), axesFrom(c.arg(0), 2)) },
	"LogSoftmax":        logSoftmax,
	"Softmax":           softmax,
	logOddsOp:           logOdds,

	"BatchNormalization":    batchNormalization,
	"InstanceNormalization": instanceNormalization,
	"LayerNormalization":    layerNormalization,
	"LRN":                   localResponseNormalization,
}

// axesFrom marks the axes of x from first on.
func axesFrom(x *value, first int) []bool {
	set := make([]bool, len(x.Shape))
	for axis := first; axis < len(set); axis++ {
		set[axis] = true
	}
	return set
}

// A reduction folds the marked axes down to length 1.
type reduction func(*compiler, *value, []bool) *value

func with(op kernels.Op) reduction {
	return func(c *compiler, x *value, axes []bool) *value { return c.Reduce(op, x, axes) }
}

func (c *compiler) sumOfSquares(x *value, axes []bool) *value {
	return c.Reduce(kernels.Add, c.Map(kernels.Multiply, x, x), axes)
}

func reducing(reduce reduction) operator {
	return func(c call) *value {
		x, axes := c.arg(0), c.listFrom("axes", 1)
		set := x.Axes(axes...)
		if len(axes) == 0 && c.int("noop_with_empty_axes", 0) == 0 {
			set = axesFrom(x, 0)
		}
		result := reduce(c.compiler, x, set)
		if c.int("keepdims", 1) == 0 {
			return c.withoutAxes(result, set)
		}
		return result
	}
}

// alongRows applies f to x with all its axes from first on as one.
func (c *compiler) alongRows(x *value, first int, f func(*value) *value) *value {
	return c.Reshape(f(c.Reshape(x, append(slices.Clone(x.Shape[:first]), graph.Product(x.Shape[first:]))...)), x.Shape...)
}

// alongClasses applies f to input 0 with a softmax's axes as the last.
func (c call) alongClasses(f func(*value) *value) *value {
	x := c.arg(0)
	if c.opset < 13 {
		return c.alongRows(x, x.Axis(c.int("axis", 1)), f)
	}
	return f(x.Swap(c.int("axis", -1), -1)).Swap(c.int("axis", -1), -1)
}

func softmax(c call) *value { return c.alongClasses(c.Softmax) }

func logSoftmax(c call) *value {
	return c.alongClasses(func(x *value) *value {
		largest, rest := c.logSumExp(x)
		return c.Map(kernels.Subtract, c.Map(kernels.Subtract, x, largest), rest)
	})
}

// logSumExp of each row is the sum of the two results.
func (c *compiler) logSumExp(x *value) (largest, rest *value) {
	largest = c.Reduce(kernels.Larger, x, x.Axes(-1))
	total := c.Reduce(kernels.Add, c.Map(kernels.Exponential, c.Map(kernels.Subtract, x, largest)), x.Axes(-1))
	return largest, c.Smooth(ofOne(math.Log), total)
}

// perChannel shapes a vector to broadcast along axis 1 of x.
func (c *compiler) perChannel(vector, x *value) *value {
	channels := x.Shape[x.Axis(1)]
	shape := slices.Repeat([]int{1}, len(x.Shape)-1)
	shape[0] = channels
	return c.Reshape(vector, shape...)
}

func (c *compiler) scaleChannels(x, gain, offset *value) *value {
	return c.Map(kernels.Add, c.Map(kernels.Multiply, x, c.perChannel(gain, x)), c.perChannel(offset, x))
}

func (c call) epsilon() float32 { return c.float("epsilon", 1e-5) }

func batchNormalization(c call) *value {
	require(c.int("training_mode", 0) == 0 && len(c.outputs) == 1, "it is in training mode: export the model for inference")
	require(c.int("spatial", 1) == 1, "spatial must be 1")
	gain := c.Map(kernels.Divide, c.arg(1), c.Sqrt(c.plus(c.arg(4), c.epsilon())))
	return c.scaleChannels(c.arg(0), gain, c.Map(kernels.Subtract, c.arg(2), c.Map(kernels.Multiply, c.arg(3), gain)))
}

func instanceNormalization(c call) *value {
	standard, _ := c.Standardize(c.arg(0), axesFrom(c.arg(0), 2), c.epsilon())
	return c.scaleChannels(standard, c.arg(1), c.arg(2))
}

func layerNormalization(c call) *value {
	x, gain, bias := c.arg(0), c.arg(1), c.optional(2)
	first := x.Axis(c.int("axis", -1))
	if bias == nil {
		bias = graph.Scalar(0)
	}
	row := x.Shape[first:]
	if gain.IsConstant() && bias.IsConstant() && max(len(gain.Shape), len(bias.Shape)) <= len(row) {
		return c.alongRows(x, first, func(x *value) *value {
			return c.LayerNorm(x, c.Data(gain.Expand(row)), c.Data(bias.Expand(row)), c.epsilon())
		})
	}
	standard, _ := c.Standardize(x, axesFrom(x, first), c.epsilon())
	return c.Map(kernels.Add, c.Map(kernels.Multiply, standard, gain), bias)
}

func localResponseNormalization(c call) *value {
	x, size := c.arg(0), c.int("size", 0)
	require(size >= 1 && size <= 64, "the size %d is not from 1 to 64", size)
	squares, sum := c.Pad(c.Map(kernels.Multiply, x, x), x.Axis(1), (size-1)/2, size/2, 0), graph.Scalar(0)
	for i := range size {
		sum = c.Map(kernels.Add, squares.Slice(1, i, x.Shape[1], 1), sum)
	}
	base := c.plus(c.times(sum, c.float("alpha", 1e-4)/float32(size)), c.float("bias", 1))
	return c.Map(kernels.Divide, x, c.Smooth(math.Pow, base, graph.Scalar(c.float("beta", 0.75))))
}
