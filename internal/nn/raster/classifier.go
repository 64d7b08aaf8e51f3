package raster

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
)

// ImageClassifier is models.ImageClassifier, which see.
type ImageClassifier interface {
	Shape() ImageShape
	Classes() int
	Scores(ctx context.Context, pixels, scores []float32) error
}

// Surrogate is models.Surrogate, which see.
type Surrogate interface {
	ImageClassifier
	InputGradient(pixels, weights, gradient []float32)
}

// LogitSource is a classifier whose scores are known to be logits.
type LogitSource interface{ GivesLogits() }

// Scale puts one classifier's scores on the scale of logits. It takes them for probabilities
// until one row is not, and never again. It is safe for concurrent use.
type Scale struct{ areLogits atomic.Bool }

// AssumeLogits settles the question.
func (s *Scale) AssumeLogits() { s.areLogits.Store(true) }

// IsSettled reports whether the scores are known to be logits.
func (s *Scale) IsSettled() bool { return s.areLogits.Load() }

// Logits is c.Scores, with logarithms in place of probabilities. A score that is not finite is an error.
func (s *Scale) Logits(ctx context.Context, c ImageClassifier, pixels, logits []float32) error {
	if err := c.Scores(ctx, pixels, logits); err != nil {
		return err
	}
	for _, score := range logits {
		if score-score != 0 {
			return fmt.Errorf("the classifier gave the score %v", score)
		}
	}
	if _, known := c.(LogitSource); known || s.areLogits.Load() {
		return nil
	}
	for row := range slices.Chunk(logits, max(1, c.Classes())) {
		if !areProbabilities(row) {
			s.AssumeLogits()
			return nil
		}
	}
	for i, p := range logits {
		logits[i] = float32(math.Log(max(float64(p), math.SmallestNonzeroFloat32)))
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
	// A service that shows only its top few leaves the others at zero.
	return math.Abs(sum-1) <= tolerance || sum > 0 && sum < 1 && slices.Contains(row, 0)
}
