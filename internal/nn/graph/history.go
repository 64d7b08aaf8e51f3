package graph

import (
	"bytes"
	"context"
	"math"
	"slices"
	"sync"
	"unsafe"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// history remembers recent images, and the local steps' outputs for those that others came close to.
type history struct {
	image    plane
	locals   []*local // by step; nil for one that is not local
	size     int64    // of the image and those outputs
	capacity int      // in memories; 0 if nothing is worth remembering

	mu       sync.Mutex
	memories []*memory // the last used first
}

const (
	maxRemembered = 1 << 27 // values, in all memories together
	maxMemories   = 17      // every query is compared with each, under one lock
)

// A memory follows one search with two frames. A query is computed from the closer one into the other,
// so the point that a search keeps returning to stays, whether or not its last step was taken.
type memory struct {
	busy   bool
	frames [2]frame
	base   int    // the frame that the current or the last query starts from
	patch  rect   // where the current query differs from it
	apart  []rect // by slot id, where the two frames differ
}

type frame struct {
	slots [][]float32 // by id. The image comes first, and the rest when a query is near it
	state frameState
}

type frameState int

const (
	blank frameState = iota
	imageOnly
	computed
)

func (h *history) plan(p *plan, input *Value) {
	h.image = plane{input.slot, input.Shape[2], input.Shape[3], 1}
	planes := map[*slot]*plane{input.slot: &h.image}
	// A corner's reach grows the most slowly: once it is everything, there is nothing to save.
	reached := make([]rect, len(p.buffer))
	reached[input.slot.id] = rect{{0, 1}, {0, 1}}
	size, convolves := int64(input.slot.size), false
	h.locals = make([]*local, len(p.steps))
	for i, s := range p.steps {
		l := locate(s, planes)
		if l == nil {
			continue
		}
		if reached[l.slot.id] = l.spread(s, reached); 4*reached[l.slot.id].area() <= 3*l.whole().area() {
			_, isConvolution := s.kernel.(*convolution)
			h.locals[i], planes[l.slot], size, convolves = l, &l.plane, size+int64(l.slot.size), convolves || isConvolution
		}
	}
	// One for each thread's search, and one for the stray images between their queries.
	count := min(int64(kernels.Threads()+1), maxMemories, maxRemembered/(2*size))
	if convolves && Catch(func() { RequireRoom("", 2*size*count) }) == nil {
		h.size, h.capacity = size, int(count)
	}
}

// recall returns a memory with a frame near image, for the caller to release. Without one it notes the image, and returns nil.
func (h *history) recall(image []float32) *memory {
	if h.capacity == 0 {
		return nil
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	var nearest, idle *memory
	limit := h.image.whole().area() / 2
	for _, m := range h.memories {
		if m.busy {
			continue
		}
		idle = m
		for _, i := range [2]int{m.base, 1 - m.base} {
			if m.frames[i].state == blank {
				continue
			}
			patch, near := h.image.difference(image, m.frames[i].slots[h.image.slot.id], limit)
			// Computing a frame costs a whole pass, which two digits on one background would not repay.
			if near && (m.frames[i].state == computed || 3*patch.area() <= h.image.whole().area()) {
				nearest, m.base, m.patch, limit = m, i, patch, patch.area()-1
			}
		}
	}
	// An image that merely comes twice, as the clean one does before an attack, is no sign of a search around it.
	if nearest != nil && nearest.patch.area() == 0 && nearest.frames[nearest.base].state == imageOnly {
		h.promote(nearest)
		return nil
	}
	if nearest != nil {
		nearest.busy = true
		h.promote(nearest)
		return nearest
	}
	if len(h.memories) < h.capacity {
		idle = &memory{}
		h.memories = append(h.memories, idle)
	}
	if idle != nil {
		idle.base, idle.frames[0].state, idle.frames[1].state = 0, imageOnly, blank
		copy(h.imageOf(&idle.frames[0]), image)
		h.promote(idle)
	}
	return nil
}

func (h *history) promote(m *memory) {
	copy(h.memories[1:], h.memories[:slices.Index(h.memories, m)])
	h.memories[0] = m
}

func (h *history) release(m *memory) {
	h.mu.Lock()
	defer h.mu.Unlock()
	m.busy = false
}

func (h *history) imageOf(f *frame) []float32 {
	if f.slots == nil {
		last := h.image.slot.id
		for _, l := range h.locals {
			if l != nil {
				last = max(last, l.slot.id)
			}
		}
		f.slots = make([][]float32, last+1)
		f.slots[h.image.slot.id] = kernels.Aligned[float32](h.image.slot.size)
	}
	return f.slots[h.image.slot.id]
}

// furnish gives a frame its memory, if it has none.
func (h *history) furnish(f *frame) {
	if h.imageOf(f); f.slots[len(f.slots)-1] != nil {
		return
	}
	free := kernels.Aligned[float32](int(h.size) + lanes*len(h.locals))
	for _, l := range h.locals {
		if l != nil {
			f.slots[l.slot.id], free = free[:l.slot.size], free[ceilDiv(l.slot.size, lanes)*lanes:]
		}
	}
}

// update runs the local steps for an image, and leaves w reading their outputs.
func (m *memory) update(ctx context.Context, h *history, w *workspace, image []float32) {
	base, next := &m.frames[m.base], &m.frames[1-m.base]
	h.furnish(base)
	h.furnish(next)
	if m.apart == nil {
		m.apart = make([]rect, len(base.slots))
	}
	if base.state != computed {
		m.computeBase(ctx, h, w)
	}
	w.kept = next.slots
	copy(h.imageOf(next), image)
	m.apart[h.image.slot.id] = m.patch
	for i, l := range h.locals {
		if l == nil || ctx.Err() != nil {
			continue
		}
		s, id := w.plan.steps[i], l.slot.id
		area := l.spread(s, m.apart)
		for _, stale := range m.apart[id].without(area) {
			l.copyArea(next.slots[id], base.slots[id], stale)
		}
		if m.apart[id] = area; area.area() > 0 {
			w.job.partial, w.job.axes, w.job.area = true, l.axes, area
			w.execute(s, 1)
		}
	}
	w.job.partial, base.state, next.state = false, computed, computed
	if ctx.Err() != nil {
		base.state, next.state = blank, blank
	}
}

// computeBase runs the local steps on the base's whole image, and makes the other frame a copy.
func (m *memory) computeBase(ctx context.Context, h *history, w *workspace) {
	base, next := &m.frames[m.base], &m.frames[1-m.base]
	w.kept = base.slots
	for i, l := range h.locals {
		if l != nil && ctx.Err() == nil {
			w.execute(w.plan.steps[i], 1)
		}
	}
	clear(m.apart)
	// The first touch of new pages takes longer than the copy, and threads share it.
	kernels.Parallel(len(h.locals), kernels.TaskFunc(func(i int) {
		if l := h.locals[i]; l != nil {
			copy(next.slots[l.slot.id], base.slots[l.slot.id])
		}
	}))
}

// difference bounds the pixels at which two images' bits differ, and gives up once that is over limit pixels.
func (p *plane) difference(a, b []float32, limit int) (area rect, near bool) {
	for at, y := 0, 0; at < len(a) && area.area() <= limit; at += p.width {
		if rowA, rowB := a[at:][:p.width], b[at:][:p.width]; !bytes.Equal(bytesOf(rowA), bytesOf(rowB)) {
			same := func(x int) bool { return math.Float32bits(rowA[x]) == math.Float32bits(rowB[x]) }
			columns := interval{0, p.width}
			for same(columns.lo) {
				columns.lo++
			}
			for same(columns.hi - 1) {
				columns.hi--
			}
			area = area.union(rect{{y, y + 1}, columns})
		}
		if y++; y == p.height {
			y = 0
		}
	}
	return area, area.area() <= limit
}

func bytesOf(x []float32) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(&x[0])), 4*len(x)) }
