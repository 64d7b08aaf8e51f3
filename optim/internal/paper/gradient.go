package paper

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

func gradientDescent(r *run) {
	gradient := make([]float64, r.Dim)
	for r.Running() {
		r.partials(0, gradient)
		r.move(gradient, r.fixedStep(1))
	}
}

func gradientDescentWithSearch(r *run) {
	gradient := make([]float64, r.Dim)
	for r.Running() {
		r.partials(0, gradient)
		r.descend(gradient)
	}
}

// nesterov evaluates only the extrapolated points, where it needs the gradient.
func nesterov(r *run) {
	gradient, retreat := make([]float64, r.Dim), make([]float64, r.Dim)
	iterate, previous := slices.Clone(r.x), slices.Clone(r.x)
	for t := 1.0; r.Running(); {
		r.partials(0, gradient)
		iterate, previous = previous, iterate
		floats.AddScaledTo(iterate, r.x, -r.fixedStep(1), gradient)
		r.Clip(iterate)
		next := (1 + math.Sqrt(1+4*t*t)) / 2
		for i := range retreat {
			retreat[i] = r.x[i] - (iterate[i] + (t-1)/next*(iterate[i]-previous[i]))
		}
		r.move(retreat, 1)
		t = next
	}
}
