package graph

import (
	"context"
	"sync"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A Program is a compiled graph. It is safe for concurrent use.
type Program struct {
	input, output *Value
	forward       *plan
	history       history
	backward      func() (*gradientPlan, error) // made on first use: it packs the weights a second time
}

// Compile plans the steps that give output. The Builder is of no use afterwards.
func (b *Builder) Compile(output *Value) *Program {
	Require(!output.IsConstant(), "the output does not depend on the image")
	if order := inOrder(len(output.Shape)); !output.isWhole() || !output.hasStrides(stridesFor(output.Shape, order)) || output.slot == b.input.slot {
		output = b.copied(output, order)
	}
	steps := rewrite(needed(b.steps, output), b.foldConstants, output)
	b.steps, b.makers = nil, nil
	p := &Program{input: b.input, output: output, forward: b.newPlan(steps, []*Value{b.input}, []*Value{output})}
	p.forward.stackDenseLayers()
	p.history.plan(p.forward, b.input)
	// The backward pass unpacks, turns and packs the same weights.
	sequel := &Builder{slots: b.slots, allowed: 4 * (b.allowed + baseAllowance)}
	p.backward = sync.OnceValues(func() (g *gradientPlan, err error) {
		err = Catch(func() { g = sequel.newGradientPlan(steps, p.input, p.output) })
		return g, err
	})
	return p
}

// OutputSize is the number of values that one run gives.
func (p *Program) OutputSize() int { return p.output.slot.size }

// Memory is the number of values that one run needs at once.
func (p *Program) Memory() int { return int(p.forward.size()) }

// each calls work for count runs, in parts of at most stack. Parts go to different threads while there
// are enough for all; the steps of the rest are split.
func each(count, stack int, work func(first, runs, threads int)) {
	threads := kernels.Threads()
	stack = max(1, min(stack, count/threads))
	parts := ceilDiv(count, stack)
	shared := parts - parts%threads
	if stack > 1 || 2*(parts-shared) > threads && parts > 1 {
		shared = parts
	}
	if shared > 0 {
		kernels.Parallel(shared, kernels.TaskFunc(func(part int) { work(part*stack, min(stack, count-part*stack), 1) }))
	}
	if rest := parts - shared; rest > 0 {
		kernels.Parallel(rest, kernels.TaskFunc(func(part int) { work(shared+part, 1, threads/rest) }))
	}
}

// load copies one run's input. The last may be cut short, and is then filled with zeros.
func load(input, inputs []float32, run int) {
	clear(input[copy(input, inputs[run*len(input):]):])
}

// Run runs the program on inputs that lie end to end, and writes as much of their outputs as fits.
func (p *Program) Run(ctx context.Context, inputs, outputs []float32) error {
	size := p.input.slot.size
	each(ceilDiv(len(inputs), size), p.forward.stack, func(first, runs, threads int) {
		w := p.forward.workspace(threads)
		defer p.forward.workspaces.Put(w)
		if image := inputs[first*size:]; runs == 1 && len(image) >= size {
			if m := p.history.recall(image[:size]); m != nil {
				defer p.history.release(m)
				m.update(ctx, &p.history, w, image[:size])
			}
		}
		if w.kept == nil {
			for i := range runs {
				load(w.tensors(p.input.slot, i, 1), inputs, first+i)
			}
		}
		for i, s := range p.forward.steps {
			if ctx.Err() != nil {
				return
			}
			if w.kept == nil || p.history.locals[i] == nil {
				w.execute(s, runs)
			}
		}
		copy(outputs[first*p.OutputSize():], w.tensors(p.output.slot, 0, runs))
	})
	return ctx.Err()
}
