package onnx

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
)

var shapeOperators = map[string]operator{
	"Identity": func(c call) *value { return c.arg(0) }, "Dropout": dropout,
	"Constant": constant, "ConstantOfShape": constantOfShape, "Range": sequence, "Shape": shapeOf,
	"Reshape": reshape, "Flatten": flatten, "Squeeze": squeeze, "Unsqueeze": unsqueeze, "Transpose": transposition,
	"Size":   func(c call) *value { return c.Reshape(intVector([]int{c.arg(0).Size()})) },
	"Expand": func(c call) *value { return c.arg(0).Expand(c.list(c.arg(1))) },
}

func dropout(c call) *value {
	require(c.numberFrom("", 2, 0) == 0, "it is in training mode: export the model for inference")
	return c.arg(0)
}

func constant(c call) *value {
	for _, name := range []string{"value_int", "value_ints", "value_float", "value_floats"} {
		a, found := c.attributes[name]
		if !found {
			continue
		}
		require(len(a.ints)+len(a.floats) <= maxListLength, "%s has more than %d values", name, maxListLength)
		switch name {
		case "value_int":
			return c.Reshape(intVector([]int{c.int(name, 0)}))
		case "value_ints":
			return intVector(a.ints)
		case "value_float":
			return graph.Scalar(c.float(name, 0))
		}
		return graph.Constant(a.floats, len(a.floats))
	}
	return c.decodeTensor(c.attributes["value"].tensor)
}

func constantOfShape(c call) *value {
	fill := graph.Scalar(0)
	if stored := c.attributes["value"].tensor; stored != nil {
		fill = c.Reshape(c.decodeTensor(stored))
	}
	return fill.Expand(c.list(c.arg(0)))
}

func sequence(c call) *value {
	start, limit, step := c.numberFrom("", 0, 0), c.numberFrom("", 1, 0), c.numberFrom("", 2, 0)
	require(step != 0, "the step is zero")
	count := max(clampIndex(math.Ceil(float64(limit-start)/float64(step))), 0)
	c.Spend(count)
	data := make([]float32, count)
	for i := range data {
		data[i] = start + float32(i)*step
	}
	return graph.Constant(data, count).AsInteger(c.arg(0).Integer)
}

func shapeOf(c call) *value {
	shape := c.arg(0).Shape
	start, end := sliceBound(c.int("start", 0), len(shape), 0, len(shape)), sliceBound(c.int("end", len(shape)), len(shape), 0, len(shape))
	return intVector(shape[start:max(start, end)])
}

func reshape(c call) *value {
	x, shape := c.arg(0), c.list(c.arg(1))
	for i, dim := range shape {
		if dim == 0 && c.int("allowzero", 0) == 0 {
			shape[i] = x.Shape[x.Axis(i)]
		}
	}
	if free := slices.Index(shape, -1); free >= 0 {
		shape[free] = 1
		shape[free] = x.Size() / max(1, graph.CheckedSize(shape, graph.MaxWeights))
	}
	return c.Reshape(x, shape...)
}

func flatten(c call) *value {
	x, axis := c.arg(0), c.int("axis", 1)
	if axis != len(x.Shape) {
		axis = x.Axis(axis)
	}
	return c.Reshape(x, graph.Product(x.Shape[:axis]), graph.Product(x.Shape[axis:]))
}

func (c *compiler) withoutAxes(x *value, drop []bool) *value {
	var shape []int
	for axis, dim := range x.Shape {
		if !drop[axis] {
			shape = append(shape, dim)
		}
	}
	return c.Reshape(x, shape...)
}

func squeeze(c call) *value {
	x, axes := c.arg(0), c.listFrom("axes", 1)
	drop := x.Axes(axes...)
	for axis, dim := range x.Shape {
		drop[axis] = drop[axis] || len(axes) == 0 && dim == 1
	}
	return c.withoutAxes(x, drop)
}

func unsqueeze(c call) *value {
	x, axes := c.arg(0), c.listFrom("axes", 1)
	result, rest := &value{Shape: make([]int, len(x.Shape)+len(axes))}, x.Shape
	for axis, added := range result.Axes(axes...) {
		if result.Shape[axis] = 1; !added {
			result.Shape[axis], rest = rest[0], rest[1:]
		}
	}
	return c.Reshape(x, result.Shape...)
}

func orEveryAxis(axes []int, x *value) []int {
	if len(axes) > 0 {
		return axes
	}
	every := make([]int, len(x.Shape))
	for axis := range every {
		every[axis] = axis
	}
	return every
}

func transposition(c call) *value {
	x, order := c.arg(0), c.attributes["perm"].ints
	if order == nil {
		order = orEveryAxis(nil, x)
		slices.Reverse(order)
	}
	return x.Transpose(order...)
}
