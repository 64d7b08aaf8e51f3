package graph

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// convolution computes activation(bias + residual + the weighted sums of its windows). A second input is
// the residual, laid out as the output. Transposed, it goes from the spans' outputs back to their inputs.
type convolution struct {
	*filter
	spans      [2]Span
	transposed bool
	activation kernels.Function // Copy for none
	zones      []zone
}

// A pass is a part of a zone's sums, short enough that its weights stay in the cache.
type pass struct {
	in, row, depth int            // without terms: depth adjacent inputs, times the weights from that row on
	terms          *kernels.Terms // offsets in the input and in a panel
}

const (
	maxDepth    = 768
	fewChannels = 4 // as an image has
)

// Conv convolves x [N C H W] with w [filters, C/groups, height, width].
func (b *Builder) Conv(x, w *Value, groups int, down, across Span) *Value {
	filters, channels := w.Shape[0], w.Shape[1]
	Require(groups >= 1 && groups <= filters && w.Size() > 0 && filters%groups == 0 && channels*groups == x.Shape[1],
		"weights of shape %v in %d groups do not fit an input of shape %v", w.Shape, groups, x.Shape)
	w = b.Reshape(w, groups, filters/groups, channels, down.Kernel*across.Kernel).Transpose(0, 3, 2, 1)
	if !w.IsConstant() {
		return b.convByProducts(x, w, [2]Span{down, across})
	}
	return b.convolve(x, w, [2]Span{down, across}, false)
}

func (b *Builder) convolve(x, weights *Value, spans [2]Span, transposed bool) *Value {
	k := &convolution{filter: b.newFilter(x, weights, spans, transposed), spans: spans, transposed: transposed}
	shape := []int{x.Shape[0], k.channels(), spans[0].Out, spans[1].Out}
	if transposed {
		shape[2], shape[3] = spans[0].In, spans[1].In
	}
	// A direct convolution reads an image's few planes where they lie.
	if slices.Min(x.strides) < 0 || x.strides[1] != 1 && (k.method != direct || x.Shape[1] > fewChannels) {
		x = b.copied(x, channelsLast)
	}
	if x.IsConstant() {
		b.Spend(int(min(int64(CheckedSize(shape, MaxWeights))*int64(k.taps*k.in)/256, MaxWeights)))
	}
	return b.emit(k, shape, channelsLast, x)
}

// convByProducts serves weights that depend on the image, with one product for each tap.
func (b *Builder) convByProducts(x, weights *Value, spans [2]Span) *Value {
	groups, images, in := weights.Shape[0], x.Shape[0], weights.Shape[2]
	b.Spend(1024 * min(weights.Shape[1], 1<<20))
	for i, s := range spans {
		x = b.Pad(x, 2+i, s.Before, max(s.Source(s.Out-1, s.Kernel-1)+1-s.In, 0), 0)
	}
	sum := Scalar(0)
	for t := range weights.Shape[1] {
		under := x
		for i, k := range []int{t / spans[1].Kernel, t % spans[1].Kernel} {
			under = under.Slice(2+i, k*spans[i].Dilation, spans[i].Out, spans[i].Stride)
		}
		matrices := b.Reshape(weights.Slice(1, t, 1, 1), groups, in, weights.Shape[3]).Swap(1, 2)
		sum = b.Map(kernels.Add, b.MatMul(matrices, b.Reshape(under, images, groups, in, spans[0].Out*spans[1].Out)), sum)
	}
	return b.Reshape(sum, images, groups*weights.Shape[3], spans[0].Out, spans[1].Out)
}

// Pad adds so many positions of a number at each end of an axis.
func (b *Builder) Pad(x *Value, axis, before, after int, with float32) *Value {
	margin := func(length int) *Value {
		shape := slices.Clone(x.Shape)
		shape[axis] = length
		return Scalar(with).AsInteger(x.Integer).Expand(shape)
	}
	return b.Concat(axis, margin(before), x, margin(after))
}

func (k *convolution) prepare(b *Builder, s *step) {
	k.pack(b)
	if k.method == winograd {
		return
	}
	x := s.inputs[0]
	k.zones = zones(b, x, k.spans, k.transposed)
	for i := range k.zones {
		z := &k.zones[i]
		if k.method == depthwise {
			z.passes = []pass{windowPass(z, k.groups)}
			continue
		}
		total := len(z.taps) * k.in
		b.Spend(total / 2)
		for part, parts := 0, ceilDiv(total, maxDepth); part < parts; part++ {
			z.passes = append(z.passes, k.pass(z, x.strides[1], interval{0, total}.part(part, parts, 1)))
		}
	}
}

func (k *convolution) pass(z *zone, channelStride int, terms interval) pass {
	place := func(i int) (in, row int) {
		t := z.taps[i/k.in]
		return t.input + i%k.in*channelStride, t.kernel*k.in + i%k.in
	}
	p, adjacent := pass{depth: terms.length(), terms: &kernels.Terms{}}, true
	p.in, p.row = place(terms.lo)
	for i := range p.depth {
		in, row := place(terms.lo + i)
		adjacent = adjacent && in == p.in+i && row == p.row+i
		p.terms.Add(in, row*k.width)
	}
	if adjacent {
		p.terms = nil
		return p
	}
	p.in, p.row = 0, 0
	return p
}

// stacks tells whether several runs can go through as the pixels of one line, which reads the weights once for all.
func (k *convolution) stacks(s *step) bool {
	last := s.inputs[len(s.inputs)-1]
	return k.method == direct && s.output.Size() == k.channels() && !last.IsConstant() && (len(s.inputs) == 1 || last.slot.size == k.channels())
}

func (k *convolution) divide(j *job) int {
	area := j.pixels()
	vectors := int64(area.area()*j.runs) * int64(ceilDiv(k.channels(), lanes))
	limit := max(200, 1<<15/(j.inputs[0].Shape[1]+k.channels()))
	switch k.method {
	case winograd:
		return k.divideTiles(j)
	case depthwise:
		return j.cutPixels(limit, 1, vectors*int64(k.taps+4), false)
	default:
		// A few pixels take as long as the weights take to fetch.
		work := max(vectors*int64(k.taps*k.in), int64(len(k.packed)/4))
		return j.cutPixels(limit, k.groups*k.panels/k.panelUnit(), work, k.isHeavy() || area.area() < 2*tileRows)
	}
}

func (k *convolution) run(j *job, task int) {
	image, chunk, split := j.task(task)
	if k.method == winograd {
		k.runTiles(j, image, chunk, split)
		return
	}
	area, channels := j.chunk(chunk), interval{0, k.channels()}
	if k.method == depthwise {
		slide(j, k.zones, kernels.Window{Weights: k.packed, Start: k.bias, ReLU: k.activation == ReLU}, image, area)
	} else {
		units := interval{0, k.groups * k.panels}.part(split, j.splits, k.panelUnit())
		done := k.runSkipping(j, image, area, units)
		for unit := units.lo; unit < units.hi && !done; unit++ {
			for i := range k.zones {
				k.runZone(j, &k.zones[i], unit, k.zones[i].lines(j.inputs[0], j.output, image, area))
			}
		}
		channels.lo, _ = k.columns(units.lo)
		channels.hi, _ = k.columns(units.hi)
	}
	if j.runs > 1 {
		area[1].hi = j.runs
	}
	for y := area[0].lo; y < area[0].hi; y++ {
		k.activate(j, image, y, area[1], channels)
	}
}

func (k *convolution) runZone(j *job, z *zone, unit int, l lines) {
	if l.count == 0 {
		return
	}
	if j.runs > 1 {
		l.pixels, l.inPixel, l.outPixel = j.runs, j.inputs[0].slot.size, j.output.slot.size
	}
	first, n := k.columns(unit)
	in, out, weights := l.in+unit/k.panels*k.in*j.inputs[0].strides[1], l.out+first, k.panel(unit)
	var p kernels.Panel
	p.M, p.N, p.ARow, p.BRow, p.CRow = l.pixels, n, l.inPixel, k.width, l.outPixel
	if z == &k.zones[0] {
		p.Total = l.count * l.pixels
	}
	for i := range max(len(z.passes), 1) {
		for line := range l.count {
			p.C, p.Bias, p.Residual = j.out[out+line*l.outLine:], k.bias[first:], nil
			if i > 0 {
				p.Bias, p.Residual = nil, p.C
			} else if len(j.in) > 1 {
				p.Residual = j.in[1][j.inputs[1].offset+out+line*l.outLine:]
			}
			if p.ReLU = i >= len(z.passes)-1 && k.activation == ReLU; len(z.passes) == 0 {
				runWithoutTerms(&p)
				continue
			}
			part := &z.passes[i]
			p.A, p.B, p.K, p.Terms = j.in[0][in+part.in+line*l.inLine:], weights[part.row*k.width:], part.depth, part.terms
			p.Ahead, p.Done = part.depth*k.width, line*l.pixels
			p.Run()
		}
	}
}

// runWithoutTerms serves pixels whose windows miss the input.
func runWithoutTerms(p *kernels.Panel) {
	c, bias := kernels.Rows{Data: p.C, Row: p.CRow, Step: 1}, kernels.Rows{Data: p.Bias, Step: 1}
	if p.Residual == nil {
		op(kernels.Copy).Map(p.M, p.N, c, bias, bias)
	} else {
		op(kernels.Add).Map(p.M, p.N, c, bias, kernels.Rows{Data: p.Residual, Row: p.CRow, Step: 1})
	}
	if p.ReLU {
		ReLU.Map(p.M, p.N, c, c, c)
	}
}

// activate applies to part of a row, while it is in the cache, an activation that the kernels have not.
func (k *convolution) activate(j *job, image, y int, columns, channels interval) {
	if k.activation.Op == kernels.Copy || k.activation == ReLU || columns.length() == 0 {
		return
	}
	strides, pixels, n := j.output.strides, columns.length(), channels.length()
	rows := kernels.Rows{Data: j.out[image*strides[0]+y*strides[2]+columns.lo*strides[3]+channels.lo:], Row: strides[3], Step: 1}
	if n == k.channels() {
		pixels, n = 1, pixels*n
	}
	k.activation.Map(pixels, n, rows, rows, rows)
}

func (k *convolution) reach(input, axis int, changed interval) interval {
	if input == 1 {
		return changed
	}
	return k.spans[axis-2].reach(changed)
}
