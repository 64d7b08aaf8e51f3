package format1

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// quasiNewton is L-BFGS on the coordinates that no bound blocks.
type quasiNewton struct {
	steps, changes [][]float64 // of x and of the gradient, oldest first
	x, gradient    []float64   // where the last gradient was taken
}

const (
	maxPairs = 40
	// Two pairs fit one quadratic if s₁·y₂ and s₂·y₁ agree this well.
	maxAsymmetry = 0.01
	// Less of a pair than this, after conjugation, would be mostly error.
	leastNovelty = 1e-3
)

// observe learns from the gradient at a new point.
func (q *quasiNewton) observe(a *adaptive, x, gradient []float64) {
	if q.x != nil {
		step, change := floats.SubTo(q.x, x, q.x), floats.SubTo(q.gradient, gradient, q.gradient)
		// On a bound, it would mix older moves of the blocked coordinates into the pair.
		if !a.onBound(x) {
			q.conjugate(step, change)
		}
		if kernels.Dot(step, change) > 0 {
			q.steps, q.changes = append(q.steps, step), append(q.changes, change)
		}
		if len(q.steps) > maxPairs {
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
		if left -= forward * backward / product; !(asymmetry < maxAsymmetry) || left < leastNovelty*own {
			return
		}
		kernels.Axpy(-backward/product, older, step)
		kernels.Axpy(-backward/product, q.changes[k], change)
	}
}

// direction sets d to the step to subtract from the last point observed, and
// returns the slope along it. Curvature scales the step while there are no pairs.
func (q *quasiNewton) direction(a *adaptive, curvature float64, d []float64) (slope float64) {
	var blocked []int
	for i := range a.lower {
		if a.blocked(q.x, i, q.gradient[i]) {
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
	copy(d, q.gradient)
	scale, scaled := 1/curvature, false
	weights, products := make([]float64, len(q.steps)), make([]float64, len(q.steps))
	for k, step := range slices.Backward(q.steps) {
		change := q.changes[k]
		if products[k] = dot(step, change); products[k] > 0 {
			weights[k] = dot(step, d) / products[k]
			kernels.Axpy(-weights[k], change, d)
			if !scaled {
				scale, scaled = products[k]/dot(change, a.shape.divide(slices.Clone(change))), true
			}
		}
	}
	floats.Scale(scale, a.shape.divide(d))
	for k, step := range q.steps {
		if products[k] > 0 {
			kernels.Axpy(weights[k]-dot(q.changes[k], d)/products[k], step, d)
		}
	}
	for i := range a.lower {
		if a.blocked(q.x, i, q.gradient[i]) || a.blocked(q.x, i, d[i]) {
			d[i] = 0
		}
	}
	return -kernels.Dot(d, q.gradient)
}

// descend searches along the quasi-Newton direction, which it leaves in d, and
// along the plain gradient if that fails.
func (q *quasiNewton) descend(a *adaptive, curvature float64, d []float64, search func(slope float64) lineSample) (best lineSample, ok bool) {
	for {
		if slope := q.direction(a, curvature, d); slope < 0 && !failed(slope) {
			if best = search(slope); best.step != 0 {
				return best, true
			}
		}
		if len(q.steps) == 0 {
			return best, false
		}
		q.steps, q.changes = nil, nil
	}
}
