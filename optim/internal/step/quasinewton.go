package step

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// quasiNewton is L-BFGS on the coordinates that no bound blocks.
type quasiNewton struct {
	steps, changes [][]float64 // of x and of the gradient, oldest first
	x, gradient    []float64   // where the last gradient was taken
}

// observe learns from the gradient at a new point.
func (q *quasiNewton) observe(d *lineDescent, x, gradient []float64) {
	if q.x != nil {
		step, change := d.Units.Between(q.x, x, q.x), floats.SubTo(q.gradient, gradient, q.gradient)
		// On a bound, it would mix older moves of the blocked coordinates into the pair.
		if !d.OnBound(x) {
			q.conjugate(step, change)
		}
		if kernels.Dot(step, change) > 0 {
			q.steps, q.changes = append(q.steps, step), append(q.changes, change)
		}
		if len(q.steps) > tuned.MostPairs {
			q.steps, q.changes = slices.Delete(q.steps, 0, 1), slices.Delete(q.changes, 0, 1)
		}
	}
	q.x, q.gradient = slices.Clone(x), slices.Clone(gradient)
}

// conjugate makes a new pair conjugate to the older ones that fit one quadratic
// with it, so that it does not overwrite what they taught. Exact line searches
// would see to that, but not once the LF has had a hand in the steps.
func (q *quasiNewton) conjugate(step, change []float64) {
	own := kernels.Dot(step, change)
	left := own
	for k, older := range slices.Backward(q.steps) {
		product := kernels.Dot(older, q.changes[k])
		forward, backward := kernels.Dot(older, change), kernels.Dot(step, q.changes[k])
		asymmetry := math.Abs(forward-backward) / math.Sqrt(left*product)
		left -= forward * backward / product
		if !(asymmetry < tuned.MostAsymmetry) || left < tuned.LeastNovelty*own {
			return
		}
		kernels.Axpy(-backward/product, older, step)
		kernels.Axpy(-backward/product, q.changes[k], change)
	}
}

// direction sets move to the step to subtract from the last point observed, and
// returns the slope along it. Curvature scales the step while there are no pairs.
func (q *quasiNewton) direction(d *lineDescent, curvature float64, move []float64) (slope float64) {
	var blocked []int
	for i := 0; i < d.Dim && d.Bounded; i++ {
		if d.Blocked(q.x, i, q.gradient[i]) {
			blocked = append(blocked, i)
		}
	}
	dot := func(u, v []float64) float64 {
		sum := kernels.Dot(u, v)
		for _, i := range blocked {
			sum -= u[i] * v[i]
		}
		return sum
	}
	copy(move, q.gradient)
	scale, scaled := 1/curvature, false
	weights, products := make([]float64, len(q.steps)), make([]float64, len(q.steps))
	for k, step := range slices.Backward(q.steps) {
		change := q.changes[k]
		products[k] = dot(step, change)
		if products[k] > 0 {
			weights[k] = dot(step, move) / products[k]
			kernels.Axpy(-weights[k], change, move)
			if !scaled {
				scale, scaled = products[k]/dot(change, change), true
			}
		}
	}
	floats.Scale(scale, move)
	for k, step := range q.steps {
		if products[k] > 0 {
			kernels.Axpy(weights[k]-dot(q.changes[k], move)/products[k], step, move)
		}
	}
	for i := 0; i < d.Dim && d.Bounded; i++ {
		if d.Blocked(q.x, i, q.gradient[i]) || d.Blocked(q.x, i, move[i]) {
			move[i] = 0
		}
	}
	return -kernels.Dot(move, q.gradient)
}

// descend searches along the quasi-Newton direction, which it leaves in move, and
// along the plain gradient if that fails. The step is 0 if neither gained.
func (q *quasiNewton) descend(d *lineDescent, curvature float64, move []float64, search func(slope float64) lineSample) (best lineSample) {
	for {
		slope := q.direction(d, curvature, move)
		if slope < 0 && !dense.Failed(slope) {
			best = search(slope)
		}
		if best.step != 0 || len(q.steps) == 0 {
			return best
		}
		q.steps, q.changes = nil, nil
	}
}
