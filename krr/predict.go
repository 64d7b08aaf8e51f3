package krr

import (
	"context"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/store/memlimit"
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
	if err := memlimit.Check("the predictions", 8*float64(len(features))*float64(len(coefficients))); err != nil {
		return nil, err
	}
	sorted, predictions := make([][]float64, len(coefficients)), make([][]float64, len(coefficients))
	for set, alpha := range coefficients {
		sorted[set], predictions[set] = g.sorted(alpha), make([]float64, len(features))
	}
	// Each task has its buffers, so few tasks make little garbage beside a large table.
	rowsPerTask := max(256, len(features)/256)
	kernels.Parallel((len(features)+rowsPerTask-1)/rowsPerTask, kernels.TaskFunc(func(task int) {
		first, x, buffer := task*rowsPerTask, make([]float64, g.width), make([]float64, g.size())
		for i, row := range features[first:min(first+rowsPerTask, len(features))] {
			if ctx.Err() != nil {
				return
			}
			r.scaleRow(x, row)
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
