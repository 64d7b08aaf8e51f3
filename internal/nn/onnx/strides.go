package onnx

import "slices"

// walk visits a shape in row-major order while following two other tensors by their strides.
// Axes that all three cross evenly are merged, so that its rows are long.
type walk struct {
	dims         []int // outside a row
	a, b         []int
	length       int // of a row
	stepA, stepB int // within a row
}

func newWalk(shape, a, b []int) walk {
	w := walk{dims: []int{1}, a: []int{0}, b: []int{0}}
	for i, dim := range shape {
		switch last := len(w.dims) - 1; {
		case dim == 1:
		case w.a[last] == a[i]*dim && w.b[last] == b[i]*dim:
			w.dims[last], w.a[last], w.b[last] = w.dims[last]*dim, a[i], b[i]
		default:
			w.dims, w.a, w.b = append(w.dims, dim), append(w.a, a[i]), append(w.b, b[i])
		}
	}
	last := len(w.dims) - 1
	w.length, w.stepA, w.stepB, w.dims = w.dims[last], w.a[last], w.b[last], w.dims[:last]
	return w
}

// rows calls visit with the start of each row in the walked shape and in the two tensors.
func (w *walk) rows(visit func(at, a, b int)) {
	for row := range product(w.dims) {
		a, b, rest := 0, 0, row
		for axis, dim := range slices.Backward(w.dims) {
			a, b, rest = a+rest%dim*w.a[axis], b+rest%dim*w.b[axis], rest/dim
		}
		visit(row*w.length, a, b)
	}
}

// broadcastStrides gives the strides by which a tensor of shape is read as one of a higher or equal rank.
func broadcastStrides(shape []int, rank int) []int {
	strides, stride := make([]int, rank), 1
	for i, dim := range slices.Backward(shape) {
		if dim != 1 {
			strides[rank-len(shape)+i] = stride
		}
		stride *= dim
	}
	return strides
}

func broadcastShape(a, b []int) []int {
	if len(a) < len(b) {
		a, b = b, a
	}
	shape := slices.Clone(a)
	for i, dim := range b {
		at := len(a) - len(b) + i
		require(dim == a[at] || dim == 1 || a[at] == 1, "shapes %v and %v do not broadcast", a, b)
		if a[at] == 1 {
			shape[at] = dim
		}
	}
	return shape
}
