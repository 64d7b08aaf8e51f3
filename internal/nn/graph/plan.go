package graph

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A plan is steps that are ready to run, and where their tensors lie. It is safe for concurrent use.
type plan struct {
	steps []*step
	// buffer gives each slot, by its id, an index in sizes. Slots whose lives do not overlap share one.
	buffer []int
	sizes  []int
	// stack is the most runs that go through the steps together.
	stack      int
	workspaces kernels.FreeList[workspace]
}

// newPlan fuses and prepares the steps that lead from sources to results.
func (b *Builder) newPlan(steps []*step, sources, results []*Value) *plan {
	p := &plan{steps: rewrite(needed(steps, results...), fuse, results...), buffer: make([]int, b.slots+1), stack: 1}
	p.shareBuffers(sources, results)
	Require(p.size() <= maxActivations, "one image needs %d values of memory, over the limit of %d", p.size(), maxActivations)
	needs := p.size() * int64(kernels.Threads())
	for _, s := range p.steps {
		if k, ok := s.kernel.(*convolution); ok && k.packed == nil {
			needs += int64(k.packedTaps()*k.in) * int64(k.channels())
		}
	}
	RequireRoom("running the model", needs)
	reclaim(needs)
	for i, s := range p.steps {
		// The other program may be running the original.
		p.steps[i] = &step{kernel: cloned(s.kernel), inputs: s.inputs, output: s.output}
		b.prepare(p.steps[i])
	}
	reclaim(needs)
	return p
}

// cloned copies a kernel that prepare changes.
func cloned(k kernel) kernel {
	switch k := k.(type) {
	case *convolution:
		return copyOf(k)
	case *elementwise:
		return copyOf(k)
	case *fold:
		return copyOf(k)
	case *join:
		return copyOf(k)
	case *maxPool:
		return copyOf(k)
	}
	return k
}

func copyOf[T kernelState](k *T) *T {
	twin := *k
	return &twin
}

type kernelState interface {
	convolution | elementwise | fold | join | maxPool
}

func (p *plan) size() (total int64) {
	for _, size := range p.sizes {
		total += int64(size)
	}
	return total
}

func (p *plan) shareBuffers(sources, results []*Value) {
	lastUse := map[*slot]int{}
	for i, s := range p.steps {
		for _, v := range s.inputs {
			if !v.IsConstant() {
				lastUse[v.slot] = i
			}
		}
	}
	for _, v := range results {
		lastUse[v.slot] = len(p.steps)
	}
	var free []int
	place := func(s *slot) {
		// The buffer freed last is the likeliest to be in the cache, but a small tensor that lives long should not hold a large one.
		at := len(free) - 1
		for at >= 0 && p.sizes[free[at]] > 64*s.size {
			at--
		}
		if at < 0 {
			at, free, p.sizes = len(free), append(free, len(p.sizes)), append(p.sizes, 0)
		}
		p.buffer[s.id], p.sizes[free[at]] = free[at], max(p.sizes[free[at]], ceilDiv(s.size, lanes)*lanes)
		free = slices.Delete(free, at, at+1)
	}
	for _, v := range sources {
		place(v.slot)
	}
	for i, s := range p.steps {
		dies := func(v *Value) bool { last, live := lastUse[v.slot]; return live && last == i }
		if at := slices.IndexFunc(s.inputs, func(v *Value) bool { return dies(v) && s.mayOverwrite(v) }); at >= 0 {
			p.buffer[s.output.slot.id] = p.buffer[s.inputs[at].slot.id]
			delete(lastUse, s.inputs[at].slot)
		} else {
			place(s.output.slot)
		}
		for _, v := range s.inputs {
			if dies(v) {
				free = append(free, p.buffer[v.slot.id])
				delete(lastUse, v.slot)
			}
		}
	}
}

// mayOverwrite tells whether the step reads each element of v's slot only to make the output that would take its place.
func (s *step) mayOverwrite(v *Value) bool {
	first := 0
	switch s.kernel.(type) {
	case *elementwise, *rowwise:
	case *convolution:
		first = 1
	default:
		return false
	}
	for i, other := range s.inputs {
		if other.slot == v.slot && (i < first || v.slot.size != s.output.slot.size || !other.hasStrides(s.output.strides)) {
			return false
		}
	}
	return true
}

// stackDenseLayers lets runs go together where fetching dense layers' weights would be much of the work.
func (p *plan) stackDenseLayers() {
	var dense, rest int64
	for _, s := range p.steps {
		if k, ok := s.kernel.(*convolution); ok && k.stacks(s) {
			dense += int64(len(k.packed))
		} else if ok {
			rest += int64(s.output.Size()) * int64(k.taps*k.in)
		}
	}
	const cachedValues, maxStack = 1 << 20, 2 * tileRows
	if 16*dense > rest {
		p.stack = int(min(max(cachedValues/p.size(), 1), maxStack))
	}
}

// A workspace is the memory of one thread's runs.
type workspace struct {
	plan    *plan
	buffers [][]float32
	kept    [][]float32 // where set, by id, slots that lie elsewhere
	job     job
}

func (p *plan) workspace(threads int) *workspace {
	w := p.workspaces.Get()
	if w.plan == nil {
		w.plan = p
		memory := kernels.Aligned[float32](p.stack * int(p.size()))
		for _, size := range p.sizes {
			w.buffers, memory = append(w.buffers, memory[:p.stack*size]), memory[p.stack*size:]
		}
	}
	w.kept, w.job.threads, w.job.partial = nil, threads, false
	return w
}

// tensors is a slot's memory for count runs from first on.
func (w *workspace) tensors(s *slot, first, count int) []float32 {
	switch {
	case s.id == 0:
		return s.data
	case s.id < len(w.kept) && w.kept[s.id] != nil:
		return w.kept[s.id]
	}
	return w.buffers[w.plan.buffer[s.id]][first*s.size:][:count*s.size]
}

func (w *workspace) execute(s *step, runs int) {
	j := &w.job
	j.step, j.runs = s, 1
	if k, ok := s.kernel.(*convolution); ok && runs > 1 && k.stacks(s) {
		j.runs = runs
	}
	for run := 0; run < runs; run += j.runs {
		j.in, j.out = j.in[:0], w.tensors(s.output.slot, run, j.runs)
		for _, v := range s.inputs {
			j.in = append(j.in, w.tensors(v.slot, run, j.runs))
		}
		j.execute()
	}
}
