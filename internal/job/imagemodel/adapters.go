package imagemodel

import (
	"cmp"
	"context"
	"fmt"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/models"
)

// normalized gives a classifier gain × pixel + offset, per channel.
type normalized struct {
	models.ImageClassifier
	gain, offset []float32
	buffers      kernels.FreeList[[]float32]
}

func (m *Model) normalize(wanted Normalization) error {
	channels := m.Shape().Channels
	for name, values := range map[string][]float32{"mean": wanted.Mean, "std": wanted.Std} {
		if len(values) > 1 && len(values) != channels {
			return fmt.Errorf("the %s has %d values, and %s takes %v images", name, len(values), m.Name, m.Shape())
		}
	}
	n, scale := &normalized{ImageClassifier: m.ImageClassifier}, cmp.Or(wanted.Scale, 1)
	for channel := range channels {
		pick := func(values []float32, otherwise float32) float32 {
			if len(values) == 0 {
				return otherwise
			}
			return values[channel%len(values)]
		}
		// The model's own normalization is undone here, so that the user's replaces it.
		factor := pick(m.own.Std, 1) / pick(wanted.Std, 1)
		n.gain, n.offset = append(n.gain, scale*factor), append(n.offset, pick(m.own.Mean, 0)-pick(wanted.Mean, 0)*factor)
	}
	m.ImageClassifier, m.normalization = n, fmt.Sprint(scale, wanted.Mean, wanted.Std)
	return nil
}

func (n *normalized) apply(buffer, pixels []float32) []float32 {
	buffer = kernels.Grow(buffer, len(pixels))
	area := n.Shape().Size() / len(n.gain)
	for plane := range len(pixels) / area {
		gain, offset := n.gain[plane%len(n.gain)], n.offset[plane%len(n.gain)]
		for i, pixel := range pixels[plane*area:][:area] {
			buffer[plane*area+i] = float32(gain*pixel) + offset
		}
	}
	return buffer
}

func (n *normalized) Scores(ctx context.Context, pixels, scores []float32) error {
	buffer := n.buffers.Get()
	defer n.buffers.Put(buffer)
	*buffer = n.apply(*buffer, pixels)
	return n.ImageClassifier.Scores(ctx, *buffer, scores)
}

// InputGradient is for a classifier that is a models.Surrogate.
func (n *normalized) InputGradient(pixels, weights, gradient []float32) {
	buffer := n.buffers.Get()
	defer n.buffers.Put(buffer)
	*buffer = n.apply(*buffer, pixels)
	n.ImageClassifier.(models.Surrogate).InputGradient(*buffer, weights, gradient)
	area := n.Shape().Size() / len(n.gain)
	for i := range gradient {
		gradient[i] *= n.gain[i/area%len(n.gain)]
	}
}
