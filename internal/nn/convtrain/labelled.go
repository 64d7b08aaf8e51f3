package convtrain

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/raster"
)

// Labelled is a set of images with their classes.
type Labelled struct {
	Shape  raster.ImageShape
	Labels []int
	// Classes matters only where it is more than the labels show.
	Classes      int
	AppendPixels func(batch []float32, index int) []float32
}

// FromLabels trains a new network of the given architecture on labelled images, each moved by
// up to shift pixels whenever it is shown. It fills in the examples of job.
func FromLabels(ctx context.Context, architecture func(raster.ImageShape, int) convnet.Spec, images Labelled, shift int, job Job) (*convnet.Net, error) {
	if len(images.Labels) == 0 {
		return nil, errors.New("the images have no labels")
	}
	if slices.Min(images.Labels) == slices.Max(images.Labels) {
		return nil, errors.New("the images are all of one class")
	}
	spec := architecture(images.Shape, max(slices.Max(images.Labels)+1, images.Classes))
	if err := spec.Check(); err != nil {
		return nil, err
	}
	var buffer []float32
	image := func(index int) []float32 {
		buffer = images.AppendPixels(buffer[:0], index)
		return buffer
	}
	spec.Mean, spec.Std = Statistics(len(images.Labels), image)
	net, err := convnet.New(spec, job.Seed)
	if err != nil {
		return nil, err
	}
	job.Examples = len(images.Labels)
	job.Example = func(index int, rng *rand.Rand, pixels, target []float32) {
		Shift(pixels, image(index), images.Shape, shift, rng)
		target[images.Labels[index]] = 1
	}
	return net, Train(ctx, net, job)
}
