package onnx

import (
	"context"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// kernel computes one tensor from others, with as much scratch as its step asked for.
type kernel func(out []float32, in [][]float32, scratch []float32)

type step struct {
	kernel  kernel
	inputs  []*value
	output  *slot
	scratch int
	// stacks says that the kernel takes several runs' tensors end to end. Its inputs are no constants.
	stacks bool
}

// slot is a tensor that exists at run time.
type slot struct {
	size   int
	buffer int // index in a workspace; slots whose lives do not overlap share one
}

// program is a compiled graph. It is safe for concurrent use.
type program struct {
	steps         []step
	input, output *slot
	bufferSizes   []int
	scratch       int
	// stack is the most runs that go through the steps together, which reads large weights once for all.
	stack      int
	workspaces kernels.FreeList[workspace]
}

type workspace struct {
	buffers [][]float32
	scratch []float32
	inputs  [][]float32
}

func newProgram(steps []step, input, output *slot) *program {
	p := &program{steps: steps, input: input, output: output, bufferSizes: []int{input.size}}
	lastUse := map[*slot]int{}
	for i, s := range steps {
		for _, v := range s.inputs {
			lastUse[v.slot] = i
		}
	}
	delete(lastUse, output)
	var free []int
	for i, s := range steps {
		if len(free) == 0 {
			free, p.bufferSizes = append(free, len(p.bufferSizes)), append(p.bufferSizes, 0)
		}
		s.output.buffer, free = free[len(free)-1], free[:len(free)-1]
		p.bufferSizes[s.output.buffer] = max(p.bufferSizes[s.output.buffer], s.output.size)
		p.scratch = max(p.scratch, s.scratch)
		for _, v := range s.inputs {
			if last, live := lastUse[v.slot]; v.slot != nil && live && last == i {
				free = append(free, v.slot.buffer)
				delete(lastUse, v.slot)
			}
		}
	}
	total := 0
	for _, size := range p.bufferSizes {
		total += size
	}
	require(total+p.scratch <= maxActivations, "one image needs %d values of memory, over the limit of %d", total+p.scratch, maxActivations)
	const cachedValues, maxStack = 1 << 19, 12
	p.stack = min(max(cachedValues/total, 1), maxStack)
	return p
}

// run makes count runs of the graph on several threads. fill writes a run's input and take reads its output.
func (p *program) run(ctx context.Context, count int, fill, take func(run int, tensor []float32)) error {
	stack := max(1, min(p.stack, count/kernels.Threads()))
	kernels.Parallel((count+stack-1)/stack, kernels.TaskFunc(func(part int) {
		w := p.workspaces.Get()
		defer p.workspaces.Put(w)
		if w.buffers == nil {
			for _, size := range p.bufferSizes {
				w.buffers = append(w.buffers, kernels.Aligned[float32](p.stack*size))
			}
			w.scratch = kernels.Aligned[float32](p.scratch)
		}
		first := part * stack
		runs := min(stack, count-first)
		for i := range runs {
			fill(first+i, w.tensors(p.input, i, 1))
		}
		for i := range p.steps {
			if ctx.Err() != nil {
				return
			}
			w.execute(&p.steps[i], runs)
		}
		for i := range runs {
			take(first+i, w.tensors(p.output, i, 1))
		}
	}))
	return ctx.Err()
}

func (w *workspace) tensors(s *slot, first, count int) []float32 {
	return w.buffers[s.buffer][first*s.size:][:count*s.size]
}

func (w *workspace) execute(s *step, runs int) {
	together := 1
	if s.stacks {
		together = runs
	}
	w.inputs = slices.Grow(w.inputs[:0], len(s.inputs))[:len(s.inputs)]
	for run := 0; run < runs; run += together {
		for i, v := range s.inputs {
			if w.inputs[i] = v.data; v.slot != nil {
				w.inputs[i] = w.tensors(v.slot, run, together)
			}
		}
		s.kernel(w.tensors(s.output, run, together), w.inputs, w.scratch)
	}
}
