package onnx

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
)

var indexingOperators = map[string]operator{
	"Concat": concat, "Gather": gather, "GatherND": gatherND, "ScatterND": scatterND, "Slice": slice, "Pad": pad, "Tile": tile,
}

func concat(c call) *value {
	for i := range c.args {
		c.arg(i)
	}
	axis := c.arg(0).Axis(c.int("axis", 0))
	return c.Concat(axis, c.args...)
}

func split(c call) (parts []*value) {
	x, lengths, count := c.arg(0), c.listFrom("split", 1), len(c.outputs)
	axis, start := x.Axis(c.int("axis", 0)), 0
	require(len(lengths) == 0 || len(lengths) == count, "%d lengths do not fit %d outputs", len(lengths), count)
	for i := range count {
		length := min((x.Shape[axis]+count-1)/count, x.Shape[axis]-start)
		if len(lengths) > 0 {
			length = lengths[i]
		}
		parts, start = append(parts, x.Slice(axis, start, length, 1)), start+length
	}
	return parts
}

// position turns an index that may count from the end into one from the start.
func position(index, length int) int {
	require(index >= -length && index < length, "index %d is outside an axis of length %d", index, length)
	return (index + length) % length
}

func gather(c call) *value {
	x, indices := c.arg(0), c.indices(c.arg(1))
	axis := x.Axis(c.int("axis", 0))
	for i, index := range indices {
		indices[i] = position(index, x.Shape[axis])
	}
	return c.Reshape(c.Pick(x, axis, indices), slices.Concat(x.Shape[:axis], c.arg(1).Shape, x.Shape[axis+1:])...)
}

// addressed returns input 0 as a matrix, and the rows of it that the tuples of input 1 name.
func (c call) addressed() (matrix *value, rows []int) {
	x, tuples := c.arg(0), c.arg(1)
	depth := tuples.Shape[tuples.Axis(-1)]
	require(depth >= 1 && depth <= len(x.Shape) && c.int("batch_dims", 0) == 0, "indices of shape %v into shape %v are not supported", tuples.Shape, x.Shape)
	for tuple := range slices.Chunk(c.indices(tuples), depth) {
		row := 0
		for axis, index := range tuple {
			row = row*x.Shape[axis] + position(index, x.Shape[axis])
		}
		rows = append(rows, row)
	}
	return c.Reshape(x, graph.Product(x.Shape[:depth]), graph.Product(x.Shape[depth:])), rows
}

func gatherND(c call) *value {
	matrix, rows := c.addressed()
	last := c.arg(1).Axis(-1)
	return c.Reshape(c.Pick(matrix, 0, rows), slices.Concat(c.arg(1).Shape[:last], c.arg(0).Shape[c.arg(1).Shape[last]:])...)
}

func scatterND(c call) *value {
	mode := c.attributes["reduction"].text
	require(mode == "" || mode == "none", "reduction %.20q is not supported", mode)
	matrix, rows := c.addressed()
	both := c.Concat(0, matrix, c.Reshape(c.arg(2), len(rows), matrix.Shape[1]))
	sources := c.listing(matrix.Shape[0], func(row int) int { return row })
	for update, row := range rows {
		sources[row] = len(sources) + update
	}
	return c.Reshape(c.Pick(both, 0, sources), c.arg(0).Shape...)
}

func (c *compiler) listing(count int, at func(int) int) []int {
	c.Spend(graph.CheckedSize([]int{count}, graph.MaxTensor))
	list := make([]int, count)
	for i := range list {
		list[i] = at(i)
	}
	return list
}

func tile(c call) *value {
	x, repeats := c.arg(0), c.list(c.arg(1))
	require(len(repeats) == len(x.Shape), "the repeats %v do not fit shape %v", repeats, x.Shape)
	for axis, times := range repeats {
		if length := x.Shape[axis]; times != 1 {
			x = c.Pick(x, axis, c.listing(graph.CheckedSize([]int{length, times}, graph.MaxTensor), func(i int) int { return i % length }))
		}
	}
	return x
}

func sliceBound(index, length, low, high int) int {
	if index < 0 {
		index += length
	}
	return max(min(index, high), low)
}

func slice(c call) *value {
	x, starts, ends, axes, steps := c.arg(0), c.listFrom("starts", 1), c.listFrom("ends", 2), c.listFrom("axes", 3), c.listFrom("steps", 4)
	n := len(starts)
	require(n <= len(x.Shape) && len(ends) == n && (axes == nil || len(axes) == n) && (steps == nil || len(steps) == n), "the starts, ends, axes and steps differ in number")
	for i := range starts {
		axis, step := i, 1
		if axes != nil {
			axis = x.Axis(axes[i])
		}
		if steps != nil {
			step = steps[i]
		}
		require(step != 0, "a step is zero")
		length := x.Shape[axis]
		start := sliceBound(starts[i], length, 0, length)
		count := (sliceBound(ends[i], length, 0, length) - start + step - 1) / step
		if step < 0 {
			start = sliceBound(starts[i], length, 0, length-1)
			count = (sliceBound(ends[i], length, -1, length-1) - start + step + 1) / step
		}
		x = x.Slice(axis, start, min(max(count, 0), length), step)
	}
	return x
}

func pad(c call) *value {
	x, pads, mode := c.arg(0), c.listFrom("pads", 1), c.attributes["mode"].text
	axes := orEveryAxis(c.listFrom("axes", 3), x)
	require(len(pads) == 2*len(axes) && x.Size() > 0, "the pads %v do not fit shape %v", pads, x.Shape)
	x.Axes(axes...)
	for i, axis := range axes {
		axis = x.Axis(axis)
		// Negative pads crop, before any others repeat what is left.
		before, after := pads[i], pads[len(axes)+i]
		length := x.Shape[axis] + min(before, 0) + min(after, 0)
		x, before, after = x.Slice(axis, max(-before, 0), length, 1), max(before, 0), max(after, 0)
		switch {
		case before == 0 && after == 0:
		case mode == "" || mode == "constant":
			x = c.Pad(x, axis, before, after, c.numberFrom("value", 2, 0))
		default:
			require(length > 0, "the pads %v leave nothing to repeat", pads)
			source := padSource(mode, length)
			x = c.Pick(x, axis, c.listing(before+length+after, func(j int) int { return source(j - before) }))
		}
	}
	return x
}

// padSource maps a position along a padded axis to the one inside that it repeats.
func padSource(mode string, length int) func(int) int {
	wrap := func(j, period int) int { return (j%period + period) % period }
	switch mode {
	case "edge":
		return func(j int) int { return min(max(j, 0), length-1) }
	case "wrap":
		return func(j int) int { return wrap(j, length) }
	}
	require(mode == "reflect", "mode %.20q is not supported", mode)
	period := max(2*length-2, 1)
	return func(j int) int { return min(wrap(j, period), period-wrap(j, period)) }
}
