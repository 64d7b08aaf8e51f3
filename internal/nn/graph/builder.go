package graph

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A step computes one tensor, which fills its slot, from others.
type step struct {
	kernel kernel
	inputs []*Value
	output *Value
}

type kernel interface {
	// divide returns the number of tasks, and may note in j how it cut them.
	divide(j *job) int
	run(j *job, task int)
}

// A preparer is a kernel that has tables to make, once its step is final.
type preparer interface{ prepare(b *Builder, s *step) }

// A Builder collects the steps of one program. The zero value is ready.
type Builder struct {
	steps  []*step
	makers map[*slot]*step
	input  *Value
	slots  int

	spent, allowed int64 // on constants and tables
}

// baseAllowance is what a graph may spend on constants and tables beyond a multiple of its stored weights.
const baseAllowance = 1 << 24

// Allow makes room for what is derived from so many stored weights.
func (b *Builder) Allow(weights int) { b.allowed += 8 * int64(weights) }

// Spend counts values that are made while building, so that a small file cannot take much memory or time.
func (b *Builder) Spend(values int) {
	b.spent += int64(values)
	Require(b.spent <= b.allowed+baseAllowance, "the graph computes constants far larger than its weights")
}

// Input is the program's one input, in row-major order.
func (b *Builder) Input(images, channels, height, width int) *Value {
	b.input = b.variable([]int{images, channels, height, width}, inOrder(4))
	return b.input
}

func (b *Builder) variable(shape, order []int) *Value {
	size := CheckedSize(shape, MaxTensor)
	Require(size > 0, "a tensor of shape %v is empty", shape)
	b.slots++
	return &Value{Shape: shape, strides: stridesFor(shape, order), slot: &slot{size: size, id: b.slots}}
}

// emit returns the result of a kernel, laid out in the given order. It runs at once if all inputs are constants.
func (b *Builder) emit(k kernel, shape, order []int, inputs ...*Value) *Value {
	size := CheckedSize(shape, MaxWeights)
	if size == 0 {
		return Constant(nil, shape...).AsInteger(inputs[0].Integer)
	}
	Require(!slices.ContainsFunc(inputs, func(v *Value) bool { return v.Size() == 0 }), "an input is empty")
	s := &step{kernel: k, inputs: inputs}
	if slices.ContainsFunc(inputs, func(v *Value) bool { return !v.IsConstant() }) {
		s.output = b.variable(shape, order).AsInteger(inputs[0].Integer)
		if b.makers == nil {
			b.makers = map[*slot]*step{}
		}
		b.steps, b.makers[s.output.slot] = append(b.steps, s), s
		return s.output
	}
	b.Spend(max(size, inputs[0].Size()))
	RequireRoom("a constant of the model", int64(size))
	s.output = &Value{Shape: shape, Integer: inputs[0].Integer, strides: stridesFor(shape, order), slot: &slot{size: size, data: make([]float32, size)}}
	b.prepare(s)
	j := &job{step: s, out: s.output.slot.data, runs: 1, threads: 1}
	for _, v := range inputs {
		j.in = append(j.in, v.slot.data)
	}
	j.execute()
	return s.output
}

func (b *Builder) prepare(s *step) {
	if p, ok := s.kernel.(preparer); ok {
		p.prepare(b, s)
	}
}

// arranged is x, dense and in the given order.
func (b *Builder) arranged(x *Value, order []int) *Value {
	if x.hasStrides(stridesFor(x.Shape, order)) {
		return x
	}
	return b.copied(x, order)
}

func (b *Builder) copied(x *Value, order []int) *Value {
	return b.emit(&elementwise{f: function{Function: kernels.Function{Op: kernels.Copy}}}, x.Shape, order, x)
}

// Data returns the elements of a constant in row-major order. They must not be changed.
func (b *Builder) Data(v *Value) []float32 {
	Require(v.IsConstant(), "a shape, an index or a setting depends on the image, which is not supported")
	v = b.arranged(v, inOrder(len(v.Shape)))
	return v.slot.data[v.offset:][:v.Size()]
}

// Reshape gives x's elements, in row-major order, another shape.
func (b *Builder) Reshape(x *Value, shape ...int) *Value {
	Require(CheckedSize(shape, MaxWeights) == x.Size(), "shape %v cannot become %v", x.Shape, shape)
	if view := x.reshaped(shape); view != nil {
		return view
	}
	return b.copied(x, inOrder(len(x.Shape))).reshaped(shape)
}

var infinity = float32(math.Inf(1))

func fill(values []float32, with float32) {
	for i := range values {
		values[i] = with
	}
}
