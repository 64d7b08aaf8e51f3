// Package adamw is Adam with decoupled weight decay (Loshchilov and Hutter, 2019), in one threaded pass.
// gorgonia's solver makes a dozen passes and several copies of each tensor, and cannot change its rate.
package adamw

import (
	"math"

	"github.com/bfml/bfml/internal/nn/kernels"
)

const (
	meanDecay, squareDecay = 0.9, 0.99
	// floor keeps the moments of an unused weight from decaying into subnormal numbers, which are slow.
	floor = 1e-18
	// span is how many weights a thread takes at a time.
	span = 1 << 15
)

// Step describes one update.
type Step struct {
	Rate, WeightDecay float64
	// Epsilon is added to the gradient's root mean square before dividing by it.
	Epsilon float32
}

// Moments is the state for one tensor. Its zero value is ready to use.
type Moments struct {
	mean, meanSquare []float32
	updates          int
}

// Update moves weights against gradient.
func (a *Moments) Update(weights, gradient []float32, s Step) {
	if a.mean == nil {
		a.mean, a.meanSquare = make([]float32, len(weights)), make([]float32, len(weights))
	}
	a.updates++
	t := float64(a.updates)
	size := float32(s.Rate * math.Sqrt(1-math.Pow(squareDecay, t)) / (1 - math.Pow(meanDecay, t)))
	keep := float32(1 - s.Rate*s.WeightDecay)
	kernels.Parallel((len(weights)+span-1)/span, kernels.TaskFunc(func(part int) {
		from, to := part*span, min(len(weights), (part+1)*span)
		w, mean, meanSquare := weights[from:to], a.mean[from:to], a.meanSquare[from:to]
		for i, g := range gradient[from:to] {
			m := meanDecay*mean[i] + (1-meanDecay)*g + floor
			v := squareDecay*meanSquare[i] + (1-squareDecay)*g*g + floor
			mean[i], meanSquare[i] = m, v
			w[i] = keep*w[i] - size*m/(float32(math.Sqrt(float64(v)))+s.Epsilon)
		}
	}))
}
