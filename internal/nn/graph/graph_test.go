package graph

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bfml/bfml/internal/nn/kernels"
)

func normals(rng *rand.Rand, n int, scale float64) []float32 {
	values := make([]float32, n)
	for i := range values {
		values[i] = float32(scale * rng.NormFloat64())
	}
	return values
}

func oneOf(rng *rand.Rand, choices ...int) int { return choices[rng.IntN(len(choices))] }

func compile(t *testing.T, shape [4]int, build func(b *Builder, x *Value) *Value) (p *Program) {
	t.Helper()
	var b Builder
	b.Allow(1 << 24)
	if err := Catch(func() { p = b.Compile(build(&b, b.Input(shape[0], shape[1], shape[2], shape[3]))) }); err != nil {
		t.Fatal(err)
	}
	return p
}

func outputs(t *testing.T, p *Program, inputs []float32) []float32 {
	t.Helper()
	result := make([]float32, len(inputs)/p.input.Size()*p.OutputSize())
	if err := p.Run(t.Context(), inputs, result); err != nil {
		t.Error(err)
	}
	return result
}

func assertNear(t *testing.T, what string, got []float32, want []float64) {
	t.Helper()
	for i, w := range want {
		if !(math.Abs(float64(got[i])-w) <= 1e-4*(1+math.Abs(w))) {
			t.Fatalf("%s: element %d of %d is %v, want %v", what, i, len(want), got[i], w)
		}
	}
}

func randomSpan(rng *rand.Rand, in int, plain bool) Span {
	s := Span{In: in, Kernel: 3, Stride: 1, Dilation: 1, Before: rng.IntN(3)}
	if !plain {
		s.Kernel, s.Stride, s.Dilation = oneOf(rng, 1, 1, 2, 3, 5), oneOf(rng, 1, 1, 2, 3), oneOf(rng, 1, 1, 1, 2)
	}
	s.Out = max(floorDiv(in+s.Before+rng.IntN(3)-s.Dilation*(s.Kernel-1)-1, s.Stride), 0) + 1
	return s
}

// eachTerm visits the definition of a convolution: y[out] has the term x[in]·w[weight].
func eachTerm(images, groups, in, out int, down, across Span, visit func(out, in, weight int)) {
	taps := down.Kernel * across.Kernel
	for at := range images * groups * out * down.Out * across.Out {
		plane, y, x := at/across.Out/down.Out, at/across.Out%down.Out, at%across.Out
		for term := range in * taps {
			row, column := down.Source(y, term%taps/across.Kernel), across.Source(x, term%across.Kernel)
			if row >= 0 && row < down.In && column >= 0 && column < across.In {
				visit(at, ((plane/out*in+term/taps)*down.In+row)*across.In+column, plane%(groups*out)*in*taps+term)
			}
		}
	}
}

func TestConvolutionsAndTheirGradientsMatchTheDefinition(t *testing.T) {
	methods := map[method]int{}
	for seed := range uint64(150) {
		rng := rand.New(rand.NewPCG(seed, 1))
		kind := [][3]int{ // groups, and the channels of each
			{1, oneOf(rng, 16, 32), oneOf(rng, 16, 48, 80)}, {oneOf(rng, 2, 24, 40), 1, 1}, {1, oneOf(rng, 1, 3), oneOf(rng, 1, 8, 70)},
			{oneOf(rng, 2, 6, 8), oneOf(rng, 1, 4), oneOf(rng, 2, 4, 20)}, {1, oneOf(rng, 7, 100), oneOf(rng, 5, 24)},
		}[seed%5]
		if seed >= 138 { // wide enough to skip zeros
			kind = [3]int{1, oneOf(rng, 64, 128), oneOf(rng, 128, 256)}
		}
		images, groups, in, out := oneOf(rng, 1, 1, 2), kind[0], kind[1], kind[2]
		down, across := randomSpan(rng, 1+rng.IntN(10), seed%5 == 0), randomSpan(rng, 1+rng.IntN(10), seed%5 == 0)
		area, filters := down.Out*across.Out, groups*out
		x, g := normals(rng, images*groups*in*down.In*across.In, 1), normals(rng, images*filters*area, 1)
		if seed >= 138 {
			for i := range x {
				x[i] = max(x[i]-float32(seed%3), 0)
			}
		}
		w, bias := normals(rng, filters*in*down.Kernel*across.Kernel, 0.2), normals(rng, filters, 1)
		p := compile(t, [4]int{images, groups * in, down.In, across.In}, func(b *Builder, x *Value) *Value {
			y := b.Conv(x, Constant(w, filters, in, down.Kernel, across.Kernel), groups, down, across)
			return b.Apply(ReLU, b.Map(kernels.Add, b.Map(kernels.Multiply, y, Scalar(2)), Constant(bias, filters, 1, 1)))
		})
		for _, s := range p.forward.steps {
			if k, ok := s.kernel.(*convolution); ok && k.activation == ReLU {
				methods[k.method]++
			}
		}
		want, wantGradient := make([]float64, len(g)), make([]float64, len(x))
		eachTerm(images, groups, in, out, down, across, func(o, i, k int) { want[o] += 2 * float64(x[i]) * float64(w[k]) })
		for i := range want {
			want[i] = max(want[i]+float64(bias[i/area%filters]), 0)
		}
		got, gradient, name := outputs(t, p, x), make([]float32, len(x)), fmt.Sprint("seed ", seed, kind, down, across)
		assertNear(t, name, got, want)
		eachTerm(images, groups, in, out, down, across, func(o, i, k int) {
			if got[o] > 0 {
				wantGradient[i] += 2 * float64(g[o]) * float64(w[k])
			}
		})
		if err := p.Gradient(x, gradient, func(_ int, _, weights []float32) { copy(weights, g) }); err != nil {
			t.Fatal(err)
		}
		assertNear(t, name+" backward", gradient, wantGradient)
	}
	if len(methods) != 3 || methods[direct]+methods[winograd]+methods[depthwise] != 150 {
		t.Errorf("the fused steps by method are %v: want all three, and 150 in all", methods)
	}
}

// randomNetwork has every kind of local step, then a pool over all and a dense layer.
func randomNetwork(seed uint64) func(b *Builder, x *Value) *Value {
	return func(b *Builder, x *Value) *Value {
		rng := rand.New(rand.NewPCG(seed, 2))
		same := func(n, kernel, stride int) Span { return Span{n, ceilDiv(n, stride), kernel, stride, 1, kernel / 2} }
		conv := func(x *Value, filters, groups, kernel, stride int) *Value {
			in := x.Shape[1] / groups
			w := normals(rng, filters*in*kernel*kernel, 1/math.Sqrt(float64(in*kernel*kernel)))
			return b.Conv(x, Constant(w, filters, in, kernel, kernel), groups, same(x.Shape[2], kernel, stride), same(x.Shape[3], kernel, stride))
		}
		x = b.Map(kernels.Sigmoid, b.Map(kernels.Subtract, x, Constant([]float32{0.1, 0.2, 0.3}, 3, 1, 1)))
		x = b.Apply(ReLU, conv(x, oneOf(rng, 16, 32, 24), 1, oneOf(rng, 3, 5), 1))
		for range 4 {
			channels := x.Shape[1]
			switch rng.IntN(7) {
			case 0:
				x = b.Apply(ReLU, b.Map(kernels.Add, conv(b.Apply(ReLU, conv(x, channels, 1, 3, 1)), channels, 1, 3, 1), x))
			case 1:
				x = conv(b.Map(kernels.Swish, conv(x, channels, channels, 3, oneOf(rng, 1, 2))), 128, 1, 1, 1)
			case 2:
				x = b.MaxPool(x, same(x.Shape[2], 3, 2), same(x.Shape[3], 3, 2))
			case 3:
				x = b.Concat(1, x, b.Map(kernels.Gaussian, conv(x, oneOf(rng, 16, 128), 1, 3, 1)))
			case 4:
				short := x.Slice(2, 0, ceilDiv(x.Shape[2], 2), 2).Slice(3, 0, ceilDiv(x.Shape[3], 2), 2)
				x = b.Map(kernels.Add, b.Pad(short, 1, 8, 8, 0), conv(x, channels+16, 1, 3, 2))
			case 5:
				x = conv(b.Pad(x.Slice(3, 1, x.Shape[3]-1, 1), 2, 1, 2, 0.5), 32, 2, 3, 1)
			default:
				x = b.Map(kernels.Multiply, x.Slice(1, 0, channels/2, 1), b.Map(kernels.Sigmoid, x.Slice(1, channels/2, channels/2, 1)))
			}
		}
		return b.MatMul(b.Reshape(b.Mean(x, x.Axes(2, 3)), 1, x.Shape[1]), Constant(normals(rng, x.Shape[1]*10, 1), x.Shape[1], 10))
	}
}

const testHeight, testWidth = 27, 30

var testShape = [4]int{1, 3, testHeight, testWidth}

// search returns images as Square Attack asks for them: each is a recent one with a patch redrawn.
func search(rng *rand.Rand, count int) (images []float32) {
	best := normals(rng, Product(testShape[:]), 1)
	for range count {
		next, side := slices.Clone(best), oneOf(rng, 0, 1, 1, 2, 3, 7, 25)
		top, left := rng.IntN(testHeight-side+1), rng.IntN(testWidth-side+1)
		for i := range side * side {
			next[(rng.IntN(3)*testHeight+top+i/side)*testWidth+left+i%side] = rng.Float32()
		}
		if images = append(images, next...); rng.IntN(3) == 0 {
			best = next
		}
	}
	return images
}

func TestAnImageHasTheSameBitsWhateverCameBefore(t *testing.T) {
	defer kernels.SetThreads(0)
	for seed := range uint64(12) {
		p, forgetful := compile(t, testShape, randomNetwork(seed)), compile(t, testShape, randomNetwork(seed))
		forgetful.history.capacity = 0
		rng := rand.New(rand.NewPCG(seed, 3))
		searches := [][]float32{search(rng, 12), search(rng, 12)}
		kernels.SetThreads(1)
		want := [][]float32{outputs(t, forgetful, searches[0]), outputs(t, forgetful, searches[1])}
		kernels.SetThreads(1 + int(seed%4))
		var both sync.WaitGroup
		for i, images := range searches {
			both.Go(func() {
				var got []float32
				for batch := range slices.Chunk(images, p.input.Size()*(1+2*i)) {
					got = append(got, outputs(t, p, batch)...)
				}
				if !slices.Equal(got, want[i]) {
					t.Errorf("seed %d, search %d: got %v, want %v", seed, i, got, want[i])
				}
			})
		}
		both.Wait()
		if !slices.ContainsFunc(p.history.memories, func(m *memory) bool { return m.apart != nil }) {
			t.Errorf("seed %d: no query was computed from another", seed)
		}
	}
}

func TestAPixelRecomputesOnlyItsReceptiveField(t *testing.T) {
	p := compile(t, testShape, func(b *Builder, x *Value) *Value {
		for range 3 {
			w := Scalar(0.1).Expand([]int{16, x.Shape[1], 3, 3})
			x = b.Conv(x, w, 1, Span{testHeight, testHeight, 3, 1, 1, 1}, Span{testWidth, testWidth, 3, 1, 1, 1})
		}
		return x
	})
	last := p.forward.steps[2].output.slot.id
	base := make([]float32, p.input.Size())
	outputs(t, p, base)
	// The second pixel is compared with the base, not with the rejected query before it.
	for _, at := range []int{10, 20} {
		image := slices.Clone(base)
		image[at*testWidth+at] = 1
		outputs(t, p, image)
		if got, want := p.history.memories[0].apart[last], (rect{{at - 3, at + 4}, {at - 3, at + 4}}); got != want {
			t.Errorf("recomputed %v, want %v", got, want)
		}
	}
}

// interrupted is cancelled after a number of checks.
type interrupted struct {
	context.Context
	checks int
}

func (c *interrupted) Err() error {
	if c.checks--; c.checks < 0 {
		return context.Canceled
	}
	return nil
}

func TestAnInterruptedQueryLeavesNothingBehind(t *testing.T) {
	p, images := compile(t, testShape, randomNetwork(1)), search(rand.New(rand.NewPCG(1, 4)), 20)
	want := outputs(t, compile(t, testShape, randomNetwork(1)), images)
	var got []float32
	for image := range slices.Chunk(images, p.input.Size()) {
		if p.Run(&interrupted{t.Context(), len(got) / 10 % 6}, image, make([]float32, 10)) == nil {
			t.Fatal("an interrupted run gave no error")
		}
		got = append(got, outputs(t, p, image)...)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAGradientOfZeroIsRefused(t *testing.T) {
	p := compile(t, testShape, func(b *Builder, x *Value) *Value {
		return b.Stepped(func(x, _ float64) float64 { return math.Round(x) }, x)
	})
	if err := p.Differentiable(); err == nil || !strings.Contains(err.Error(), "zero everywhere") {
		t.Errorf("got %v, want an error about a gradient of zero", err)
	}
}
