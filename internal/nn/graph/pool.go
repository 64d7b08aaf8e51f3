package graph

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

func windowPass(z *zone, channels int) pass {
	terms := &kernels.Terms{}
	for _, t := range z.taps {
		terms.Add(t.input, t.kernel*channels)
	}
	return pass{terms: terms}
}

// slide runs a window that keeps the channels apart over an area of one image.
func slide(j *job, zones []zone, w kernels.Window, image int, area rect) {
	for i := range zones {
		l := zones[i].lines(j.inputs[0], j.output, image, area)
		w.Pixels, w.SrcPixel, w.DstPixel, w.Terms = l.pixels, l.inPixel, l.outPixel, zones[i].passes[0].terms
		for line := range l.count {
			if w.Dst = j.out[l.out+line*l.outLine:]; w.Terms.Len() > 0 {
				w.Src = j.in[0][l.in+line*l.inLine:]
			}
			w.Run()
		}
	}
}

// SumPool adds up each window of x [N C H W].
func (b *Builder) SumPool(x *Value, down, across Span) *Value {
	return b.Conv(x, Scalar(1).Expand([]int{x.Shape[1], 1, down.Kernel, across.Kernel}), x.Shape[1], down, across)
}

// maxPool takes the largest of each window. With two more inputs, its output and that one's gradient, it
// goes backward: each gradient goes to the first input that was the largest.
type maxPool struct {
	spans  [2]Span
	zones  []zone
	lowest []float32
}

// MaxPool takes the largest of each window of x [N C H W].
func (b *Builder) MaxPool(x *Value, down, across Span) *Value {
	CheckedSize([]int{x.Shape[1], down.Kernel, across.Kernel}, MaxTensor)
	return b.emit(&maxPool{spans: [2]Span{down, across}}, []int{x.Shape[0], x.Shape[1], down.Out, across.Out}, channelsLast, b.arranged(x, channelsLast))
}

func (k *maxPool) prepare(b *Builder, s *step) {
	x := s.inputs[0]
	b.Spend(x.Shape[1])
	k.lowest = slices.Repeat([]float32{-infinity}, x.Shape[1])
	// Axes of length 1 may have any stride in a view.
	s.inputs = slices.Concat([]*Value{x.view(x.Shape, stridesFor(x.Shape, channelsLast))}, s.inputs[1:])
	k.zones = zones(b, s.inputs[0], k.spans, false)
	for i := range k.zones {
		k.zones[i].passes = []pass{windowPass(&k.zones[i], 0)}
	}
}

func (k *maxPool) divide(j *job) int {
	vectors := ceilDiv(len(k.lowest), lanes)
	work := int64(vectors) * int64(k.spans[0].Kernel*k.spans[1].Kernel+4) * int64(j.pixels().area())
	if len(j.inputs) > 1 {
		j.chunks, j.splits = 1, min(j.tasksFor(work, 1), vectors)
		return j.output.Shape[0] * j.splits
	}
	return j.cutPixels(1<<20, 1, work, false)
}

func (k *maxPool) run(j *job, task int) {
	image, chunk, split := j.task(task)
	if len(j.inputs) > 1 {
		k.runBackward(j, image, interval{0, len(k.lowest)}.part(split, j.splits, lanes))
		return
	}
	slide(j, k.zones, kernels.Window{Start: k.lowest}, image, j.chunk(chunk))
}

func (k *maxPool) runBackward(j *job, image int, channels interval) {
	x, y, g, n := j.inputs[0], j.inputs[1], j.inputs[2], channels.length()
	result, zero := kernels.Rows{Data: j.out[image*x.strides[0]+channels.lo:], Row: len(k.lowest), Step: 1}, kernels.Rows{Data: nothing[:]}
	op(kernels.Copy).Map(x.Shape[2]*x.Shape[3], n, result, zero, zero)
	const piece = 32 // pixels, whose rows stay in the first cache
	s := borrow(2 * piece * n)
	defer scratches.Put(s)
	left, share := kernels.Rows{Data: s.values, Row: n, Step: 1}, kernels.Rows{Data: s.values[piece*n:], Row: n, Step: 1}
	for i := range k.zones {
		l := k.zones[i].lines(x, y, image, rect{{0, y.Shape[2]}, {0, y.Shape[3]}})
		for line := range l.count {
			for first := 0; first < l.pixels; first += piece {
				pixels := min(piece, l.pixels-first)
				in, out := l.in+line*l.inLine+first*l.inPixel+channels.lo, l.out+line*l.outLine+first*l.outPixel+channels.lo
				op(kernels.Copy).Map(pixels, n, left, kernels.Rows{Data: j.in[2][g.offset+out:], Row: l.outPixel, Step: 1}, zero)
				for _, t := range k.zones[i].taps {
					result = kernels.Rows{Data: j.out[in-x.offset+t.input:], Row: l.inPixel, Step: 1}
					op(kernels.Equal).Map(pixels, n, share, kernels.Rows{Data: j.in[0][in+t.input:], Row: l.inPixel, Step: 1}, kernels.Rows{Data: j.in[1][out:], Row: l.outPixel, Step: 1})
					op(kernels.Multiply).Map(pixels, n, share, share, left)
					op(kernels.Add).Map(pixels, n, result, result, share)
					op(kernels.Subtract).Map(pixels, n, left, left, share)
				}
			}
		}
	}
}

var nothing [1]float32

func (k *maxPool) reach(_, axis int, changed interval) interval {
	return k.spans[axis-2].reach(changed)
}

func (k *maxPool) backward(b *Builder, s *step, _ int, g *Value) *Value {
	return b.emit(&maxPool{spans: k.spans}, s.inputs[0].Shape, channelsLast, s.inputs[0], s.output, g)
}
