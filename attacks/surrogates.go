package attacks

import (
	"slices"
	"time"

	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
	"gonum.org/v1/gonum/floats"
)

// surrogateLogits gives the surrogates' mean logits for a batch of perturbations.
func (o *oracle) surrogateLogits(deltas ...[]float64) ([][]float64, error) {
	evals := len(deltas) * len(o.surrogates)
	if !o.ledger.Affords(journal.LF, evals) {
		return nil, errBudget
	}
	defer o.chargeSurrogate(evals, time.Now())
	pixels := o.pixels(deltas)
	rows, err := o.lfTable.fill(o.ctx, o.surrogates[0], pixels)
	if err != nil || len(o.surrogates) == 1 {
		return rows, err
	}
	sum := slices.Clone(o.lfTable.wide)
	for _, surrogate := range o.surrogates[1:] {
		if rows, err = o.lfTable.fill(o.ctx, surrogate, pixels); err != nil {
			return nil, err
		}
		floats.Add(sum, o.lfTable.wide)
	}
	floats.ScaleTo(o.lfTable.wide, 1/float64(len(o.surrogates)), sum)
	return rows, nil
}

// surrogateGradient sums, over the perturbations, the gradient per level of the weighted mean logits.
func (o *oracle) surrogateGradient(weights []float64, deltas ...[]float64) ([]float64, error) {
	pixels, divisor := o.pixels(deltas), white*float64(len(o.surrogates))
	o.gradientSum = zeroed(o.gradientSum, o.shape.Size())
	for _, surrogate := range o.surrogates {
		gradients, err := o.inputGradients(surrogate, weights, pixels)
		if err != nil {
			return nil, err
		}
		for gradient := range slices.Chunk(gradients, o.shape.Size()) {
			for i, g := range gradient {
				o.gradientSum[i] += float64(g) / divisor
			}
		}
	}
	return o.gradientSum, nil
}

// inputGradients gives the gradient of one surrogate's weighted logits at each image of a batch.
func (o *oracle) inputGradients(surrogate raster.Surrogate, weights []float64, pixels []float32) ([]float32, error) {
	images := len(pixels) / o.shape.Size()
	if err := o.ctx.Err(); err != nil {
		return nil, err
	} else if !o.ledger.Affords(journal.LF, gradientCost*images) {
		return nil, errBudget
	}
	defer o.chargeSurrogate(gradientCost*images, time.Now())
	o.weights = o.weights[:0]
	for range images {
		for _, weight := range weights {
			o.weights = append(o.weights, float32(weight))
		}
	}
	o.gradients = kernels.Grow(o.gradients, len(pixels))
	surrogate.InputGradient(pixels, o.weights, o.gradients)
	return o.gradients, nil
}

func (o *oracle) chargeSurrogate(evals int, start time.Time) {
	o.ledger.ChargeLF(evals)
	o.lfTime += time.Since(start)
}
