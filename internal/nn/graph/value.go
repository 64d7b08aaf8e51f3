package graph

import (
	"cmp"
	"slices"
)

// Limits, in values of four bytes.
const (
	MaxWeights     = 1 << 29
	MaxTensor      = 1 << 26 // one computed tensor
	maxActivations = 1 << 28 // all that one image needs at once
)

// MaxRank is the most axes that a tensor has.
const MaxRank = 8

// A slot is memory: a constant, or a tensor that exists at run time.
type slot struct {
	size int
	id   int       // from 1; 0 for a constant
	data []float32 // of a constant
}

// A Value is a tensor of known shape: a strided view of a slot. It is never changed.
type Value struct {
	Shape   []int
	Integer bool // whole numbers, held as float32
	strides []int
	offset  int
	slot    *slot
}

// Constant is a tensor whose data, in row-major order, it keeps and does not change.
func Constant(data []float32, shape ...int) *Value {
	Require(CheckedSize(shape, MaxWeights) == len(data), "a tensor of shape %v has %d values", shape, len(data))
	return &Value{Shape: shape, strides: stridesFor(shape, inOrder(len(shape))), slot: &slot{size: len(data), data: data}}
}

// Scalar is a constant without axes.
func Scalar(number float32) *Value { return Constant([]float32{number}) }

// IsConstant tells whether v is the same for every input.
func (v *Value) IsConstant() bool { return v.slot.id == 0 }

// Size is the number of elements.
func (v *Value) Size() int { return Product(v.Shape) }

// Number returns the content of a constant of one element.
func (v *Value) Number() (number float32, ok bool) {
	if !v.IsConstant() || v.Size() != 1 {
		return 0, false
	}
	return v.slot.data[v.offset], true
}

// isAll tells whether v is a constant that holds number and nothing else.
func (v *Value) isAll(number float32) bool {
	return v.IsConstant() && !slices.ContainsFunc(v.slot.data, func(x float32) bool { return x != number })
}

// Axis turns an axis that may count from the end into an index.
func (v *Value) Axis(axis int) int {
	Require(axis >= -len(v.Shape) && axis < len(v.Shape), "shape %v has no axis %d", v.Shape, axis)
	return (axis + len(v.Shape)) % len(v.Shape)
}

// Axes marks the given axes.
func (v *Value) Axes(axes ...int) []bool {
	set := make([]bool, len(v.Shape))
	for _, axis := range axes {
		Require(!set[v.Axis(axis)], "axis %d is named twice", axis)
		set[v.Axis(axis)] = true
	}
	return set
}

func (v *Value) view(shape, strides []int) *Value {
	return &Value{Shape: shape, Integer: v.Integer, strides: strides, offset: v.offset, slot: v.slot}
}

// over is v's shape and layout on the memory where other starts.
func (v *Value) over(other *Value) *Value { return other.view(v.Shape, v.strides) }

// AsInteger is v, marked as whole numbers or not.
func (v *Value) AsInteger(integer bool) *Value {
	marked := *v
	marked.Integer = integer
	return &marked
}

// Transpose reorders the axes.
func (v *Value) Transpose(order ...int) *Value {
	Require(len(v.Axes(order...)) == len(order), "%v does not reorder the axes of %v", order, v.Shape)
	var shape, strides []int
	for _, axis := range order {
		shape, strides = append(shape, v.Shape[v.Axis(axis)]), append(strides, v.strides[v.Axis(axis)])
	}
	return v.view(shape, strides)
}

// Swap exchanges two axes.
func (v *Value) Swap(a, b int) *Value {
	order := inOrder(len(v.Shape))
	order[v.Axis(a)], order[v.Axis(b)] = v.Axis(b), v.Axis(a)
	return v.Transpose(order...)
}

// Slice takes count positions along an axis, step apart.
func (v *Value) Slice(axis, start, count, step int) *Value {
	last := int64(start) + int64(count-1)*int64(step)
	Require(count == 0 || count > 0 && start >= 0 && last >= 0 && max(int64(start), last) < int64(v.Shape[axis]), "a slice lies outside shape %v", v.Shape)
	part := v.view(slices.Clone(v.Shape), slices.Clone(v.strides))
	if part.Shape[axis] = count; part.Size() == 0 {
		return Constant(nil, part.Shape...).AsInteger(v.Integer)
	}
	part.offset += start * v.strides[axis]
	if count > 1 {
		part.strides[axis] *= step
	}
	return part
}

// Expand broadcasts v against a shape.
func (v *Value) Expand(shape []int) *Value {
	shape = Broadcast(v.Shape, shape)
	if CheckedSize(shape, MaxWeights) == 0 {
		return Constant(nil, shape...).AsInteger(v.Integer)
	}
	strides := make([]int, len(shape))
	for axis, dim := range v.Shape {
		if dim != 1 {
			strides[len(shape)-len(v.Shape)+axis] = v.strides[axis]
		}
	}
	return v.view(shape, strides)
}

// reshaped is v under another shape of the same size, or nil where that takes a copy.
func (v *Value) reshaped(shape []int) *Value {
	strides := make([]int, len(shape))
	if v.Size() == 0 {
		return v.view(shape, strides)
	}
	// From the last axis on, run is what remains of a stretch of old axes that is evenly spaced.
	old, run, stride := len(v.Shape)-1, 1, 1
	for axis, dim := range slices.Backward(shape) {
		for ; run%dim != 0; old-- {
			switch {
			case v.Shape[old] == 1:
			case run == 1:
				run, stride = v.Shape[old], v.strides[old]
			case v.strides[old] == run*stride:
				run *= v.Shape[old]
			default:
				return nil
			}
		}
		strides[axis], run, stride = stride, run/dim, stride*dim
	}
	return v.view(shape, strides)
}

// order lists the axes from the outermost in memory to the innermost.
func (v *Value) order() []int {
	order := inOrder(len(v.Shape))
	distance := func(axis int) int {
		if v.Shape[axis] == 1 || v.strides[axis] == 0 {
			return 2 * MaxWeights
		}
		return max(v.strides[axis], -v.strides[axis])
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(distance(b), distance(a)) })
	return order
}

// hasStrides compares strides on the axes where they matter.
func (v *Value) hasStrides(strides []int) bool {
	for axis, dim := range v.Shape {
		if dim > 1 && v.strides[axis] != strides[axis] {
			return false
		}
	}
	return true
}

// isDense tells whether v fills a stretch of memory, with its axes in any order.
func (v *Value) isDense() bool { return v.hasStrides(stridesFor(v.Shape, v.order())) }

// isWhole tells whether v holds each element of its slot once.
func (v *Value) isWhole() bool { return v.Size() == v.slot.size && v.isDense() }

func inOrder(rank int) []int {
	order := make([]int, rank)
	for axis := range order {
		order[axis] = axis
	}
	return order
}

// channelsLast is the order of [N C H W] in which convolutions work.
var channelsLast = []int{0, 2, 3, 1}

func stridesFor(shape, order []int) []int {
	strides, stride := make([]int, len(shape)), 1
	for _, axis := range slices.Backward(order) {
		strides[axis], stride = stride, stride*shape[axis]
	}
	return strides
}

// Product multiplies lengths.
func Product(dims []int) int {
	size := 1
	for _, dim := range dims {
		size *= dim
	}
	return size
}

// CheckedSize is Product, for a shape that may be damaged.
func CheckedSize(shape []int, limit int) int {
	Require(len(shape) <= MaxRank, "a tensor has more than %d axes", MaxRank)
	size := 1
	for _, dim := range shape {
		Require(dim >= 0, "the shape %v has a negative length", shape)
		Require(dim <= limit/size, "a tensor of shape %v is over the limit of %d values", shape, limit)
		size *= max(dim, 1)
	}
	return Product(shape)
}

// Broadcast is the shape that two shapes have in common, by NumPy's rules.
func Broadcast(a, b []int) []int {
	if len(a) < len(b) {
		a, b = b, a
	}
	shape := slices.Clone(a)
	for i, dim := range b {
		at := len(a) - len(b) + i
		Require(dim == a[at] || dim == 1 || a[at] == 1, "shapes %v and %v do not broadcast", a, b)
		if a[at] == 1 {
			shape[at] = dim
		}
	}
	return shape
}

func ceilDiv(a, b int) int { return floorDiv(a+b-1, b) }

// floorDiv rounds down, for a positive b.
func floorDiv(a, b int) int {
	if a < 0 {
		a -= b - 1
	}
	return a / b
}
