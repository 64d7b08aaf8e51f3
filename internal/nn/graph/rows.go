package graph

import "github.com/bfml/bfml/internal/nn/kernels"

// rowwise is a softmax along the last axis or, where gain is set, a layer normalization.
type rowwise struct {
	gain, bias []float32
	epsilon    float32
}

// Softmax works along the last axis.
func (b *Builder) Softmax(x *Value) *Value { return b.rowwise(&rowwise{}, x) }

// LayerNorm standardizes along the last axis, then applies a gain and a bias of that length.
func (b *Builder) LayerNorm(x *Value, gain, bias []float32, epsilon float32) *Value {
	n := x.Shape[x.Axis(-1)]
	Require(n > 0 && len(gain) == n && len(bias) == n, "%d gains and %d biases do not fit shape %v", len(gain), len(bias), x.Shape)
	return b.rowwise(&rowwise{gain, bias, epsilon}, x)
}

// Standardize gives the marked axes of x a mean of 0 and a variance of 1, and returns the deviation that it divided by.
func (b *Builder) Standardize(x *Value, axes []bool, epsilon float32) (standard, deviation *Value) {
	centred := b.Map(kernels.Subtract, x, b.Mean(x, axes))
	deviation = b.Sqrt(b.Map(kernels.Add, b.Mean(b.Map(kernels.Multiply, centred, centred), axes), Scalar(epsilon)))
	return b.Map(kernels.Divide, centred, deviation), deviation
}

func (b *Builder) rowwise(k *rowwise, x *Value) *Value {
	if last := x.Axis(-1); !x.isDense() || x.strides[last] != 1 {
		x = b.arranged(x, inOrder(len(x.Shape)))
	}
	return b.emit(k, x.Shape, x.order(), x)
}

func (*rowwise) divide(j *job) int {
	j.chunks = j.tasksFor(int64(len(j.out)/2), 1)
	return j.chunks
}

func (k *rowwise) run(j *job, task int) {
	n := j.output.Shape[len(j.output.Shape)-1]
	part := interval{0, len(j.out)}.part(task, j.chunks, n)
	in, out := j.in[0][j.inputs[0].offset:][part.lo:part.hi], j.out[part.lo:part.hi]
	if k.gain != nil {
		kernels.LayerNorm(out, in, k.gain, k.bias, k.epsilon)
		return
	}
	copy(out, in)
	kernels.Softmax(len(out)/n, n, out, n, 1)
}

func (k *rowwise) backward(b *Builder, s *step, _ int, g *Value) *Value {
	times := func(x, y *Value) *Value { return b.Map(kernels.Multiply, x, y) }
	last := g.Axes(-1)
	if k.gain == nil {
		return times(b.Map(kernels.Subtract, g, b.Reduce(kernels.Add, times(g, s.output), last)), s.output)
	}
	standard, deviation := b.Standardize(s.inputs[0], last, k.epsilon)
	g = times(g, Constant(k.gain, len(k.gain)))
	centred := b.Map(kernels.Subtract, g, b.Mean(g, last))
	return b.Map(kernels.Divide, b.Map(kernels.Subtract, centred, times(standard, b.Mean(times(g, standard), last))), deviation)
}

// IsAttention tells whether v is a softmax straight from a product, so that no row of it is masked out.
func (b *Builder) IsAttention(v *Value) bool {
	s := b.makers[v.slot]
	if s == nil {
		return false
	}
	k, isRowwise := s.kernel.(*rowwise)
	if scores := b.makers[s.inputs[0].slot]; isRowwise && k.gain == nil && scores != nil {
		_, isProduct := scores.kernel.(product)
		return isProduct
	}
	return false
}
