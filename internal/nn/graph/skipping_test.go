package graph

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// The left of the image has few zeros and the right many, so that patches and threads' shares go different ways than the whole.
func TestSkippingZerosChangesNoBit(t *testing.T) {
	defer kernels.SetThreads(0)
	const channels, side = 128, 12
	for _, window := range []Span{Pointwise(side), {side, side, 3, 1, 1, 1}, {side, side / 2, 3, 2, 1, 1}, {side, side + 2, 1, 1, 1, 1}} {
		build := func(filters int) *Program {
			rng := rand.New(rand.NewPCG(1, 5))
			return compile(t, [4]int{1, channels, side, side}, func(b *Builder, x *Value) *Value {
				conv := func() *Value {
					all := Constant(normals(rng, 272*channels*window.Kernel*window.Kernel, 0.1), 272, channels, window.Kernel, window.Kernel)
					return b.Conv(x, all.Slice(0, 0, filters, 1), 1, window, window)
				}
				return b.Apply(ReLU, b.Map(kernels.Add, b.Map(kernels.Add, conv(), Scalar(0.3)), b.Map(kernels.Swish, conv()))).Slice(1, 0, 256, 1)
			})
		}
		skipping, plain := build(256), build(272)
		rng := rand.New(rand.NewPCG(2, 5))
		image := normals(rng, channels*side*side, 1)
		for i := range image {
			if i%side >= 4 && (i/side/side%3 > 0 || image[i] < 0) {
				image[i] = 0
			}
		}
		for query := range 6 {
			kernels.SetThreads(1 + query)
			if !slices.Equal(outputs(t, skipping, image), outputs(t, plain, image)) {
				t.Fatalf("%+v, query %d: the outputs differ", window, query)
			}
			image[2*query]++
			image[2*query+3*side+1]++
		}
	}
}
