package attacks

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/optim"
	"gonum.org/v1/gonum/floats"
)

// float32Precision is the relative error of a network's logits, after a few layers of sums.
const float32Precision = 1e-6

// minimizeLoss runs a method of optim on the paper's objective, loss(clip(image + x)) + τ‖x‖², until its first success.
func minimizeLoss(o *oracle, settings optim.Settings) (optim.Stop, error) {
	f := &objective{oracle: o}
	problem := optim.Problem{HF: optim.BatchFunc(f.classifierValues), X0: floats.ScaleTo(make([]float64, o.shape.Size()), 1.0/white, o.start.delta), Precision: float32Precision}
	if o.hasSurrogate() {
		// optim wants a price even for a surrogate that is free.
		const leastCost = 1e-6
		cost := cmp.Or(o.lfCost*float64(len(o.surrogates)), leastCost)
		problem.LF, problem.LFCost = optim.BatchFunc(f.surrogateValues), cost
		problem.LFGradient, problem.LFGradientCost = f.surrogateSlope, (1+gradientCost)*cost
	}
	if o.region.norm == Linf && !math.IsInf(o.region.radius, 1) {
		// A method that knows the box does not wander where clipping makes the objective flat.
		reach := o.region.radius / white
		problem.Lower, problem.Upper = slices.Repeat([]float64{-reach}, len(problem.X0)), slices.Repeat([]float64{reach}, len(problem.X0))
	}
	settings.Journal, settings.Resume, settings.Progress = "", false, nil
	result, err := optim.Minimize(o.ctx, problem, settings)
	return result.Stop, err
}

type objective struct {
	*oracle
	// lostInRounding is the lowest margin of a flip that did not survive rounding to 8 bits.
	lostInRounding float64
	scratch        [][]float64
	lossSlopes     []float64
}

func (f *objective) value(x, logits []float64) float64 {
	return f.goal.loss(logits) + f.penalty*kernels.Dot(x, x)
}

// deltas converts points to perturbations in the region.
func (f *objective) deltas(points [][]float64) [][]float64 {
	for i, x := range points {
		if i == len(f.scratch) {
			f.scratch = append(f.scratch, make([]float64, len(x)))
		}
		f.region.project(floats.ScaleTo(f.scratch[i], white, x))
	}
	return f.scratch[:len(points)]
}

func (f *objective) classifierValues(_ context.Context, points [][]float64, values []float64) error {
	if len(points) == 1 && Linf.of(points[0]) == 0 {
		values[0] = f.clean.loss
		return nil
	}
	answers, err := f.ask(f.deltas(points))
	if err != nil {
		return err
	}
	deepest := answers[0]
	for i, a := range answers {
		values[i] = f.value(points[i], a.logits)
		if a.margin < deepest.margin {
			deepest = a
		}
	}
	// Differences need steps finer than a level, so these queries lie off the grid. A flip costs one more query to confirm.
	if deepest.margin < f.lostInRounding {
		f.lostInRounding = deepest.margin
		_, err = f.askOnGrid(deepest.delta)
	}
	return err
}

func (f *objective) surrogateValues(_ context.Context, points [][]float64, values []float64) error {
	rows, err := f.surrogateLogits(f.deltas(points)...)
	for i, logits := range rows {
		values[i] = f.value(points[i], logits)
	}
	return err
}

func (f *objective) surrogateSlope(_ context.Context, x, gradient []float64) error {
	delta := f.deltas([][]float64{x})[0]
	rows, err := f.surrogateLogits(delta)
	if err != nil {
		return err
	}
	f.lossSlopes = f.goal.lossGradient(f.lossSlopes, rows[0])
	perLevel, err := f.surrogateGradient(f.lossSlopes, delta)
	if err != nil {
		return err
	}
	for i, level := range f.region.original {
		gradient[i] = 2 * f.penalty * x[i]
		if moved := level + white*x[i]; moved >= 0 && moved <= white {
			gradient[i] += white * perLevel[i]
		}
	}
	return nil
}
