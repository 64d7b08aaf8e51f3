package paper

import (
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
)

func coordinateDescent(r *run) {
	cycleCoordinates(r, func(gradient []float64) {
		// The paper's tables charge two evaluations for every coordinate, also a flat one.
		if dense.IsZero(gradient) {
			r.Value(history.HF, r.x)
		}
		r.move(gradient, r.fixedStep(1))
	})
}

func coordinateDescentWithSearch(r *run) { cycleCoordinates(r, r.descend) }

// cycleCoordinates calls step with one partial derivative after another, each as a whole vector.
func cycleCoordinates(r *run, step func(gradient []float64)) {
	gradient := make([]float64, r.Dim)
	for i := 0; r.Running(); i = (i + 1) % r.Dim {
		r.partials(i, gradient[i:i+1])
		step(gradient)
		gradient[i] = 0
	}
}
