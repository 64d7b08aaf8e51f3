package onnx

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// A quantized tensor is whole-numbered levels, times a scale. Levels are held as float32, whose products and sums
// are exact below 2²⁴. So a layer that multiplies levels, and scales afterwards, rounds as integer arithmetic does.

var quantizingOperators = map[string]operator{"QuantizeLinear": quantizeLinear, "DequantizeLinear": dequantizeLinear}

// factors are the levels, less their zero point, and the scale whose product a tensor is.
type factors struct{ levels, scale *value }

func (c *compiler) scaled(levels, scale *value) *value {
	product := c.Map(kernels.Multiply, levels, scale).AsInteger(false)
	c.factors[product] = factors{levels, scale}
	return product
}

// quantization reads the scale and the zero point, shaped to broadcast against input 0.
func (c call) quantization() (scale, zero *value) {
	require(c.int("block_size", 0) == 0, "block_size is not supported: quantize by tensor or by channel")
	alongAxis := func(v *value, otherwise float32) *value {
		if v == nil {
			return graph.Scalar(otherwise)
		} else if v.Size() == 1 {
			return c.Reshape(v)
		}
		x := c.arg(0)
		axis := x.Axis(c.int("axis", 1))
		shape := slices.Repeat([]int{1}, len(x.Shape)-axis)
		shape[0] = x.Shape[axis]
		return c.Reshape(v, shape...)
	}
	return alongAxis(c.optional(1), 1), alongAxis(c.optional(2), 0)
}

func dequantizeLinear(c call) *value {
	scale, zero := c.quantization()
	return c.scaled(c.Map(kernels.Subtract, c.arg(0), zero), scale)
}

func quantizeLinear(c call) *value {
	kind := c.int("output_dtype", 0)
	if zero := c.optional(2); zero != nil {
		kind = c.kinds[zero]
	} else if kind == 0 {
		kind = uint8Type
	}
	bounds, known := levelBounds[kind]
	require(known, "it quantizes to element type %d: want integers of 8 or 16 bits", kind)
	scale, zero := c.quantization()
	return c.quantize(c.arg(0), scale, zero, bounds)
}

var levelBounds = map[int][2]float32{uint8Type: {0, 255}, int8Type: {-128, 127}, 4: {0, 65535}, 5: {-32768, 32767}}

// quantize is x / scale, rounded, plus zero, held within bounds. The gradient passes straight through the rounding.
func (c *compiler) quantize(x, scale, zero *value, bounds [2]float32) *value {
	var ratio *value
	if f, found := c.factors[x]; found {
		x, ratio = f.levels, c.Map(kernels.Divide, f.scale, scale)
	} else {
		x, ratio = c.Map(kernels.Divide, x, scale), graph.Scalar(1)
	}
	if number, fixed := zero.Number(); fixed {
		return c.plus(c.Apply(kernels.Function{Op: kernels.Quantize, P: bounds[0] - number, Q: bounds[1] - number}, x, ratio), number).AsInteger(true)
	}
	levels := c.Map(kernels.Add, c.Apply(kernels.Function{Op: kernels.Quantize, P: -infinity, Q: infinity}, x, ratio), zero)
	return c.Apply(kernels.Function{Op: kernels.Quantize, P: bounds[0], Q: bounds[1]}, levels, graph.Scalar(1)).AsInteger(true)
}

// dynamicQuantizeLinear gives levels, a scale and a zero point that span its input and zero. The span has no gradient.
func dynamicQuantizeLinear(c call) []*value {
	x, bounds := c.arg(0), levelBounds[uint8Type]
	extreme := func(op kernels.Op) *value {
		rest := x
		if len(x.Shape) > 1 { // across rows first, which is vector code in any layout
			rest = c.Reduce(op, x, x.Axes(-2))
		}
		rest = c.Map(op, c.Reshape(c.Reduce(op, rest, axesFrom(x, 0))), graph.Scalar(0))
		return c.Stepped(func(extreme, _ float64) float64 { return extreme }, rest)
	}
	low, high := extreme(kernels.Smaller), extreme(kernels.Larger)
	width := c.Map(kernels.Subtract, high, low)
	scale := c.Map(kernels.Add, c.Map(kernels.Divide, width, graph.Scalar(bounds[1])), c.not(width)) // 1 for a tensor of zeros
	zero := c.quantize(c.times(low, -1), scale, graph.Scalar(0), bounds)
	all := []*value{c.quantize(x, scale, zero, bounds), scale, zero}
	return all[:min(len(all), len(c.outputs))]
}

// linear is product(x, w) plus a bias, which may be nil. Where it can, it works on levels. perFilter shapes
// a vector with a number for each of w's filters, which lie along the given axis, to broadcast against the product.
func (c *compiler) linear(x, w, bias *value, axis int, product func(x, w *value) *value, perFilter func(*value) *value) *value {
	var y *value
	fx, fw := c.factors[x], c.factors[w]
	// A scale for each filter has its one long axis first.
	if fx.scale != nil && fw.scale != nil && len(fx.scale.Shape) == 0 && (len(fw.scale.Shape) == 0 || len(fw.scale.Shape) == len(w.Shape)-axis) {
		sums, scale := product(fx.levels, fw.levels), c.Map(kernels.Multiply, fx.scale, fw.scale)
		if fb, found := c.factors[bias]; found && c.areEqual(fb.scale, scale) {
			sums, bias = c.Map(kernels.Add, sums, perFilter(fb.levels)), nil
		}
		if len(scale.Shape) > 0 {
			scale = perFilter(c.Reshape(scale, scale.Size()))
		}
		y = c.scaled(sums, scale)
	} else {
		y = product(x, w)
	}
	if bias != nil {
		return c.Map(kernels.Add, y, perFilter(bias))
	}
	return y
}

func (c *compiler) areEqual(a, b *value) bool {
	return a.IsConstant() && b.IsConstant() && slices.Equal(c.Data(a), c.Data(b))
}
