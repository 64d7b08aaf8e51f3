package models

import (
	"context"
	"fmt"
	"math"

	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/nn/softmax"
)

// ImageClassifier scores batches of images. It is safe for concurrent use, and an
// image's scores do not depend on the batch that it is in.
type ImageClassifier interface {
	// Shape is the shape of one input image.
	Shape() raster.ImageShape
	// Classes is the number of scores for one image.
	Classes() int
	// Scores reads n images from pixels, each Shape().Size() values in [0, 1] ordered by
	// channel, row and column, and writes n rows of Classes() logits or probabilities.
	Scores(ctx context.Context, pixels, scores []float32) error
}

// Surrogate is a classifier that gives logits and can be differentiated.
type Surrogate interface {
	ImageClassifier
	// InputGradient writes, for each image i of pixels, the gradient with respect to its
	// pixels of the sum over classes c of weights[i*Classes()+c] times the logit of c.
	// The gradient has the length of pixels.
	InputGradient(pixels, weights, gradient []float32)
}

// Logits is c.Scores on one scale for every classifier: a row of probabilities is replaced
// by its logarithms. A score that is not finite is an error.
func Logits(ctx context.Context, c ImageClassifier, pixels, logits []float32) error {
	if err := c.Scores(ctx, pixels, logits); err != nil {
		return err
	}
	classes := c.Classes()
	for at := 0; at+classes <= len(logits); at += classes {
		row := logits[at : at+classes]
		for _, score := range row {
			if score-score != 0 {
				return fmt.Errorf("the classifier gave the score %v", score)
			}
		}
		if areProbabilities(row) {
			for i, p := range row {
				row[i] = float32(math.Log(max(float64(p), math.SmallestNonzeroFloat32)))
			}
		}
	}
	return nil
}

func areProbabilities(row []float32) bool {
	// Programs often print probabilities rounded to a few digits.
	const tolerance = 0.02
	sum := 0.0
	for _, p := range row {
		if p < 0 || p > 1 {
			return false
		}
		sum += float64(p)
	}
	return math.Abs(sum-1) <= tolerance
}

// TopClass returns the index of the first largest of one image's scores.
func TopClass(scores []float32) int { return softmax.Top(scores) }
