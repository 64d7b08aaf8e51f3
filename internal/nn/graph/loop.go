package graph

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A function of one or two numbers is a kernel or, where scalar is set, Go code.
type function struct {
	kernels.Function
	scalar func(a, b float64) float64
	flat   bool // its slope is zero wherever it has one
}

func op(o kernels.Op) *function { return &function{Function: kernels.Function{Op: o}} }

func (f *function) is(o kernels.Op) bool { return f.scalar == nil && f.Op == o }

// A loop visits three views of one shape together: a result and two operands.
type loop struct {
	rank  int
	axes  [MaxRank]loopAxis // the outermost first
	start [3]int
}

type loopAxis struct {
	name, length int // name is the views' axis
	strides      [3]int
}

func newLoop(order []int, dst, a, b *Value) loop {
	l := loop{rank: len(order), start: [3]int{dst.offset, a.offset, b.offset}}
	for i, axis := range order {
		l.axes[i] = loopAxis{axis, dst.Shape[axis], [3]int{dst.strides[axis], a.strides[axis], b.strides[axis]}}
	}
	return l
}

func (l *loop) size() int {
	size := 1
	for _, axis := range l.axes[:l.rank] {
		size *= axis.length
	}
	return size
}

func (l *loop) narrow(i int, to interval) {
	axis := &l.axes[i]
	to = to.intersect(interval{0, axis.length})
	axis.length = to.length()
	for view, stride := range axis.strides {
		l.start[view] += to.lo * stride
	}
}

// restrict keeps what a partial job wants, of views that start at shift in its output.
func (l *loop) restrict(j *job, shift [2]int) {
	for i := 0; j.partial && i < l.rank; i++ {
		for side, name := range j.axes {
			if l.axes[i].name == name {
				l.narrow(i, interval{j.area[side].lo - shift[side], j.area[side].hi - shift[side]})
			}
		}
	}
}

// merge joins the axes that all three views cross evenly, so that rows are long. It leaves at least two.
func (l *loop) merge() {
	rank := 0
	for _, axis := range l.axes[:l.rank] {
		whole := [3]int{axis.strides[0] * axis.length, axis.strides[1] * axis.length, axis.strides[2] * axis.length}
		switch {
		case axis.length == 1:
		case rank > 0 && l.axes[rank-1].strides == whole:
			l.axes[rank-1].length *= axis.length
			l.axes[rank-1].strides = axis.strides
		default:
			l.axes[rank] = axis
			rank++
		}
	}
	for ; rank < 2; rank++ {
		l.axes[1], l.axes[0] = l.axes[0], loopAxis{length: 1, strides: [3]int{1, 1, 1}}
	}
	l.rank = rank
}

// share merges the loop and keeps one of several parts of it.
func (l *loop) share(part, parts int) {
	l.merge()
	if parts == 1 {
		return
	}
	longest := 0
	for i := 1; i < l.rank && l.axes[longest].length < 4*parts; i++ {
		if l.axes[i].length > l.axes[longest].length {
			longest = i
		}
	}
	unit := 1
	if longest == l.rank-1 {
		unit = 16
	}
	l.narrow(longest, interval{0, l.axes[longest].length}.part(part, parts, unit))
}

// apply sets dst = f(a, b) over a merged loop.
func (l *loop) apply(f *function, dst, a, b []float32) {
	if l.size() == 0 {
		return
	}
	down, across := &l.axes[l.rank-2], &l.axes[l.rank-1]
	if f.is(kernels.Copy) && across.strides[1] > 1 {
		// With the source's innermost axis next to the result's, the copy is a transpose.
		if i := slices.IndexFunc(l.axes[:l.rank], func(axis loopAxis) bool { return axis.strides[1] == 1 }); i >= 0 {
			l.axes[i], *down = *down, l.axes[i]
		}
	}
	var index [MaxRank]int
	for at, i := l.start, 0; i >= 0; {
		f.applyMatrix(down, across, [3][]float32{dst, a, b}, at)
		for i = l.rank - 3; i >= 0; i-- {
			move := 1
			if index[i]++; index[i] == l.axes[i].length {
				index[i], move = 0, 1-index[i]
			}
			for view, stride := range l.axes[i].strides {
				at[view] += move * stride
			}
			if index[i] > 0 {
				break
			}
		}
	}
}

func (f *function) applyMatrix(down, across *loopAxis, data [3][]float32, at [3]int) {
	rows, n, row, step := down.length, across.length, down.strides, across.strides
	switch {
	case f.scalar == nil && step[0] == 1 && uint(step[1]|step[2]) <= 1 && row[0]|row[1]|row[2] >= 0:
		f.Map(rows, n, kernels.Rows{Data: data[0][at[0]:], Row: row[0], Step: 1},
			kernels.Rows{Data: data[1][at[1]:], Row: row[1], Step: step[1]}, kernels.Rows{Data: data[2][at[2]:], Row: row[2], Step: step[2]})
	case f.is(kernels.Copy) && step[0] == 1 && row[1] == 1 && step[1] >= rows && row[0] >= n && min(rows, n) >= 4:
		kernels.Transpose(n, rows, data[1][at[1]:], step[1], data[0][at[0]:], row[0])
	default:
		for range rows {
			f.applyScattered(n, data, at, step)
			at = [3]int{at[0] + row[0], at[1] + row[1], at[2] + row[2]}
		}
	}
}

// applyScattered does one row with any steps.
func (f *function) applyScattered(n int, data [3][]float32, at, step [3]int) {
	dst, a, b := data[0], data[1], data[2]
	switch {
	case f.scalar != nil:
		for i := range n {
			dst[at[0]+i*step[0]] = float32(f.scalar(float64(a[at[1]+i*step[1]]), float64(b[at[2]+i*step[2]])))
		}
	case f.Op == kernels.Copy:
		for i := range n {
			dst[at[0]+i*step[0]] = a[at[1]+i*step[1]]
		}
	case step[0] == 0 && f.Op == kernels.Add: // only a fold stays in place, and its a is dst
		sum := float64(dst[at[0]])
		for i := range n {
			sum += float64(b[at[2]+i*step[2]])
		}
		dst[at[0]] = float32(sum)
	case step[0] == 0:
		for i := range n {
			dst[at[0]] = f.At(dst[at[0]], b[at[2]+i*step[2]])
		}
	default: // through the kernel, whose rounding is its own
		s := borrow(2 * n)
		x, y := kernels.Rows{Data: s.values[:n], Step: 1}, kernels.Rows{Data: s.values[n:], Step: 1}
		for i := range n {
			x.Data[i], y.Data[i] = a[at[1]+i*step[1]], b[at[2]+i*step[2]]
		}
		f.Map(1, n, x, x, y)
		for i, result := range x.Data {
			dst[at[0]+i*step[0]] = result
		}
		scratches.Put(s)
	}
}

// assign copies one constant into another of the same shape, whose memory is new.
func assign(dst, src *Value) {
	l := newLoop(dst.order(), dst, src, src)
	l.merge()
	l.apply(op(kernels.Copy), dst.slot.data, src.slot.data, src.slot.data)
}
