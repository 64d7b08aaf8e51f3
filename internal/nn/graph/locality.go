package graph

import "slices"

// A localKernel makes each pixel from nearby pixels alone, and can run a partial job.
type localKernel interface {
	// reach is the outputs along an axis that depend on the changed positions of an input.
	reach(input, axis int, changed interval) interval
}

// A plane is a slot seen as pixels: its memory is [outer][height][width][inner].
type plane struct {
	slot                 *slot
	height, width, inner int
}

func (p *plane) whole() rect { return rect{{0, p.height}, {0, p.width}} }

func (p *plane) copyArea(dst, src []float32, area rect) {
	row := p.width * p.inner
	for start := 0; start < len(dst) && area.area() > 0; start += p.height * row {
		for y := area[0].lo; y < area[0].hi; y++ {
			at := start + y*row
			copy(dst[at+area[1].lo*p.inner:at+area[1].hi*p.inner], src[at+area[1].lo*p.inner:])
		}
	}
}

// A sighting says which pixels of a plane a view reads: along two of its axes, count of them from first on, step apart.
type sighting struct {
	input              int
	axes               [2]int
	first, step, count [2]int
}

// sight fails unless one axis of v runs down the plane, one runs across it, and the others stay on their pixel.
func (p *plane) sight(v *Value) (s sighting, ok bool) {
	units := [2]int{p.width * p.inner, p.inner}
	area := p.height * units[0]
	s.axes, s.first = [2]int{-1, -1}, [2]int{v.offset % area / units[0], v.offset % units[0] / p.inner}
	inPixel := v.offset % p.inner
	for axis, dim := range v.Shape {
		stride, side := v.strides[axis], 0
		if stride < units[0] {
			side = 1
		}
		switch {
		case dim == 1 || stride%area == 0:
		case stride > 0 && stride < p.inner:
			inPixel += stride * (dim - 1)
		case stride < 0 || stride%units[side] != 0 || s.axes[side] >= 0:
			return s, false
		default:
			s.axes[side], s.step[side], s.count[side] = axis, stride/units[side], dim
		}
	}
	last := func(side int) int { return s.first[side] + (s.count[side]-1)*s.step[side] }
	return s, min(s.axes[0], s.axes[1]) >= 0 && inPixel < p.inner && last(0) < p.height && last(1) < p.width
}

// A local step is one that a small change of the image changes in a small area.
type local struct {
	plane
	axes      [2]int // of the output, down and across
	sightings []sighting
}

// locate returns nil for a step that is not local, given the planes of the image and of earlier local steps.
func locate(s *step, planes map[*slot]*plane) *local {
	if _, ok := s.kernel.(localKernel); !ok {
		return nil
	}
	l := &local{}
	for i, v := range s.inputs {
		if v.IsConstant() {
			continue
		}
		if planes[v.slot] == nil {
			return nil
		}
		seen, ok := planes[v.slot].sight(v)
		if !ok || l.sightings != nil && seen.axes != l.axes {
			return nil
		}
		seen.input = i
		l.axes, l.sightings = seen.axes, append(l.sightings, seen)
	}
	switch s.kernel.(type) {
	case *convolution, *maxPool:
		if l.axes != [2]int{2, 3} {
			return nil
		}
	}
	y := s.output
	l.plane = plane{y.slot, y.Shape[l.axes[0]], y.Shape[l.axes[1]], y.strides[l.axes[1]]}
	if slices.Contains([]int{l.height, l.width}, 1) || y.strides[l.axes[0]] != l.width*l.inner {
		return nil
	}
	return l
}

// spread is the area of the output that depends on the changed areas of the slots, by id.
func (l *local) spread(s *step, changed []rect) (area rect) {
	for _, seen := range l.sightings {
		r := changed[s.inputs[seen.input].slot.id]
		for side := range r {
			first, step := seen.first[side], seen.step[side]
			r[side] = interval{ceilDiv(r[side].lo-first, step), ceilDiv(r[side].hi-first, step)}.intersect(interval{0, seen.count[side]})
		}
		if r.area() == 0 {
			continue
		}
		for side, axis := range l.axes {
			r[side] = s.kernel.(localKernel).reach(seen.input, axis, r[side]).intersect(l.whole()[side])
		}
		area = area.union(r)
	}
	return area
}
