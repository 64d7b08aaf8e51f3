package graph

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A differentiable kernel adds the steps of its own backward pass.
type differentiable interface {
	// backward returns the gradient of one input, or nil for zero, given g: that of the output, in the output's layout.
	backward(b *Builder, s *step, input int, g *Value) *Value
}

// A gradientPlan runs the forward steps, and then steps that carry weights on the output back to the input.
type gradientPlan struct {
	*plan
	weights, gradient *Value
	forwardSteps      int
}

func (b *Builder) newGradientPlan(steps []*step, input, output *Value) *gradientPlan {
	weights := b.variable([]int{output.slot.size}, inOrder(1))
	// The gradient of a slot is a vector in the order of its memory.
	gradients := map[*slot]*Value{output.slot: weights}
	for _, s := range slices.Backward(steps) {
		for i, v := range s.inputs {
			if v.IsConstant() || gradients[s.output.slot] == nil {
				continue
			}
			g := s.kernel.(differentiable).backward(b, s, i, s.output.over(gradients[s.output.slot]))
			if g == nil {
				continue
			}
			if v.isWhole() {
				g = b.arranged(g, v.order()).view([]int{v.slot.size}, []int{1})
			} else {
				g = b.scatter(g, v)
			}
			if earlier := gradients[v.slot]; earlier != nil {
				g = b.Map(kernels.Add, g, earlier)
			}
			gradients[v.slot] = g
		}
	}
	gradient := gradients[input.slot]
	Require(gradient != nil, "the gradient is zero everywhere: the image passes through a step without slope, such as Round, Sign or a cast to integers")
	p := &gradientPlan{weights: weights, gradient: gradient}
	p.plan = b.newPlan(slices.Concat(steps, b.steps), []*Value{input, weights}, []*Value{output, weights, gradient})
	b.steps, b.makers = nil, nil
	p.forwardSteps = 1 + slices.IndexFunc(p.steps, func(s *step) bool { return s.output.slot == output.slot })
	return p
}

// Differentiable prepares the backward pass, and says why if there is none.
func (p *Program) Differentiable() error {
	_, err := p.backward()
	return err
}

// Gradient runs the program on inputs that lie end to end. For each run, perhaps on several threads at once, weigh
// sees the output and sets weights that start as zeros. gradients then gets the gradient of their weighted sum.
func (p *Program) Gradient(inputs, gradients []float32, weigh func(run int, output, weights []float32)) error {
	g, err := p.backward()
	if err != nil {
		return err
	}
	size := p.input.slot.size
	each(ceilDiv(len(inputs), size), 1, func(run, _, threads int) {
		w := g.workspace(threads)
		defer g.workspaces.Put(w)
		load(w.tensors(p.input.slot, 0, 1), inputs, run)
		for _, s := range g.steps[:g.forwardSteps] {
			w.execute(s, 1)
		}
		weights := w.tensors(g.weights.slot, 0, 1)
		clear(weights)
		weigh(run, w.tensors(p.output.slot, 0, 1), weights)
		for _, s := range g.steps[g.forwardSteps:] {
			w.execute(s, 1)
		}
		copy(gradients[run*size:], w.tensors(g.gradient.slot, 0, 1)[g.gradient.offset:][:size])
	})
	return nil
}
