package convtrain

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/kernels"
)

func newNet(tb testing.TB, spec convnet.Spec) *convnet.Net {
	tb.Helper()
	net, err := convnet.New(spec, 1)
	if err != nil {
		tb.Fatal(err)
	}
	return net
}

func TestGradientsMatchFiniteDifferences(t *testing.T) {
	for _, blocks := range [][]convnet.Block{nil, {{Filters: 2, Kernel: 3}}, {{Filters: 5, Kernel: 3}, {Filters: 4, Kernel: 5}}} {
		shape := datasets.ImageShape{Channels: 3, Height: 9, Width: 6}
		const batch, classes = 11, 3
		g, err := newGraph(newNet(t, convnet.Spec{Shape: shape, Blocks: blocks, Hidden: 7, Classes: classes, Std: 1}), batch)
		if err != nil {
			t.Fatal(err)
		}
		rng := rand.New(rand.NewPCG(1, 2))
		for i := range g.inputs {
			g.inputs[i] = float32(rng.NormFloat64())
		}
		for i := range batch {
			g.targets[i*classes+i%classes] = 1
		}
		loss := func() float64 {
			if err := g.run(); err != nil {
				t.Fatal(err)
			}
			return g.loss
		}
		for layer, weights := range g.weights {
			loss()
			gradient := slices.Clone(floats(g.gradients[layer].Value()))
			var miss, norm float64
			for i, w := range weights {
				const step = 3e-4
				weights[i] = w + step
				above := loss()
				weights[i] = w - step
				want := (above - loss()) / (2 * step)
				weights[i] = w
				miss, norm = math.Hypot(miss, want-float64(gradient[i])), math.Hypot(norm, want)
			}
			if !(miss < 0.03*norm) {
				t.Errorf("blocks %v, tensor %d: the gradient of norm %g is off by %g", blocks, layer, norm, miss)
			}
		}
	}
}

func digitsJob(examples, batch int) Job {
	digits := datasets.MNISTTest()
	return Job{Examples: examples, Epochs: 1, Batch: batch, Rate: 2e-3, Seed: 1,
		Example: func(index int, rng *rand.Rand, pixels, target []float32) {
			Shift(pixels, digits.Pixels(index), digits.Shape, 1, rng)
			target[digits.Labels[index]] = 1
		}}
}

var digitShape = datasets.ImageShape{Channels: 1, Height: 28, Width: 28}

func TestWeightsDoNotDependOnThreads(t *testing.T) {
	defer kernels.SetThreads(0)
	var first []float32
	for _, threads := range []int{1, 2} {
		kernels.SetThreads(threads)
		net := newNet(t, convnet.LF(digitShape, 10))
		if err := Train(t.Context(), net, digitsJob(200, 32)); err != nil {
			t.Fatal(err)
		}
		if first == nil {
			first = net.Convs[0].W
		} else if !slices.Equal(first, net.Convs[0].W) {
			t.Errorf("one thread gave %v, two gave %v", first, net.Convs[0].W)
		}
	}
	if slices.Equal(first, newNet(t, convnet.LF(digitShape, 10)).Convs[0].W) {
		t.Error("training changed nothing")
	}
}

func TestCancelStopsTraining(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	job, steps := digitsJob(200, 8), 0
	job.Progress = func(_, _ float64) { steps++; cancel() }
	if err := Train(ctx, newNet(t, convnet.LF(digitShape, 10)), job); !errors.Is(err, context.Canceled) || steps != 1 {
		t.Errorf("got %v after %d steps", err, steps)
	}
}

func BenchmarkTrain(b *testing.B) {
	for name, spec := range map[string]convnet.Spec{"HF": convnet.HF(digitShape, 10), "LF": convnet.LF(digitShape, 10)} {
		b.Run(name, func(b *testing.B) {
			net, job := newNet(b, spec), digitsJob(1280, 64)
			for b.Loop() {
				if err := Train(b.Context(), net, job); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.N*job.Examples)/b.Elapsed().Seconds(), "images/s")
		})
	}
}
