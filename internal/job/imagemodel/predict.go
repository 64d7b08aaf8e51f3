package imagemodel

import (
	"context"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/models"
)

// allLogits returns a row of logits per image. done, if not nil, hears how many are finished.
func allLogits(ctx context.Context, classifier models.ImageClassifier, images *datasets.Images, done func(int)) ([]float32, error) {
	const maxImages, maxValues = 96, 1 << 21
	batchSize := min(maxImages, max(kernels.Threads(), maxValues/images.Shape.Size()))
	classes := classifier.Classes()
	logits := make([]float32, images.Len()*classes)
	var batch []float32
	for from := 0; from < images.Len(); from += batchSize {
		to := min(from+batchSize, images.Len())
		batch = batch[:0]
		for i := from; i < to; i++ {
			batch = images.AppendPixels(batch, i)
		}
		if err := models.Logits(ctx, classifier, batch, logits[from*classes:to*classes]); err != nil {
			return nil, err
		}
		if done != nil {
			done(to)
		}
	}
	return logits, nil
}

// Predict returns the top class of each image.
func Predict(ctx context.Context, classifier models.ImageClassifier, images *datasets.Images) ([]int, error) {
	logits, err := allLogits(ctx, classifier, images, nil)
	return topClasses(logits, classifier.Classes()), err
}

// topClasses returns the top class of each row of logits.
func topClasses(logits []float32, classes int) []int {
	var top []int
	for row := range slices.Chunk(logits, classes) {
		top = append(top, models.TopClass(row))
	}
	return top
}

// ShareEqual is the share of predictions that equal their labels, or nil where there are no labels.
func ShareEqual(predicted, labels []int) *float64 {
	if len(labels) == 0 {
		return nil
	}
	equal := 0
	for i, label := range labels {
		if predicted[i] == label {
			equal++
		}
	}
	return new(float64(equal) / float64(len(labels)))
}
