package graph

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// product multiplies two stacks of matrices. With a third input it is attention: the softmax of
// that product times the third, one matrix at a time, so that the weights stay in the cache.
type product struct{}

// MatMul is NumPy's matmul.
func (b *Builder) MatMul(x, y *Value) *Value {
	Require(len(x.Shape) >= 1 && len(y.Shape) >= 1 && x.Size() > 0 && y.Size() > 0 && x.Shape[x.Axis(-1)] == y.Shape[max(len(y.Shape)-2, 0)],
		"shapes %v and %v cannot be multiplied", x.Shape, y.Shape)
	k, n, rest := x.Shape[x.Axis(-1)], y.Shape[y.Axis(-1)], x.Shape[:x.Axis(-1)]
	switch {
	case len(y.Shape) == 1:
		return b.Reshape(b.MatMul(x, b.Reshape(y, k, 1)), rest...)
	case len(y.Shape) == 2 && y.IsConstant() && !x.IsConstant():
		// A dense layer is a 1×1 convolution over one line of pixels.
		rows := x.Size() / k
		line := b.Reshape(x, 1, 1, rows, k).Transpose(0, 3, 1, 2)
		line = b.Conv(line, b.Reshape(y.Swap(0, 1), n, k, 1, 1), 1, Pointwise(1), Pointwise(rows))
		return b.Reshape(line.Transpose(channelsLast...), append(slices.Clone(rest), n)...)
	case len(x.Shape) == 1:
		return b.Reshape(b.MatMul(b.Reshape(x, 1, k), y), append(slices.Clone(y.Shape[:y.Axis(-2)]), n)...)
	}
	m, stack := x.Shape[x.Axis(-2)], Broadcast(x.Shape[:x.Axis(-2)], y.Shape[:y.Axis(-2)])
	shape := slices.Concat(stack, []int{m, n})
	if x.IsConstant() && y.IsConstant() {
		b.Spend(int(min(int64(CheckedSize(shape, MaxWeights))*int64(k)/256, MaxWeights)))
	}
	return b.emit(product{}, shape, inOrder(len(shape)), b.matrices(x).Expand(slices.Concat(stack, []int{m, k})), b.matrices(y).Expand(slices.Concat(stack, []int{k, n})))
}

func (b *Builder) matrices(x *Value) *Value {
	if _, distance := x.matrixLayout(); distance == 0 {
		return b.copied(x, inOrder(len(x.Shape)))
	}
	return x
}

// matrixLayout describes the last two axes as BLAS does. The distance between stored rows is 0 if it cannot.
func (v *Value) matrixLayout() (transposed bool, distance int) {
	last := len(v.Shape) - 1
	for _, axes := range [][2]int{{last - 1, last}, {last, last - 1}} {
		outer, inner := axes[0], axes[1]
		if (v.Shape[inner] == 1 || v.strides[inner] == 1) && (v.Shape[outer] == 1 || v.strides[outer] >= v.Shape[inner]) {
			return inner != last, max(v.strides[outer], v.Shape[inner])
		}
	}
	return false, 0
}

// operand is one matrix of a stack.
type operand struct {
	data          []float32
	rows, columns int
	transposed    bool
	distance      int
}

func (v *Value) matrix(data []float32, index int) operand {
	rank, at := len(v.Shape), v.offset
	for axis := rank - 3; axis >= 0; axis-- {
		at, index = at+index%v.Shape[axis]*v.strides[axis], index/v.Shape[axis]
	}
	transposed, distance := v.matrixLayout()
	return operand{data[at:], v.Shape[rank-2], v.Shape[rank-1], transposed, distance}
}

func (product) divide(j *job) int {
	a, b := j.inputs[0], j.inputs[1]
	count := Product(a.Shape[:len(a.Shape)-2])
	j.chunks = min(j.tasksFor(int64(a.Size())*int64(ceilDiv(b.Shape[len(b.Shape)-1], 16)), 6), count)
	return j.chunks
}

func (product) run(j *job, task int) {
	gemm := kernels.SgemmSerial
	if j.chunks == 1 && j.threads > 1 {
		gemm = kernels.Sgemm
	}
	multiply := func(c []float32, a, b operand) {
		gemm(a.transposed, b.transposed, a.rows, b.columns, a.columns, 1, a.data, a.distance, b.data, b.distance, 0, c, b.columns)
	}
	part := interval{0, Product(j.output.Shape[:len(j.output.Shape)-2])}.part(task, j.chunks, 1)
	for i := part.lo; i < part.hi; i++ {
		a, b, c := j.inputs[0].matrix(j.in[0], i), j.inputs[1].matrix(j.in[1], i), j.output.matrix(j.out, i)
		if len(j.inputs) == 2 {
			multiply(c.data, a, b)
			continue
		}
		s := borrow(a.rows * b.columns)
		multiply(s.values, a, b)
		kernels.Softmax(a.rows, b.columns, s.values, b.columns, 1)
		multiply(c.data, operand{s.values, a.rows, b.columns, false, b.columns}, j.inputs[2].matrix(j.in[2], i))
		scratches.Put(s)
	}
}

func (product) backward(b *Builder, s *step, input int, g *Value) *Value {
	if input == 0 {
		return b.MatMul(g, s.inputs[1].Swap(-2, -1))
	}
	return b.MatMul(s.inputs[0].Swap(-2, -1), g)
}
