package prompting

import (
	"context"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// groupRows is how many token rows each thread computes between reports of
// values: few enough for steady progress, and for an interrupt to lose little.
const groupRows = 2048

// An objective is the loss on fixed texts, as a function of the prompt. It is an optim.Streamer.
type objective struct {
	space *space
	// logits runs every text under every prompt, and loss may change one prompt's logits.
	logits func(ctx context.Context, prompts, logits []float32) error
	loss   func(logits []float32) float64
	// rows and logitsPerPoint are those of one evaluation.
	rows, logitsPerPoint int
}

var buffers kernels.FreeList[promptBuffers]

func (o *objective) Evaluate(ctx context.Context, points [][]float64, values []float64) error {
	return o.Stream(ctx, points, func(i int, value float64) error {
		values[i] = value
		return nil
	})
}

func (o *objective) Stream(ctx context.Context, points [][]float64, done func(i int, value float64) error) error {
	b := buffers.Get()
	defer buffers.Put(b)
	groupSize, logitsPerPoint := max(groupRows*kernels.Threads()/o.rows, 1), o.logitsPerPoint
	for first := 0; first < len(points); first += groupSize {
		group := points[first:min(first+groupSize, len(points))]
		prompts, err := o.space.prompts(b, group)
		if err != nil {
			return err
		}
		b.logits = kernels.Grow(b.logits, len(group)*logitsPerPoint)
		if err := o.logits(ctx, prompts, b.logits); err != nil {
			return err
		}
		for i := range group {
			if err := done(first+i, o.loss(b.logits[i*logitsPerPoint:][:logitsPerPoint])); err != nil {
				return err
			}
		}
	}
	return nil
}

// window returns n items from first on, going round to the start.
func window[T any](items []T, first, n int) []T {
	end := min(first+n, len(items))
	return slices.Concat(items[first:end], items[:first+n-end])
}
