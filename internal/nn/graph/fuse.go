package graph

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// needed drops the steps that no result depends on.
func needed(steps []*step, results ...*Value) []*step {
	wanted := map[*slot]bool{}
	for _, v := range results {
		wanted[v.slot] = true
	}
	var kept []*step
	for _, s := range slices.Backward(steps) {
		if wanted[s.output.slot] {
			kept = append(kept, s)
			for _, v := range s.inputs {
				wanted[v.slot] = true
			}
		}
	}
	slices.Reverse(kept)
	return kept
}

// A rule returns one step that does the work of s and of the steps that only feeds it, or nil.
// only returns the step that makes an input, if that input is all of its output and has no other reader.
type rule func(s *step, only func(input *Value) *step) *step

// rewrite applies a rule to every step in turn. It changes none.
func rewrite(steps []*step, apply rule, results ...*Value) []*step {
	readers, makers := map[*slot]int{}, map[*slot]*step{}
	for _, v := range results {
		readers[v.slot]++
	}
	for _, s := range steps {
		for _, v := range s.inputs {
			readers[v.slot]++
		}
	}
	only := func(v *Value) *step {
		if readers[v.slot] != 1 || !v.isWhole() {
			return nil
		}
		return makers[v.slot]
	}
	steps = slices.Clone(steps)
	for i, s := range steps {
		if fused := apply(s, only); fused != nil {
			steps[i] = fused
		}
		makers[s.output.slot] = steps[i]
	}
	return needed(steps, results...)
}

// afterConvolution offers absorb each input of an elementwise step that a convolution without an
// activation makes in the step's own layout. absorb gets copies to change, and tells whether it did.
func afterConvolution(s *step, only func(*Value) *step, absorb func(f *function, input int, k *convolution, fused *step) bool) *step {
	e, ok := s.kernel.(*elementwise)
	for input := 0; ok && e.f.scalar == nil && input < len(s.inputs); input++ {
		maker := only(s.inputs[input])
		if maker == nil || !s.inputs[input].hasStrides(s.output.strides) {
			continue
		}
		if k, ok := maker.kernel.(*convolution); ok && k.activation.Op == kernels.Copy {
			changed := *k
			fused := &step{kernel: &changed, inputs: slices.Clip(maker.inputs), output: maker.output.over(s.output)}
			if absorb(&e.f, input, &changed, fused) {
				return fused
			}
		}
	}
	return nil
}

// foldConstants moves a sum or product with a number for each channel into a convolution's weights and bias.
func (b *Builder) foldConstants(s *step, only func(*Value) *step) *step {
	return afterConvolution(s, only, func(f *function, input int, k *convolution, _ *step) bool {
		scales := f.Op == kernels.Multiply || f.Op == kernels.Divide && input == 0
		if !scales && f.Op != kernels.Add && (f.Op != kernels.Subtract || input != 0) {
			return false
		}
		numbers := perChannel(s.inputs[1-input], s.output, k.channels())
		if numbers == nil {
			return false
		}
		changed := *k.filter
		changed.bias = b.Data(b.Map(f.Op, Constant(k.bias, len(k.bias)), numbers))
		if scales {
			changed.weights = b.Map(f.Op, k.weights, b.Reshape(numbers, k.groups, 1, 1, k.out))
		}
		k.filter = &changed
		return true
	})
}

// perChannel is a constant as a vector, if it varies only along the channels, which are the innermost of output. Otherwise it is nil.
func perChannel(v, output *Value, channels int) *Value {
	stride := 0
	for axis, dim := range v.Shape {
		if dim > 1 && v.strides[axis] != 0 {
			if dim != channels || output.strides[axis] != 1 {
				return nil
			}
			stride = v.strides[axis]
		}
	}
	if !v.IsConstant() {
		return nil
	}
	return v.view([]int{channels}, []int{stride})
}

// fuse moves a residual or an activation into a convolution, and makes attention one step.
func fuse(s *step, only func(*Value) *step) *step {
	if _, ok := s.kernel.(product); ok {
		return fuseAttention(s, only)
	}
	return afterConvolution(s, only, func(f *function, input int, k *convolution, fused *step) bool {
		if len(s.inputs) == 1 {
			k.activation = f.Function
			return true
		}
		residual := s.inputs[1-input]
		fused.inputs = append(fused.inputs, fused.output.over(residual))
		return f.Op == kernels.Add && len(fused.inputs) == 2 && k.method != depthwise && residual.hasStrides(s.output.strides)
	})
}

func fuseAttention(s *step, only func(*Value) *step) *step {
	maker := func(v *Value) *step {
		if m := only(v); m != nil && slices.Equal(v.Shape, m.output.Shape) && v.hasStrides(m.output.strides) {
			return m
		}
		return &step{}
	}
	weights := maker(s.inputs[0])
	if k, ok := weights.kernel.(*rowwise); !ok || k.gain != nil {
		return nil
	}
	scores := maker(weights.inputs[0])
	if _, ok := scores.kernel.(product); !ok || len(scores.inputs) != 2 {
		return nil
	}
	return &step{kernel: product{}, inputs: []*Value{scores.inputs[0], scores.inputs[1], s.inputs[1]}, output: s.output}
}
