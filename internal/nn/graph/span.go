package graph

import "slices"

// A Span is how a convolution or a pool slides along one axis.
type Span struct {
	In, Out, Kernel, Stride, Dilation int
	Before                            int // the padding ahead of the first input
}

// Pointwise is the span that takes each of n positions alone.
func Pointwise(n int) Span { return Span{In: n, Out: n, Kernel: 1, Stride: 1, Dilation: 1} }

// Source is the input position under tap k of the window at position i.
func (s Span) Source(i, k int) int { return i*s.Stride + k*s.Dilation - s.Before }

// reach is the outputs whose windows meet the given inputs.
func (s Span) reach(changed interval) interval {
	return interval{ceilDiv(changed.lo-s.Source(0, s.Kernel-1), s.Stride), ceilDiv(changed.hi+s.Before, s.Stride)}
}

// A tap is a position in the kernel, and that of the input under it.
type tap struct{ kernel, input int }

// A band is evenly spaced outputs along an axis, whose windows have the same taps on the input.
// Padding is never stored or multiplied: a band at the edge just has fewer taps.
type band struct {
	first, count, step int
	inputStep          int
	taps               []tap // of the first output
}

// bands covers the outputs or, transposed, the inputs, which then gather from the outputs that they fed.
func (s Span) bands(b *Builder, transposed bool) []band {
	length, step, inputStep := s.Out, 1, s.Stride
	if transposed {
		length, step, inputStep = s.In, s.Stride, 1
	}
	b.Spend(CheckedSize([]int{length, s.Kernel}, MaxTensor))
	var bands []band
	var taps []tap
	for phase := range min(step, length) {
		for i := phase; i < length; i += step {
			taps = taps[:0]
			for k := range s.Kernel {
				if at := s.Source(i, k); !transposed && at >= 0 && at < s.In {
					taps = append(taps, tap{k, at})
				}
				if at := i - s.Source(0, k); transposed && at >= 0 && at%s.Stride == 0 && at/s.Stride < s.Out {
					taps = append(taps, tap{k, at / s.Stride})
				}
			}
			if last := len(bands) - 1; i > phase && slices.EqualFunc(taps, bands[last].taps, func(a, b tap) bool { return a.kernel == b.kernel }) {
				bands[last].count++
			} else {
				bands = append(bands, band{i, 1, step, inputStep, slices.Clone(taps)})
			}
		}
	}
	return bands
}

// within is the indices of the band's outputs that lie in an interval.
func (b *band) within(i interval) interval {
	if b.step > 1 {
		return interval{ceilDiv(i.lo-b.first, b.step), ceilDiv(i.hi-b.first, b.step)}.intersect(interval{0, b.count})
	}
	return interval{max(i.lo-b.first, 0), min(i.hi-b.first, b.count)}
}

// A zone is the pixels that lie in two bands, one of rows and one of columns.
type zone struct {
	bands  [2]*band
	taps   []tap // by their index in the whole kernel, and their offset in the input
	passes []pass
}

// zones covers the output of a window over x, the largest first.
func zones(b *Builder, x *Value, spans [2]Span, transposed bool) []zone {
	rows, columns := spans[0].bands(b, transposed), spans[1].bands(b, transposed)
	var all []zone
	for i := range rows {
		for j := range columns {
			z := zone{bands: [2]*band{&rows[i], &columns[j]}}
			b.Spend(32 + 4*CheckedSize([]int{len(rows[i].taps), len(columns[j].taps)}, MaxTensor))
			for _, down := range rows[i].taps {
				for _, across := range columns[j].taps {
					z.taps = append(z.taps, tap{down.kernel*spans[1].Kernel + across.kernel, down.input*x.strides[2] + across.input*x.strides[3]})
				}
			}
			all = append(all, z)
		}
	}
	size := func(z zone) int { return z.bands[0].count * z.bands[1].count }
	slices.SortStableFunc(all, func(a, b zone) int { return size(b) - size(a) })
	return all
}

// lines is some of a zone's pixels, as lines of even spacing in the input and in the output.
type lines struct {
	count, pixels     int
	in, out           int // the first pixel's offsets. That of the input is counted from its taps'
	inLine, outLine   int
	inPixel, outPixel int
}

// lines returns the pixels within an area of one image, in as few lines as it can.
func (z *zone) lines(x, y *Value, image int, area rect) lines {
	down, across := z.bands[0], z.bands[1]
	rows, columns := down.within(area[0]), across.within(area[1])
	l := lines{
		count: rows.length(), pixels: columns.length(),
		inLine: down.inputStep * x.strides[2], inPixel: across.inputStep * x.strides[3],
		outLine: down.step * y.strides[2], outPixel: across.step * y.strides[3],
	}
	l.in = x.offset + image*x.strides[0] + rows.lo*l.inLine + columns.lo*l.inPixel
	l.out = image*y.strides[0] + down.first*y.strides[2] + across.first*y.strides[3] + rows.lo*l.outLine + columns.lo*l.outPixel
	switch {
	case l.pixels == 0:
		l.count = 0
	case l.count > 1 && l.inLine == l.pixels*l.inPixel && l.outLine == l.pixels*l.outPixel:
		l.count, l.pixels = 1, l.count*l.pixels
	case l.count > l.pixels:
		l.count, l.pixels, l.inLine, l.inPixel, l.outLine, l.outPixel = l.pixels, l.count, l.inPixel, l.inLine, l.outPixel, l.outLine
	}
	return l
}

// pixels is what a job wants of an output [N C H W].
func (j *job) pixels() rect {
	if j.partial {
		return j.area
	}
	return rect{{0, j.output.Shape[2]}, {0, j.output.Shape[3]}}
}

// cut plans the tasks for each image: chunks of at most limit of its items, by splits of its column
// units. Tasks that split the columns share no weights, which is better where those are heavy.
func (j *job) cut(items, limit, units int, work int64, heavy bool) int {
	j.chunks, j.splits = ceilDiv(items, limit), 1
	wanted := j.tasksFor(work, 2)
	switch {
	case wanted == 1:
	case heavy && units > 1 && j.chunks < 4*j.threads:
		for j.splits < units && (j.chunks*j.splits < min(wanted, j.threads) || j.chunks*j.splits%j.threads != 0) {
			j.splits++
		}
		j.chunks = min(max(j.chunks, min(wanted, j.threads)/j.splits), items)
	default:
		each := min(wanted, j.threads)
		j.chunks = min(ceilDiv(j.chunks, each)*each, items)
	}
	return j.output.Shape[0] * j.chunks * j.splits
}

// cutPixels is cut for chunks of whole rows or, in an area of one row, of parts of it.
func (j *job) cutPixels(limit, units int, work int64, heavy bool) int {
	area := j.pixels()
	if rows := area[0].length(); rows > 1 {
		return j.cut(rows, max(limit/area[1].length(), 1), units, work, heavy)
	}
	return j.cut(area[1].length(), limit, units, work, heavy)
}

func (j *job) task(task int) (image, chunk, split int) {
	return task / j.splits / j.chunks, task / j.splits % j.chunks, task % j.splits
}

// tileRows is the number of pixels that the matrix kernel takes together.
const tileRows = 6

func (j *job) chunk(chunk int) rect {
	area := j.pixels()
	if area[0].length() > 1 {
		area[0] = area[0].part(chunk, j.chunks, 1)
	} else {
		area[1] = area[1].part(chunk, j.chunks, tileRows)
	}
	return area
}
