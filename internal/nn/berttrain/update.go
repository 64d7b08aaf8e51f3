package berttrain

import (
	"math"

	"github.com/bfml/bfml/internal/nn/adamw"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/transformer"
)

const (
	adamEpsilon     = 1e-6
	weightDecay     = 0.05
	maxGradientNorm = 1
)

// An updater clips the gradient and takes a step of AdamW. Only matrices decay.
type updater struct {
	weights []transformer.Slot
	moments []adamw.Moments
}

func newUpdater(w *transformer.Weights) *updater {
	slots := w.Slots()
	return &updater{slots, make([]adamw.Moments, len(slots))}
}

// step takes the summed gradient of some examples, and clears it.
func (u *updater) step(gradient []transformer.Slot, examples int, rate float64) {
	squaredNorm := 0.0
	for _, slot := range gradient {
		squaredNorm += float64(kernels.Dot(*slot.Data, *slot.Data))
	}
	scale := float32(1 / max(float64(examples), math.Sqrt(squaredNorm)/maxGradientNorm))
	for i, slot := range u.weights {
		g := *gradient[i].Data
		for j := range g {
			g[j] *= scale
		}
		step := adamw.Step{Rate: rate, Epsilon: adamEpsilon}
		if len(slot.Shape) == 2 {
			step.WeightDecay = weightDecay
		}
		u.moments[i].Update(*slot.Data, g, step)
		clear(g)
	}
}
