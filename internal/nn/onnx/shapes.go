package onnx

import "slices"

var shapeOperators = map[string]operator{
	"Identity": func(c call) *value { return c.arg(0) }, "Dropout": dropout,
	"Constant": constant, "ConstantOfShape": constantOfShape, "Shape": shapeOf,
	"Reshape": reshape, "Flatten": flatten, "Squeeze": squeeze, "Unsqueeze": unsqueeze,
	"Transpose": transposition, "Concat": concat, "Gather": gather, "Slice": slice, "Pad": pad,
	"Expand": func(c call) *value { return c.expand(c.arg(0), c.arg(1).ints()) },
}

func dropout(c call) *value {
	training := c.optional(2)
	require(training == nil || slices.Equal(training.data, []float32{0}), "it is in training mode: export the model for inference")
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
			return intVector([]int{c.int(name, 0)}).reshaped()
		case "value_ints":
			return intVector(a.ints)
		case "value_float":
			return scalar(c.float(name, 0))
		}
		return &value{shape: []int{len(a.floats)}, data: a.floats}
	}
	return c.decodeTensor(c.attributes["value"].tensor)
}

func constantOfShape(c call) *value {
	fill := scalar(0)
	if stored := c.attributes["value"].tensor; stored != nil {
		fill = c.decodeTensor(stored).reshaped()
	}
	return c.expand(fill, c.arg(0).ints())
}

func shapeOf(c call) *value {
	shape := c.arg(0).shape
	start, end := sliceBound(c.int("start", 0), len(shape), 0, len(shape)), sliceBound(c.int("end", len(shape)), len(shape), 0, len(shape))
	return intVector(shape[start:max(start, end)])
}

func reshape(c call) *value {
	x, shape := c.arg(0), c.arg(1).ints()
	for i, dim := range shape {
		if dim == 0 && c.int("allowzero", 0) == 0 {
			shape[i] = x.shape[x.axis(i)]
		}
	}
	if free := slices.Index(shape, -1); free >= 0 {
		shape[free] = 1
		shape[free] = x.size() / max(1, checkedSize(shape, maxWeights))
	}
	return x.reshaped(shape...)
}

func flatten(c call) *value {
	x, axis := c.arg(0), c.int("axis", 1)
	if axis != len(x.shape) {
		axis = x.axis(axis)
	}
	return x.reshaped(product(x.shape[:axis]), product(x.shape[axis:]))
}

// axisSet marks the given axes of v.
func (v *value) axisSet(axes []int) []bool {
	set := make([]bool, len(v.shape))
	for _, axis := range axes {
		require(!set[v.axis(axis)], "axis %d is named twice", axis)
		set[v.axis(axis)] = true
	}
	return set
}

func (v *value) withoutAxes(drop []bool) *value {
	var shape []int
	for axis, dim := range v.shape {
		if !drop[axis] {
			shape = append(shape, dim)
		}
	}
	return v.reshaped(shape...)
}

func squeeze(c call) *value {
	x, axes := c.arg(0), c.intsFrom("axes", 1)
	drop := x.axisSet(axes)
	for axis, dim := range x.shape {
		drop[axis] = drop[axis] || len(axes) == 0 && dim == 1
	}
	return x.withoutAxes(drop)
}

func unsqueeze(c call) *value {
	x, axes := c.arg(0), c.intsFrom("axes", 1)
	result, rest := &value{shape: make([]int, len(x.shape)+len(axes))}, x.shape
	for axis, added := range result.axisSet(axes) {
		if result.shape[axis] = 1; !added {
			result.shape[axis], rest = rest[0], rest[1:]
		}
	}
	return x.reshaped(result.shape...)
}

// restride copies x into shape, reading it by the given strides.
func (c *compiler) restride(x *value, shape, strides []int) *value {
	checkedSize(shape, maxWeights)
	w := newWalk(shape, strides, strides)
	if len(w.dims) == 0 && w.stepA == 1 && w.length == x.size() {
		return x.reshaped(shape...)
	}
	return c.emit(shape, func(out []float32, in [][]float32, _ []float32) {
		w.rows(func(at, from, _ int) {
			for i := range w.length {
				out[at+i] = in[0][from+i*w.stepA]
			}
		})
	}, x)
}

func (c *compiler) expand(x *value, shape []int) *value {
	shape = broadcastShape(x.shape, shape)
	return c.restride(x, shape, broadcastStrides(x.shape, len(shape)))
}

func (c *compiler) transpose(x *value, order ...int) *value {
	require(len(x.axisSet(order)) == len(order), "%v does not reorder the axes of %v", order, x.shape)
	var shape, strides []int
	for _, axis := range order {
		axis = x.axis(axis)
		shape, strides = append(shape, x.shape[axis]), append(strides, product(x.shape[axis+1:]))
	}
	return c.restride(x, shape, strides)
}

func transposition(c call) *value {
	x, order := c.arg(0), c.attributes["perm"].ints
	if order == nil {
		for axis := range slices.Backward(x.shape) {
			order = append(order, axis)
		}
	}
	return c.transpose(x, order...)
}

func concat(c call) *value {
	first := c.arg(0)
	axis := first.axis(c.int("axis", 0))
	shape := slices.Clone(first.shape)
	shape[axis] = 0
	var parts []*value
	for i := range c.args {
		part := c.arg(i)
		require(len(part.shape) == len(shape) && slices.Equal(part.shape[:axis], shape[:axis]) && slices.Equal(part.shape[axis+1:], shape[axis+1:]),
			"shapes %v and %v cannot be joined", first.shape, part.shape)
		if shape[axis] += part.shape[axis]; part.size() > 0 {
			parts = append(parts, part)
		}
	}
	if parts == nil {
		return first.reshaped(shape...)
	}
	outer := product(shape[:axis])
	return c.emit(shape, func(out []float32, in [][]float32, _ []float32) {
		for i := range outer {
			for _, part := range in {
				length := len(part) / outer
				out = out[copy(out, part[i*length:][:length]):]
			}
		}
	}, parts...)
}

// pick builds count positions along an axis, each from the position that source gives, or filled where that is negative.
func (c *compiler) pick(x *value, axis, count int, source func(int) int, fill float32) *value {
	shape := slices.Clone(x.shape)
	shape[axis] = count
	length, inner := x.shape[axis], product(x.shape[axis+1:])
	return c.emit(shape, func(out []float32, in [][]float32, _ []float32) {
		for row := range len(out) / inner {
			to := out[row*inner:][:inner]
			if from := source(row % count); from >= 0 {
				copy(to, in[0][(row/count*length+from)*inner:])
				continue
			}
			for i := range to {
				to[i] = fill
			}
		}
	}, x)
}

func gather(c call) *value {
	x, indices := c.arg(0), c.arg(1).ints()
	axis := x.axis(c.int("axis", 0))
	length := x.shape[axis]
	for _, index := range indices {
		require(index >= -length && index < length, "index %d is outside an axis of length %d", index, length)
	}
	picked := c.pick(x, axis, len(indices), func(i int) int { return (indices[i] + length) % length }, 0)
	return picked.reshaped(slices.Concat(x.shape[:axis], c.arg(1).shape, x.shape[axis+1:])...)
}

func sliceBound(index, length, low, high int) int {
	if index < 0 {
		index += length
	}
	return max(min(index, high), low)
}

func slice(c call) *value {
	x, starts, ends, axes, steps := c.arg(0), c.intsFrom("starts", 1), c.intsFrom("ends", 2), c.intsFrom("axes", 3), c.intsFrom("steps", 4)
	n := len(starts)
	require(n <= len(x.shape) && len(ends) == n && (axes == nil || len(axes) == n) && (steps == nil || len(steps) == n), "the starts, ends, axes and steps differ in number")
	for i := range starts {
		axis, step := i, 1
		if axes != nil {
			axis = x.axis(axes[i])
		}
		if steps != nil {
			step = steps[i]
		}
		require(step != 0, "a step is zero")
		length := x.shape[axis]
		start := sliceBound(starts[i], length, 0, length)
		count := (sliceBound(ends[i], length, 0, length) - start + step - 1) / step
		if step < 0 {
			start = sliceBound(starts[i], length, 0, length-1)
			count = (sliceBound(ends[i], length, -1, length-1) - start + step + 1) / step
		}
		x = c.pick(x, axis, max(count, 0), func(j int) int { return start + j*step }, 0)
	}
	return x
}

func pad(c call) *value {
	x, pads, axes, mode := c.arg(0), c.intsFrom("pads", 1), c.intsFrom("axes", 3), c.attributes["mode"].text
	if axes == nil {
		for axis := range x.shape {
			axes = append(axes, axis)
		}
	}
	require(len(pads) == 2*len(axes) && x.size() > 0, "the pads %v do not fit shape %v", pads, x.shape)
	x.axisSet(axes)
	fill := c.float("value", 0)
	if v := c.optional(2); v != nil {
		require(len(v.data) == 1, "the padding value must be a constant number")
		fill = v.data[0]
	}
	for i, axis := range axes {
		axis = x.axis(axis)
		before, after, length := pads[i], pads[len(axes)+i], x.shape[axis]
		if before == 0 && after == 0 {
			continue
		}
		outside := padSource(mode, length)
		x = c.pick(x, axis, before+length+after, func(j int) int {
			if j -= before; j >= 0 && j < length {
				return j
			}
			return outside(j)
		}, fill)
	}
	return x
}

// padSource maps a position outside an axis to the one inside that it repeats.
func padSource(mode string, length int) func(int) int {
	wrap := func(j, period int) int { return (j%period + period) % period }
	switch mode {
	case "", "constant":
		return func(int) int { return -1 }
	case "edge":
		return func(j int) int { return min(max(j, 0), length-1) }
	case "wrap":
		return func(j int) int { return wrap(j, length) }
	}
	require(mode == "reflect", "mode %.20q is not supported", mode)
	period := max(2*length-2, 1)
	return func(j int) int { return min(wrap(j, period), period-wrap(j, period)) }
}
