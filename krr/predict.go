package krr

import (
	"context"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Predict returns, for each set of coefficients, its prediction at each row of features. Features and
// predictions are in their original units. Several sets in one call cost little more than one.
func (r *Regression) Predict(ctx context.Context, features [][]float64, coefficients ...[]float64) ([][]float64, error) {
	g := r.kernel
	if err := validateRows(features, g.width); err != nil {
		return nil, err
	}
	if err := checkPoints(coefficients, g.size()); err != nil {
		return nil, err
	}
	sorted, predictions := make([][]float64, len(coefficients)), make([][]float64, len(coefficients))
	for set, alpha := range coefficients {
		sorted[set], predictions[set] = g.sorted(alpha), make([]float64, len(features))
	}
	const rowsPerTask = 256
	kernels.Parallel((len(features)+rowsPerTask-1)/rowsPerTask, kernels.TaskFunc(func(task int) {
		if ctx.Err() != nil {
			return
		}
		first, buffer := task*rowsPerTask, make([]float64, g.size())
		for i, x := range r.scaled(features[first:min(first+rowsPerTask, len(features))]) {
			from, to := g.reach(x)
			similarities := buffer[:to-from]
			g.fill(similarities, x, from)
			for set, alpha := range sorted {
				predictions[set][first+i] = r.targetScale.Mean + r.targetScale.Deviation*kernels.Dot(similarities, alpha[from:])
			}
		}
	}))
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return predictions, nil
}
