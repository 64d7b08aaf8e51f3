package prompting

import (
	"context"

	"github.com/bfml/bfml/internal/nn/bert"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// groupRows is how many token rows each thread computes between reports of
// values: few enough for steady progress, and for an interrupt to lose little.
const groupRows = 2048

// An objective is the mean cross-entropy of fixed texts, as a function of the prompt. It is an optim.Streamer.
type objective struct {
	space   *space
	batch   *bert.Batch
	classes []int
	labels  int
	rows    int // of one evaluation
	buffers kernels.FreeList[promptBuffers]
}

func newObjective(network *bert.Model, s *space, texts tokenized) (*objective, error) {
	batch, err := network.NewBatch(texts.ids, s.tokens)
	if err != nil {
		return nil, err
	}
	batch.Cache()
	return &objective{space: s, batch: batch, classes: texts.classes, labels: len(network.Labels), rows: batch.Rows()}, nil
}

func (o *objective) Evaluate(ctx context.Context, points [][]float64, values []float64) error {
	return o.Stream(ctx, points, func(i int, value float64) error {
		values[i] = value
		return nil
	})
}

func (o *objective) Stream(ctx context.Context, points [][]float64, done func(i int, value float64) error) error {
	b := o.buffers.Get()
	defer o.buffers.Put(b)
	groupSize, logitsPerPoint := max(groupRows*kernels.Threads()/o.rows, 1), len(o.classes)*o.labels
	for first := 0; first < len(points); first += groupSize {
		group := points[first:min(first+groupSize, len(points))]
		prompts, err := o.space.prompts(b, group)
		if err != nil {
			return err
		}
		b.logits = kernels.Grow(b.logits, len(group)*logitsPerPoint)
		if err := o.batch.Logits(ctx, prompts, b.logits); err != nil {
			return err
		}
		for i := range group {
			if err := done(first+i, bert.MeanCrossEntropy(b.logits[i*logitsPerPoint:][:logitsPerPoint], o.classes)); err != nil {
				return err
			}
		}
	}
	return nil
}
