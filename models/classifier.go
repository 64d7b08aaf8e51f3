package models

import (
	"context"

	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/nn/softmax"
)

// ImageClassifier scores batches of images. It is safe for concurrent use, and an
// image's scores do not depend on the batch that it is in. Its methods are:
//
//	// Shape is the shape of one input image.
//	Shape() datasets.ImageShape
//	// Classes is the number of scores for one image.
//	Classes() int
//	// Scores reads n images from pixels, each Shape().Size() values in [0, 1] ordered by
//	// channel, row and column, and writes n rows of Classes() logits or probabilities.
//	Scores(ctx context.Context, pixels, scores []float32) error
type ImageClassifier = raster.ImageClassifier

// Surrogate is an ImageClassifier that gives logits and can be differentiated. It adds the method:
//
//	// InputGradient writes, for each image i of pixels, the gradient with respect to its
//	// pixels of the sum over classes c of weights[i*Classes()+c] times the logit of c.
//	// The gradient has the length of pixels.
//	InputGradient(pixels, weights, gradient []float32)
type Surrogate = raster.Surrogate

// Logits is c.Scores on one scale for every classifier: where every row of the batch holds
// probabilities, they are replaced by their logarithms. A score that is not finite is an error.
func Logits(ctx context.Context, c ImageClassifier, pixels, logits []float32) error {
	return new(raster.Scale).Logits(ctx, c, pixels, logits)
}

// TopClass returns the index of the first largest of one image's scores.
func TopClass(scores []float32) int { return softmax.Top(scores) }
