package berttrain

import (
	"math"

	"github.com/bfml/bfml/internal/nn/bert"
	"github.com/bfml/bfml/internal/nn/kernels"
)

const (
	meanDecay, squareDecay = 0.9, 0.99
	adamEpsilon            = 1e-6
	weightDecay            = 0.05
	maxGradientNorm        = 1
)

// adam is AdamW with gradient clipping. Only matrices decay.
type adam struct {
	weights, means, squares []bert.Slot
	steps                   int
}

func newAdam(w *bert.Weights) *adam {
	return &adam{weights: w.Slots(), means: bert.NewWeights(w.Config).Slots(), squares: bert.NewWeights(w.Config).Slots()}
}

// step takes the summed gradient of some examples, and clears it.
func (a *adam) step(gradient []bert.Slot, examples int, rate float64) {
	a.steps++
	squaredNorm := 0.0
	for _, slot := range gradient {
		squaredNorm += float64(kernels.Dot(*slot.Data, *slot.Data))
	}
	scale := float32(1 / max(float64(examples), math.Sqrt(squaredNorm)/maxGradientNorm))
	t := float64(a.steps)
	size := float32(rate * math.Sqrt(1-math.Pow(squareDecay, t)) / (1 - math.Pow(meanDecay, t)))
	for i, slot := range a.weights {
		w := *slot.Data
		g, mean, square := (*gradient[i].Data)[:len(w)], (*a.means[i].Data)[:len(w)], (*a.squares[i].Data)[:len(w)]
		keep := float32(1)
		if len(slot.Shape) == 2 {
			keep -= float32(rate * weightDecay)
		}
		for j := range w {
			// The offset keeps the moments of unseen words from decaying to denormals, which are slow.
			v := scale*g[j] + 1e-15
			mean[j] += (1 - meanDecay) * (v - mean[j])
			square[j] += (1 - squareDecay) * (v*v - square[j])
			w[j] = keep*w[j] - size*mean[j]/(float32(math.Sqrt(float64(square[j])))+adamEpsilon)
		}
		clear(g)
	}
}
