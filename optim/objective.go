package optim

import "context"

// Objective evaluates a function at a batch of points. The probes of one
// iteration are one batch, so an objective can share work between them or
// spread them over machines.
type Objective interface {
	// Evaluate stores the value of points[i] in values[i]. NaN or an infinity
	// marks a failed evaluation, which the method steps around; an error ends
	// the run. Evaluate must not change or keep either slice.
	Evaluate(ctx context.Context, points [][]float64, values []float64) error
}

// Streamer is an [Objective] that reports each value as soon as it has it. A
// run then keeps the finished part of a batch that is cancelled or killed.
type Streamer interface {
	Objective
	// Stream calls done once for each point, in any order and from any
	// goroutine, but not after returning. If done fails, Stream returns that error.
	Stream(ctx context.Context, points [][]float64, done func(i int, value float64) error) error
}

// BatchFunc makes an [Objective] of a function with the signature of its Evaluate.
type BatchFunc func(ctx context.Context, points [][]float64, values []float64) error

// Evaluate calls f.
func (f BatchFunc) Evaluate(ctx context.Context, points [][]float64, values []float64) error {
	return f(ctx, points, values)
}

// Func makes a [Streamer] of a plain function. The function is called from one
// goroutine, on a copy of the point that it may change but must not keep.
type Func func(x []float64) float64

// Evaluate calls f on each point in turn.
func (f Func) Evaluate(ctx context.Context, points [][]float64, values []float64) error {
	return f.Stream(ctx, points, func(i int, value float64) error {
		values[i] = value
		return nil
	})
}

// Stream calls f on each point in turn.
func (f Func) Stream(ctx context.Context, points [][]float64, done func(i int, value float64) error) error {
	var scratch []float64
	for i, point := range points {
		if err := ctx.Err(); err != nil {
			return err
		}
		scratch = append(scratch[:0], point...)
		if err := done(i, f(scratch)); err != nil {
			return err
		}
	}
	return nil
}
