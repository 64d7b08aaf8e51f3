package graph

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// elementwise applies a function to one or two inputs that have its output's shape.
type elementwise struct {
	f    function
	loop loop
}

// ReLU is the function that convolutions apply in their registers.
var ReLU = kernels.Function{Op: kernels.Clamp, Q: infinity}

// Apply applies a kernel to one tensor, or to two that broadcast.
func (b *Builder) Apply(f kernels.Function, operands ...*Value) *Value {
	return b.elementwise(function{Function: f}, operands...)
}

// Map is Apply for a kernel without parameters.
func (b *Builder) Map(o kernels.Op, operands ...*Value) *Value {
	if len(operands) == 2 && !operands[0].IsConstant() {
		x, y := operands[0], operands[1]
		if (o == kernels.Add || o == kernels.Subtract) && y.isAll(0) || (o == kernels.Multiply || o == kernels.Divide) && y.isAll(1) {
			return x.Expand(y.Shape)
		}
	}
	return b.Apply(kernels.Function{Op: o}, operands...)
}

// Smooth applies Go code, which is many times slower than a kernel. Its slopes are taken by differences.
func (b *Builder) Smooth(f func(a, b float64) float64, operands ...*Value) *Value {
	return b.elementwise(function{scalar: f}, operands...)
}

// Stepped is Smooth for a function without slope, such as a comparison.
func (b *Builder) Stepped(f func(a, b float64) float64, operands ...*Value) *Value {
	return b.elementwise(function{scalar: f, flat: true}, operands...)
}

// Keep is x where condition is positive, and zero elsewhere.
func (b *Builder) Keep(x, condition *Value) *Value {
	return b.Apply(kernels.Function{Op: kernels.Between, Q: infinity}, x, condition)
}

func (b *Builder) elementwise(f function, operands ...*Value) *Value {
	shape := Broadcast(operands[0].Shape, operands[len(operands)-1].Shape)
	var inputs []*Value
	for _, v := range operands {
		inputs = append(inputs, v.Expand(shape))
	}
	return b.emit(&elementwise{f: f}, shape, layoutOf(inputs), inputs...)
}

// layoutOf is the order of the input that has the most to read at run time.
func layoutOf(inputs []*Value) []int {
	weight := func(v *Value) int {
		size := 1
		for axis, dim := range v.Shape {
			if v.strides[axis] != 0 {
				size *= dim
			}
		}
		if v.IsConstant() {
			return size - MaxWeights
		}
		return size
	}
	return slices.MaxFunc(inputs, func(a, b *Value) int { return weight(a) - weight(b) }).order()
}

func (e *elementwise) prepare(_ *Builder, s *step) {
	e.loop = newLoop(s.output.order(), s.output, s.inputs[0], s.inputs[len(s.inputs)-1])
}

func (e *elementwise) divide(j *job) int {
	work := int64(len(j.out))
	if j.partial {
		work = work / int64(j.output.Shape[j.axes[0]]*j.output.Shape[j.axes[1]]) * int64(j.area.area())
	}
	if e.f.scalar == nil {
		work /= 3
	}
	j.chunks = j.tasksFor(work, 1)
	return j.chunks
}

func (e *elementwise) run(j *job, task int) {
	l := e.loop
	l.restrict(j, [2]int{})
	l.share(task, j.chunks)
	l.apply(&e.f, j.out, j.in[0], j.in[len(j.in)-1])
}

func (*elementwise) reach(_, _ int, changed interval) interval { return changed }

func (e *elementwise) backward(b *Builder, s *step, input int, g *Value) *Value {
	x, other, y, f := s.inputs[input], s.inputs[len(s.inputs)-1-input], s.output, e.f
	with := func(o kernels.Op, at *Value) *Value { return b.Apply(kernels.Function{Op: o, P: f.P, Q: f.Q}, g, at) }
	times := func(x, y *Value) *Value { return b.Map(kernels.Multiply, x, y) }
	switch {
	case f.flat || f.is(kernels.Equal) || f.is(kernels.Between) && input == 1:
		return nil
	case f.scalar != nil:
		return times(g, b.Smooth(slopeOf(f.scalar, input), s.inputs...))
	}
	switch f.Op {
	case kernels.Copy, kernels.Add:
		return g
	case kernels.Subtract:
		return times(g, Scalar(float32(1-2*input)))
	case kernels.Multiply:
		return times(g, other)
	case kernels.Divide:
		if input == 0 {
			return b.Map(kernels.Divide, g, other)
		}
		return b.Map(kernels.Divide, times(g, y), times(x, Scalar(-1)))
	case kernels.Larger, kernels.Smaller:
		// A tie is shared.
		mine := b.Map(kernels.Equal, x, y)
		return b.Map(kernels.Divide, times(g, mine), b.Map(kernels.Add, mine, b.Map(kernels.Equal, other, y)))
	case kernels.Clamp:
		return with(kernels.Between, y)
	case kernels.Quantize:
		// Straight through the rounding (Bengio et al. 2013), wherever the bounds did not act.
		return times(b.Apply(kernels.Function{Op: kernels.Between, P: f.P - 0.5, Q: f.Q + 0.5}, g, times(x, other)), other)
	case kernels.Between:
		return with(kernels.Between, other)
	case kernels.Leaky:
		if input == 1 {
			return times(g, b.Map(kernels.Smaller, other, Scalar(0)))
		}
		above := b.Keep(g, x)
		return b.Map(kernels.Add, above, times(b.Map(kernels.Subtract, g, above), other))
	case kernels.HardSigmoid:
		return times(b.Apply(kernels.Function{Op: kernels.Between, Q: 1}, g, y), Scalar(f.P))
	case kernels.HardSwish:
		return with(kernels.HardSwishSlope, x)
	case kernels.Exponential:
		return times(g, y)
	case kernels.Sigmoid:
		return times(times(g, y), b.Map(kernels.Subtract, Scalar(1), y))
	case kernels.Swish:
		return with(kernels.SwishSlope, x)
	case kernels.Gaussian:
		return with(kernels.GaussianSlope, x)
	default:
		panic("graph: a slope has no gradient")
	}
}

// slopeOf takes central differences in float64, which are exact to float32's precision.
func slopeOf(f func(a, b float64) float64, operand int) func(a, b float64) float64 {
	return func(a, b float64) float64 {
		up, down := [2]float64{a, b}, [2]float64{a, b}
		h := 1e-5 * max(math.Abs(up[operand]), 1e-5)
		up[operand] += h
		down[operand] -= h
		slope := (f(up[0], up[1]) - f(down[0], down[1])) / (2 * h)
		if math.IsNaN(slope) { // at the edge of the function's domain
			return 0
		}
		return slope
	}
}

// Sqrt takes square roots.
func (b *Builder) Sqrt(x *Value) *Value {
	return b.Smooth(func(x, _ float64) float64 { return math.Sqrt(x) }, x)
}
