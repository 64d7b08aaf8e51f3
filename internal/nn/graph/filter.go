package graph

import "github.com/bfml/bfml/internal/nn/kernels"

// A method is a way to compute a convolution.
type method int

const (
	direct method = iota
	winograd
	depthwise
)

// A filter holds a convolution's weights. The forward and the backward program share it.
type filter struct {
	method                method
	groups, taps, in, out int    // in and out are one group's channels
	weights               *Value // [groups taps in out]; nil once packed holds the same numbers
	bias                  []float32

	// packed is [groups panels taps in width], where Winograd has 16 taps; if depthwise, [taps groups].
	packed        []float32
	panels, width int
}

const lanes = 16

func (b *Builder) newFilter(x, weights *Value, spans [2]Span, transposed bool) *filter {
	f := &filter{groups: weights.Shape[0], taps: weights.Shape[1], in: weights.Shape[2], out: weights.Shape[3], weights: weights}
	b.Spend(f.channels())
	f.bias = make([]float32, f.channels())
	plain := func(s Span) bool { return s.Kernel == 3 && s.Stride == 1 && s.Dilation == 1 }
	// With few tiles, fetching Winograd's larger weights takes longer than the products that it saves.
	tiles := ceilDiv(spans[0].Out, 2) * ceilDiv(spans[1].Out, 2)
	// With a few more, skipping a ReLU's zeros saves as much. Both paths of amd64 must choose alike, to give the same bits.
	skips := tiles <= 16 && f.in%256 == 0 && f.out%256 == 0 && f.skipPanels() > 0 && b.isRectified(x)
	switch {
	case f.groups > 1 && f.in == 1 && f.out == 1:
		f.method = depthwise
	case f.groups > 1:
		b.mergeGroups(f)
	case !transposed && plain(spans[0]) && plain(spans[1]) && (f.in|f.out)%kernels.TileChannels == 0 && tiles >= 9 && !skips:
		f.method = winograd
	}
	return f
}

func (f *filter) channels() int { return f.groups * f.out }

// mergeGroups joins narrow groups, with zeros between them, until they fill a vector.
func (b *Builder) mergeGroups(f *filter) {
	together := 1
	for together < f.groups && (together*f.out < lanes || f.groups%together != 0) {
		together++
	}
	if together == 1 || together*f.out > 4*lanes {
		return
	}
	shape := []int{f.groups / together, f.taps, together * f.in, together * f.out}
	b.Spend(CheckedSize(shape, MaxWeights) / together) // the zeros are bounded by a multiple of the weights
	merged := Constant(make([]float32, Product(shape)), shape...)
	for i := range together {
		assign(merged.Slice(2, i*f.in, f.in, 1).Slice(3, i*f.out, f.out, 1), f.weights.Slice(0, i, shape[0], together))
	}
	f.groups, f.in, f.out, f.weights = shape[0], shape[2], shape[3], merged
}

func (f *filter) packedTaps() int {
	if f.method == winograd {
		return 16
	}
	return f.taps
}

func (f *filter) pack(b *Builder) {
	if f.packed != nil {
		return
	}
	if f.method == depthwise {
		b.Spend(f.weights.Size())
		f.packed = kernels.Aligned[float32](f.weights.Size())
		assign(Constant(f.packed, f.taps, f.groups, 1, 1).Swap(0, 1), f.weights)
		return
	}
	f.width = min(kernels.PanelWidth(), ceilDiv(f.out, lanes)*lanes)
	f.panels = ceilDiv(f.out, f.width)
	size := CheckedSize([]int{f.groups, f.panels, f.packedTaps(), f.in, f.width}, MaxWeights)
	b.Spend(size / 2)
	f.packed = kernels.Aligned[float32](size)
	kernels.Parallel(f.groups*f.panels, kernels.TaskFunc(func(unit int) {
		first, n := f.columns(unit % f.panels)
		panel, values := f.panel(unit), f.in*f.width
		plain := panel
		if f.method == winograd {
			s := borrow(f.taps * values)
			defer scratches.Put(s)
			plain = s.values
			clear(plain)
			defer kernels.TileWeights(panel, plain, values)
		}
		assign(Constant(plain, 1, f.taps, f.in, f.width).Slice(3, 0, n, 1), f.weights.Slice(0, unit/f.panels, 1, 1).Slice(3, first, n, 1))
	}))
	if f.method == direct {
		f.weights = nil
	}
}

// columns returns the first of a unit's output channels, and their number. A unit is one panel of one group.
func (f *filter) columns(unit int) (first, n int) {
	inGroup := unit % f.panels * f.width
	return unit/f.panels*f.out + inGroup, min(f.width, f.out-inGroup)
}

func (f *filter) panel(unit int) []float32 {
	size := len(f.packed) / (f.groups * f.panels)
	return f.packed[unit*size:][:size]
}

// unpacked is the weights as [groups taps in out].
func (f *filter) unpacked(b *Builder) *Value {
	if f.weights != nil {
		return f.weights
	}
	panels := Constant(f.packed, f.groups, f.panels, f.taps, f.in, f.width).Transpose(0, 2, 3, 1, 4)
	return b.Reshape(panels, f.groups, f.taps, f.in, f.panels*f.width).Slice(3, 0, f.out, 1)
}

// isCold tells whether the weights are worth reading ahead.
func (f *filter) isCold() bool { return len(f.packed) > 1<<15 }

// isHeavy tells whether the weights outgrow a core's share of the cache.
func (f *filter) isHeavy() bool { return len(f.packed) > 1<<17 }
