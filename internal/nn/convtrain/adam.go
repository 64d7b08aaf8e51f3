package convtrain

import (
	"math"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// adam is AdamW in one threaded pass. gorgonia's solver makes a dozen passes and several
// copies of each tensor, and cannot change its rate.
type adam struct {
	mean, meanSquare []float32
}

func (a *adam) update(weights, gradient []float32, step int, rate, decay float64) {
	const beta1, beta2, epsilon, span = 0.9, 0.99, 1e-8, 1 << 15
	// Without this the moments of a dead unit would decay into subnormal numbers, which are slow.
	const floor = 1e-18
	if a.mean == nil {
		a.mean, a.meanSquare = make([]float32, len(weights)), make([]float32, len(weights))
	}
	t := float64(step + 1)
	size := float32(rate * math.Sqrt(1-math.Pow(beta2, t)) / (1 - math.Pow(beta1, t)))
	keep := float32(1 - rate*decay)
	kernels.Parallel((len(weights)+span-1)/span, kernels.TaskFunc(func(part int) {
		from, to := part*span, min(len(weights), (part+1)*span)
		w, mean, meanSquare := weights[from:to], a.mean[from:to], a.meanSquare[from:to]
		for i, g := range gradient[from:to] {
			m := beta1*mean[i] + (1-beta1)*g + floor
			v := beta2*meanSquare[i] + (1-beta2)*g*g + floor
			mean[i], meanSquare[i] = m, v
			w[i] = keep*w[i] - size*m/(float32(math.Sqrt(float64(v)))+epsilon)
		}
	}))
}

// oneCycle is the share of the peak rate at a given share of the run: a linear rise, then a cosine.
func oneCycle(progress float64) float64 {
	const rise, start = 0.15, 0.04
	if progress < rise {
		return start + (1-start)*progress/rise
	}
	return (1 + math.Cos(math.Pi*(progress-rise)/(1-rise))) / 2
}
