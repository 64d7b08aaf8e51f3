package distill

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/cnn"
	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/convtrain"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// planStudent returns the student's network and its number of epochs.
func planStudent(shape datasets.ImageShape, classes int, options Options) (convnet.Spec, int, error) {
	spec, epochs := convnet.LF(shrunkShape(shape), classes), 100
	switch options.Architecture {
	case "", LF:
	case Wide:
		spec.Blocks, spec.Hidden, epochs = []convnet.Block{{Filters: 16, Kernel: 5}, {Filters: 16, Kernel: 3}}, 64, 50
	default:
		return spec, 0, fmt.Errorf("there is no student architecture %q: choose %s or %s", options.Architecture, LF, Wide)
	}
	if options.Epochs < 0 {
		return spec, 0, fmt.Errorf("the number of epochs must be positive, not %d", options.Epochs)
	}
	// Strips and flat feature vectors have nothing to convolve.
	if min(spec.Shape.Height, spec.Shape.Width) < 4 {
		spec.Blocks = nil
	}
	return spec, cmp.Or(options.Epochs, epochs), spec.Check()
}

// Fit trains a student on a teacher's answers. Its logits are on the teacher's scale.
func Fit(ctx context.Context, answers *Answers, options Options) (*Student, error) {
	count, classes, shape := answers.Images.Len(), answers.Classes, answers.Images.Shape
	if count == 0 || len(answers.Logits) != count*classes {
		return nil, fmt.Errorf("%d logits are not answers for %d images in %d classes", len(answers.Logits), count, classes)
	}
	spec, epochs, err := planStudent(shape, classes, options)
	if err != nil {
		return nil, err
	}
	inputs := make([][]float32, count)
	for i := range inputs {
		inputs[i] = shrink(answers.Images.Pixels(i), shape)
	}
	spec.Mean, spec.Std = convtrain.Statistics(count, func(i int) []float32 { return inputs[i] })
	net, err := convnet.New(spec, options.Seed)
	if err != nil {
		return nil, err
	}

	targets := raiseFloor(answers.Logits)
	temperature := chooseTemperature(targets, classes)
	kernels.Softmax(count, classes, targets, classes, 1/temperature)
	// A classifier's answer hardly changes when its image moves a little, so each answer serves for several images.
	reach := min(1, min(spec.Shape.Height, spec.Shape.Width)/16)
	err = convtrain.Train(ctx, net, convtrain.Job{
		Examples: count,
		Example: func(index int, rng *rand.Rand, pixels, target []float32) {
			convtrain.Shift(pixels, inputs[index], spec.Shape, reach, rng)
			if options.Architecture == Wide {
				addTrainingNoise(pixels, rng)
			}
			copy(target, targets[index*classes:])
		},
		Epochs: epochs, Batch: 32, Rate: 0.01, WeightDecay: 0.01, Seed: options.Seed,
		Progress: func(done, loss float64) { options.report(askingShare+(1-askingShare)*done, "loss %.3f", loss) },
	})
	if err != nil {
		return nil, err
	}
	for i := range net.Output.W {
		net.Output.W[i] *= temperature
	}
	return &Student{net: cnn.Compile(net), shape: shape, teacher: options.Teacher, queries: count}, nil
}

// raiseFloor copies logits, and lifts those that stand for a probability rounded to zero to
// just under the lowest of the others. Left at -103, they would set the temperature.
func raiseFloor(logits []float32) []float32 {
	floor := float32(math.Log(math.SmallestNonzeroFloat32))
	lowest := float32(0)
	for _, logit := range logits {
		if logit != floor {
			lowest = min(lowest, logit)
		}
	}
	raised := slices.Clone(logits)
	for i, logit := range raised {
		if logit == floor {
			raised[i] = max(floor, lowest-1)
		}
	}
	return raised
}

// chooseTemperature softens the answers by the same amount whatever the teacher's scale: the
// median lead of the top class over the average one becomes a fixed number.
func chooseTemperature(logits []float32, classes int) float32 {
	const softenedLead = 3
	var leads []float64
	for row := range slices.Chunk(logits, classes) {
		top, lead := float64(slices.Max(row)), 0.0
		for _, logit := range row {
			lead += (top - float64(logit)) / float64(classes-1)
		}
		leads = append(leads, lead)
	}
	slices.Sort(leads)
	if median := leads[len(leads)/2]; median > 1e-20 {
		return float32(median / softenedLead)
	}
	return 1
}
