// Package convtrain fits a convnet.Net to labels or to a teacher's probabilities, on gorgonia.
package convtrain

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"

	"github.com/bfml/bfml/internal/nn/adamw"
	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/raster"
)

// Job is one training run. The same job and network give the same weights on any number of threads.
type Job struct {
	// Examples is their number, and Example writes one: its pixels in [0, 1] by channel, row and
	// column, and a probability per class into target, which starts as zeros. It may augment with rng.
	Examples int
	Example  func(index int, rng *rand.Rand, pixels, target []float32)

	Epochs, Batch int
	Rate          float64 // the peak of a one-cycle schedule for AdamW
	WeightDecay   float64
	Seed          uint64
	// Progress, if not nil, hears after each step the share done and the recent loss.
	Progress func(done, loss float64)
}

// Train changes the weights of net in place.
func Train(ctx context.Context, net *convnet.Net, job Job) error {
	// gorgonia treats a matrix of one row as a vector.
	batch := max(2, min(job.Batch, job.Examples))
	g, err := newGraph(net, batch)
	if err != nil {
		return err
	}
	defer g.machine.Close()

	rng := rand.New(rand.NewPCG(job.Seed, 1))
	size, classes := net.Shape().Size(), net.Classes()
	pixels := make([]float32, size)
	solvers := make([]adamw.Moments, len(g.weights))
	steps := (job.Epochs*job.Examples + batch - 1) / batch
	var order []int
	var recentLoss float64
	for step := range steps {
		if err := ctx.Err(); err != nil {
			return err
		}
		clear(g.targets)
		for i := range batch {
			if len(order) == 0 {
				order = rng.Perm(job.Examples)
			}
			job.Example(order[0], rng, pixels, g.targets[i*classes:][:classes])
			net.Prepare(g.inputs[i*size:], pixels)
			order = order[1:]
		}
		if err := g.run(); err != nil {
			return err
		}
		if math.IsNaN(g.loss) {
			return errors.New("training diverged: lower the learning rate")
		}
		rate := job.Rate * oneCycle(float64(step)/float64(steps))
		for i, weights := range g.weights {
			solvers[i].Update(weights, floats(g.gradients[i].Value()), adamw.Step{Rate: rate, WeightDecay: job.WeightDecay, Epsilon: 1e-8})
		}
		recentLoss += (g.loss - recentLoss) / float64(min(step+1, 50))
		if job.Progress != nil {
			job.Progress(float64(step+1)/float64(steps), recentLoss)
		}
	}
	return nil
}

// Shift writes src moved by up to reach pixels along each axis, repeating its edge.
func Shift(dst, src []float32, shape raster.ImageShape, reach int, rng *rand.Rand) {
	down, right := rng.IntN(2*reach+1)-reach, rng.IntN(2*reach+1)-reach
	for row := range shape.Channels * shape.Height {
		y := row % shape.Height
		from := src[(row-y+min(max(y-down, 0), shape.Height-1))*shape.Width:][:shape.Width]
		for x := range from {
			dst[row*shape.Width+x] = from[min(max(x-right, 0), len(from)-1)]
		}
	}
}

// Statistics returns the mean and deviation of the pixels of count images, to four decimals, for
// a network to normalize its input by.
func Statistics(count int, image func(index int) []float32) (mean, std float32) {
	var n, sum, squares float64
	for index := range count {
		for _, pixel := range image(index) {
			n, sum, squares = n+1, sum+float64(pixel), squares+float64(pixel)*float64(pixel)
		}
	}
	round := func(v float64) float32 { return float32(math.Round(v*1e4) / 1e4) }
	const leastVariance = 1e-4
	return round(sum / n), round(math.Sqrt(max(squares/n-sum*sum/n/n, leastVariance)))
}

// oneCycle is the share of the peak rate at a given share of the run: a linear rise, then a cosine.
func oneCycle(progress float64) float64 {
	const rise, start = 0.15, 0.04
	if progress < rise {
		return start + (1-start)*progress/rise
	}
	return (1 + math.Cos(math.Pi*(progress-rise)/(1-rise))) / 2
}
