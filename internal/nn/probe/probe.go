// Package probe fits a linear head on a frozen network's features to a teacher's answers. The result is a
// surrogate of that teacher, whatever classes the network was trained on.
package probe

import (
	"context"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
)

// A View is one pass of the frozen network over an image. Its classes are features, in blocks of the given widths.
type View struct {
	raster.Surrogate
	Widths []int
}

// Base gives the features of all its views, end to end. They take one shape.
type Base []View

func (b Base) shape() raster.ImageShape { return b[0].Shape() }

// Width is the number of features.
func (b Base) Width() (width int) {
	for _, view := range b {
		width += view.Classes()
	}
	return width
}

// appendFeatures appends a row for each image.
func (b Base) appendFeatures(ctx context.Context, rows, pixels []float32) ([]float32, error) {
	images, width, column := len(pixels)/b.shape().Size(), b.Width(), len(rows)
	rows = slices.Grow(rows, images*width)[:len(rows)+images*width]
	for _, view := range b {
		own := view.Classes()
		features := make([]float32, images*own)
		if err := view.Scores(ctx, pixels, features); err != nil {
			return nil, err
		}
		for image := range images {
			copy(rows[column+image*width:], features[image*own:][:own])
		}
		column += own
	}
	return rows, nil
}

// Head is a linear layer on features.
type Head struct {
	// Weights has a row for each class.
	Weights, Bias []float32
	// Means and Scales standardize the features, one each. The weights allow for them, so they serve only further fits.
	Means, Scales []float32
}

func (h *Head) apply(features, logits []float32) {
	classes, width := len(h.Bias), len(h.Means)
	for i := range len(features) / width * classes {
		logits[i] = h.Bias[i%classes] + kernels.Dot(features[i/classes*width:][:width], h.Weights[i%classes*width:])
	}
}

// Student is a head on a base. It is a raster.Surrogate, and safe for concurrent use.
type Student struct {
	Base Base
	Head
}

// Shape is that of the teacher's images.
func (s *Student) Shape() raster.ImageShape { return s.Base.shape() }

// Classes are the teacher's.
func (s *Student) Classes() int { return len(s.Bias) }

// Scores writes the logits of a batch.
func (s *Student) Scores(ctx context.Context, pixels, scores []float32) error {
	features, err := s.Base.appendFeatures(ctx, nil, pixels)
	s.apply(features, scores)
	return err
}

// InputGradient writes, for each image, the gradient of its logits summed with the given weights.
func (s *Student) InputGradient(pixels, weights, gradient []float32) {
	images, classes, column := len(pixels)/s.Shape().Size(), s.Classes(), 0
	part := make([]float32, len(pixels))
	clear(gradient[:len(pixels)])
	for _, view := range s.Base {
		own := view.Classes()
		slopes := make([]float32, images*own)
		for i, weight := range weights[:images*classes] {
			kernels.Axpy(weight, s.Weights[i%classes*len(s.Means)+column:][:own], slopes[i/classes*own:])
		}
		view.InputGradient(pixels, slopes, part)
		kernels.Axpy(1, part, gradient)
		column += own
	}
}

// Mirrored shows a network each image with left and right swapped.
func Mirrored(network raster.Surrogate) raster.Surrogate { return mirrored{network} }

type mirrored struct{ raster.Surrogate }

func (m mirrored) mirror(pixels []float32) []float32 {
	for row := range slices.Chunk(pixels, m.Shape().Width) {
		slices.Reverse(row)
	}
	return pixels
}

func (m mirrored) Scores(ctx context.Context, pixels, scores []float32) error {
	return m.Surrogate.Scores(ctx, m.mirror(slices.Clone(pixels)), scores)
}

func (m mirrored) InputGradient(pixels, weights, gradient []float32) {
	m.Surrogate.InputGradient(m.mirror(slices.Clone(pixels)), weights, gradient)
	m.mirror(gradient[:len(pixels)])
}
