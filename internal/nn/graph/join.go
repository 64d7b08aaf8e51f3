package graph

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// join lays its inputs end to end along an axis.
type join struct {
	axis   int
	starts []int
	loops  []loop
}

// Concat joins tensors along an axis.
func (b *Builder) Concat(axis int, parts ...*Value) *Value {
	first := parts[0]
	shape, k := slices.Clone(first.Shape), &join{axis: axis}
	shape[axis] = 0
	var inputs []*Value
	for _, part := range parts {
		Require(len(part.Shape) == len(shape) && slices.Equal(part.Shape[:axis], shape[:axis]) && slices.Equal(part.Shape[axis+1:], shape[axis+1:]),
			"shapes %v and %v cannot be joined", first.Shape, part.Shape)
		if part.Size() > 0 {
			inputs, k.starts = append(inputs, part), append(k.starts, shape[axis])
		}
		shape[axis] += part.Shape[axis]
		CheckedSize(shape, MaxWeights)
	}
	switch len(inputs) {
	case 0:
		return Constant(nil, shape...).AsInteger(first.Integer)
	case 1:
		return inputs[0]
	}
	return b.emit(k, shape, layoutOf(inputs), inputs...)
}

func (k *join) part(s *step, whole *Value, input int) *Value {
	return whole.Slice(k.axis, k.starts[input], s.inputs[input].Shape[k.axis], 1)
}

func (k *join) prepare(_ *Builder, s *step) {
	k.loops = nil
	for i, v := range s.inputs {
		k.loops = append(k.loops, newLoop(s.output.order(), k.part(s, s.output, i), v, v))
	}
}

func (*join) divide(j *job) int {
	j.chunks = 1
	if !j.partial {
		j.chunks = j.tasksFor(int64(len(j.out)/3), 1)
	}
	return j.chunks
}

func (k *join) run(j *job, task int) {
	for i, l := range k.loops {
		l.restrict(j, [2]int{k.shift(i, j.axes[0]), k.shift(i, j.axes[1])})
		l.share(task, j.chunks)
		l.apply(op(kernels.Copy), j.out, j.in[i], j.in[i])
	}
}

func (k *join) shift(input, axis int) int {
	if axis != k.axis {
		return 0
	}
	return k.starts[input]
}

func (k *join) reach(input, axis int, changed interval) interval {
	return interval{changed.lo + k.shift(input, axis), changed.hi + k.shift(input, axis)}
}

func (k *join) backward(_ *Builder, s *step, input int, g *Value) *Value { return k.part(s, g, input) }

// pick copies the listed positions of an axis or, reversed, adds its input's positions onto the listed ones.
type pick struct {
	axis     int
	indices  []int
	reversed bool
}

// Pick builds an axis from the listed positions of x's.
func (b *Builder) Pick(x *Value, axis int, indices []int) *Value {
	step, even := 1, len(indices) > 0
	if len(indices) > 1 {
		step = indices[1] - indices[0]
	}
	for i, index := range indices {
		even = even && index == indices[0]+i*step
		Require(index >= 0 && index < x.Shape[axis], "index %d is outside an axis of length %d", index, x.Shape[axis])
	}
	if even {
		return x.Slice(axis, indices[0], len(indices), step)
	}
	b.Spend(len(indices))
	shape := slices.Clone(x.Shape)
	shape[axis] = len(indices)
	order := x.order()
	if order[len(order)-1] == axis && len(order) == 4 && x.Shape[1] >= 8 {
		order = channelsLast
	}
	return b.emit(&pick{axis: axis, indices: indices}, shape, order, b.arranged(x, order))
}

func (*pick) divide(*job) int { return 1 }

func (k *pick) run(j *job, _ int) {
	x, count := j.inputs[0], len(k.indices)
	listed, long, short := x, j.in[0][x.offset:][:x.Size()], j.out
	if k.reversed {
		clear(j.out)
		listed, long, short = j.output, short, long
	}
	inner, length := j.output.strides[k.axis], listed.Shape[k.axis]
	for ; len(short) > 0; short, long = short[count*inner:], long[length*inner:] {
		for i, index := range k.indices {
			switch {
			case k.reversed:
				kernels.Axpy(1, short[i*inner:][:inner], long[index*inner:])
			case inner == 1:
				short[i] = long[index]
			default:
				copy(short[i*inner:][:inner], long[index*inner:])
			}
		}
	}
}

func (k *pick) backward(b *Builder, s *step, _ int, g *Value) *Value {
	return b.emit(&pick{k.axis, k.indices, true}, s.inputs[0].Shape, s.output.order(), g)
}
