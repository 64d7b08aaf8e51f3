package graph

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// fold fills its output with start, then combines each element of its input into the one that target has there.
type fold struct {
	f      *function
	start  float32
	target func(output *Value) *Value
	loop   loop
}

// Reduce folds the marked axes of x down to length 1, with Add, Multiply, Larger or Smaller.
func (b *Builder) Reduce(o kernels.Op, x *Value, axes []bool) *Value {
	shape := slices.Clone(x.Shape)
	for axis, reduced := range axes {
		if reduced {
			shape[axis] = 1
		}
	}
	if slices.Equal(shape, x.Shape) {
		return x
	}
	Require(x.Size() <= MaxTensor, "a tensor of shape %v is over the limit of %d values", x.Shape, MaxTensor)
	start := map[kernels.Op]float32{kernels.Multiply: 1, kernels.Larger: -infinity, kernels.Smaller: infinity}[o]
	whole := x.Shape
	return b.emit(&fold{f: op(o), start: start, target: func(output *Value) *Value { return output.Expand(whole) }}, shape, x.order(), x)
}

// Mean averages the marked axes of x down to length 1.
func (b *Builder) Mean(x *Value, axes []bool) *Value {
	total := b.Reduce(kernels.Add, x, axes)
	return b.Map(kernels.Divide, total, Scalar(float32(x.Size())/float32(total.Size())))
}

// scatter adds each element of g to the place that view reads, in a vector of zeros as long as view's slot.
func (b *Builder) scatter(g, view *Value) *Value {
	target := func(output *Value) *Value {
		v := view.over(output)
		v.offset = view.offset
		return v
	}
	return b.emit(&fold{f: op(kernels.Add), target: target}, []int{view.slot.size}, inOrder(1), g)
}

func (k *fold) prepare(_ *Builder, s *step) {
	target := k.target(s.output)
	k.loop = newLoop(s.inputs[0].order(), target, target, s.inputs[0])
	k.loop.merge()
}

func (*fold) divide(*job) int { return 1 }

func (k *fold) run(j *job, _ int) {
	if k.start == 0 {
		clear(j.out)
	} else {
		fill(j.out, k.start)
	}
	l := k.loop
	l.apply(k.f, j.out, j.out, j.in[0])
}

func (k *fold) backward(b *Builder, s *step, _ int, g *Value) *Value {
	x, y := s.inputs[0], s.output
	switch k.f.Op {
	case kernels.Add:
		return g.Expand(x.Shape)
	case kernels.Multiply:
		return b.Map(kernels.Divide, b.Map(kernels.Multiply, g, y), x)
	default:
		// A tie is shared.
		chosen, axes := b.Map(kernels.Equal, x, y), make([]bool, len(x.Shape))
		for axis, dim := range y.Shape {
			axes[axis] = dim == 1
		}
		return b.Map(kernels.Multiply, chosen, b.Map(kernels.Divide, g, b.Reduce(kernels.Add, chosen, axes)))
	}
}
