package imagemodel

import (
	"context"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/models"
)

// AllLogits returns a row of logits per image. done, if not nil, hears how many are finished.
func AllLogits(ctx context.Context, classifier models.ImageClassifier, images *datasets.Images, done func(int)) ([]float32, error) {
	const batchSize = 96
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
	logits, err := AllLogits(ctx, classifier, images, nil)
	return TopClasses(logits, classifier.Classes()), err
}

// TopClasses returns the top class of each row of logits.
func TopClasses(logits []float32, classes int) []int {
	var top []int
	for row := range slices.Chunk(logits, classes) {
		top = append(top, models.TopClass(row))
	}
	return top
}
