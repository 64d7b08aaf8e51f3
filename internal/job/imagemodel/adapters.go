package imagemodel

import (
	"context"
	"fmt"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/models"
)

// ownNormalization is what a model does to its input by itself: (x − mean) / std.
type ownNormalization struct{ mean, std float32 }

var noNormalization = ownNormalization{0, 1}

// normalized gives a classifier gain × pixel + offset, per channel.
type normalized struct {
	models.ImageClassifier
	gain, offset []float32
	buffers      kernels.FreeList[[]float32]
}

func normalize(classifier models.ImageClassifier, config Config, own ownNormalization) (*normalized, error) {
	channels := classifier.Shape().Channels
	for name, values := range map[string][]float32{"--mean": config.Mean, "--std": config.Std} {
		if len(values) > 1 && len(values) != channels {
			return nil, fmt.Errorf("%s has %d values, and the model takes %v images", name, len(values), classifier.Shape())
		}
	}
	n := &normalized{ImageClassifier: classifier}
	for channel := range channels {
		pick := func(values []float32, otherwise float32) float32 {
			if len(values) == 0 {
				return otherwise
			}
			return values[channel%len(values)]
		}
		// The model's own normalization is undone here, so that the user's replaces it.
		factor := own.std / pick(config.Std, 1)
		n.gain, n.offset = append(n.gain, config.Scale*factor), append(n.offset, own.mean-pick(config.Mean, 0)*factor)
	}
	return n, nil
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
