package cnn

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/testkit/property"
)

var mnist = datasets.ImageShape{Channels: 1, Height: 28, Width: 28}

type failer interface {
	Fatal(args ...any)
}

// randomNet has random biases too, and a random batch for it.
func randomNet(t failer, spec convnet.Spec, images int) (*Net, []float32) {
	source, err := convnet.New(spec, 1)
	if err != nil {
		t.Fatal(err)
	}
	rng := rand.New(rand.NewPCG(2, 3))
	fill := func(x []float32, low float32) []float32 {
		for i := range x {
			x[i] = low + rng.Float32()
		}
		return x
	}
	for _, conv := range source.Convs {
		fill(conv.W[len(conv.W)-conv.Filters:], -1)
	}
	fill(source.Hidden.Bias(), -0.5)
	fill(source.Output.Bias(), -0.5)
	return Compile(source), fill(make([]float32, images*spec.Shape.Size()), 0)
}

func logits(t failer, n *Net, pixels []float32) []float32 {
	scores := make([]float32, len(pixels)/n.Shape().Size()*n.Classes())
	if err := n.Scores(context.Background(), pixels, scores); err != nil {
		t.Fatal(err)
	}
	return scores
}

// byDefinition is the forward pass of one image in plain float64 loops.
func byDefinition(net *convnet.Net, pixels []float32) []float64 {
	channels := net.Shape().Channels
	x := make([]float64, len(pixels))
	for i := range x {
		x[i] = float64(pixels[i%channels*len(x)/channels+i/channels]-net.Spec.Mean) / float64(net.Spec.Std)
	}
	for _, c := range net.Convs {
		out := c.Out()
		y := make([]float64, out.Size())
		for i := range 4 * len(y) {
			at, f := i/4, i/4%c.Filters
			top, left := at/c.Filters/out.Width*2+i%2-c.Pad, at/c.Filters%out.Width*2+i/2%2-c.Pad
			sum := float64(c.W[len(c.W)-c.Filters+f])
			for tap := range c.Kernel * c.Kernel {
				if row, column := top+tap/c.Kernel, left+tap%c.Kernel; min(row, column) >= 0 && row < c.In.Height && column < c.In.Width {
					for channel, v := range x[(row*c.In.Width+column)*c.In.Channels:][:c.In.Channels] {
						sum += v * float64(c.W[(tap*c.In.Channels+channel)*c.Filters+f])
					}
				}
			}
			y[at] = max(y[at], sum)
		}
		x = y
	}
	for _, d := range []*convnet.Dense{net.Hidden, net.Output} {
		y := make([]float64, d.Out)
		for i, v := range append(x, 1) {
			if d == net.Output {
				v = max(v, 0)
			}
			for j, w := range d.W[i*d.Out:][:d.Out] {
				y[j] += v * float64(w)
			}
		}
		x = y
	}
	return x
}

func checkAgainstDefinition(t interface {
	failer
	Errorf(format string, args ...any)
}, spec convnet.Spec, images int,
) {
	n, pixels := randomNet(t, spec, images)
	got, size := logits(t, n, pixels), spec.Shape.Size()
	for i := range images {
		for class, want := range byDefinition(n.source, pixels[i*size:][:size]) {
			if v := got[i*spec.Classes+class]; !(math.Abs(float64(v)-want) < 2e-5) {
				t.Errorf("image %d, class %d: logit %v, want %v", i, class, v, want)
			}
		}
	}
}

func TestThePapersNetworksFollowTheDefinition(t *testing.T) {
	checkAgainstDefinition(t, convnet.HF(mnist, 10), 2)
	checkAgainstDefinition(t, convnet.LF(mnist, 10), maxBatch+3)
}

func TestAnyArchitectureFollowsTheDefinition(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		side := rapid.IntRange(8, 15)
		spec := convnet.Spec{
			Shape:  datasets.ImageShape{Channels: rapid.SampledFrom([]int{1, 3, 16}).Draw(t, "channels"), Height: side.Draw(t, "height"), Width: side.Draw(t, "width")},
			Hidden: rapid.IntRange(1, 70).Draw(t, "hidden"), Classes: 3, Mean: 0.4, Std: 0.5,
		}
		for range rapid.IntRange(0, 3).Draw(t, "blocks") {
			spec.Blocks = append(spec.Blocks, convnet.Block{
				Filters: rapid.SampledFrom([]int{16, 1, 3, 21}).Draw(t, "filters"),
				Kernel:  rapid.SampledFrom([]int{5, 3, 1}).Draw(t, "kernel"),
			})
		}
		checkAgainstDefinition(t, spec, rapid.IntRange(1, 2).Draw(t, "images"))
	})
}

func TestLogitsHaveTheSameBitsInAnyBatchOnAnyThreads(t *testing.T) {
	defer kernels.SetThreads(0)
	for _, spec := range []convnet.Spec{convnet.HF(mnist, 10), convnet.LF(mnist, 10)} {
		const images = 7
		n, pixels := randomNet(t, spec, images)
		kernels.SetThreads(1)
		want := logits(t, n, pixels)
		kernels.SetThreads(2)
		var callers sync.WaitGroup
		for _, batch := range []int{1, 3, images} {
			callers.Go(func() {
				var got []float32
				for part := range slices.Chunk(pixels, batch*mnist.Size()) {
					got = append(got, logits(t, n, part)...)
				}
				if !slices.Equal(got, want) {
					t.Errorf("batches of %d differ from one batch on one thread", batch)
				}
			})
		}
		callers.Wait()
	}
}

func TestScoresDoesNotAllocate(t *testing.T) {
	n, pixels := randomNet(t, convnet.HF(mnist, 10), 2)
	scores := logits(t, n, pixels)
	// A second thread allocates its scratch once, whenever it first joins.
	for range 4 {
		if testing.AllocsPerRun(4, func() { _ = n.Scores(context.Background(), pixels, scores) }) == 0 {
			return
		}
	}
	t.Error("every batch allocates")
}

func TestScoresRefusesABadBatchAndStopsOnCancel(t *testing.T) {
	n, pixels := randomNet(t, convnet.LF(mnist, 10), 2)
	if err := n.Scores(t.Context(), pixels, make([]float32, 10)); err == nil {
		t.Error("no error for too few scores")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := n.Scores(ctx, pixels, make([]float32, 20)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v after a cancel", err)
	}
}
