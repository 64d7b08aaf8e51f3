package models_test

import (
	"context"
	"fmt"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/models"
)

// These are the three types as they were released. apidiff cannot follow an alias, so the compiler
// holds each to its declaration here: assigning both ways fails if either has more than the other.
type (
	releasedShape      struct{ Channels, Height, Width int }
	releasedClassifier interface {
		Shape() datasets.ImageShape
		Classes() int
		Scores(ctx context.Context, pixels, scores []float32) error
	}
	releasedSurrogate interface {
		releasedClassifier
		InputGradient(pixels, weights, gradient []float32)
	}
)

var (
	_ releasedClassifier     = models.ImageClassifier(nil)
	_ models.ImageClassifier = releasedClassifier(nil)
	_ releasedSurrogate      = models.Surrogate(nil)
	_ models.Surrogate       = releasedSurrogate(nil)
	_ interface {
		fmt.Stringer
		Size() int
	} = datasets.ImageShape(releasedShape{})
)
