package attacks

import (
	"context"
	"slices"

	"github.com/bfml/bfml/internal/nn/raster"
)

// A query allocates nothing, so each part of a search owns its buffers. What a function returns
// in one is valid until its next call, and whatever must last longer is copied.

// zeroed returns n zeros, in the memory of buffer if that is large enough.
func zeroed[T float32 | float64](buffer []T, n int) []T {
	buffer = slices.Grow(buffer[:0], n)[:n]
	clear(buffer)
	return buffer
}

// copied returns a copy of values, in the memory of buffer if that is large enough.
func copied(buffer, values []float64) []float64 { return append(buffer[:0], values...) }

// logitTable holds a model's logits for a batch.
type logitTable struct {
	scale  raster.Scale
	narrow []float32
	wide   []float64
	rows   [][]float64
}

// fill runs the model and returns a row for each image.
func (t *logitTable) fill(ctx context.Context, model raster.ImageClassifier, pixels []float32) ([][]float64, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	classes := model.Classes()
	t.narrow = zeroed(t.narrow, len(pixels)/model.Shape().Size()*classes)
	if err := t.scale.Logits(ctx, model, pixels, t.narrow); err != nil {
		return nil, err
	}
	t.wide, t.rows = t.wide[:0], t.rows[:0]
	for _, logit := range t.narrow {
		t.wide = append(t.wide, float64(logit))
	}
	for row := range slices.Chunk(t.wide, classes) {
		t.rows = append(t.rows, row)
	}
	return t.rows, nil
}
