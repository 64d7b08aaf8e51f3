package optim

import (
	"context"
	"math"
)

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
	return inTurn(ctx, points, func(i int, x []float64) error { return done(i, f(x)) })
}

// inTurn visits a copy of each point.
func inTurn(ctx context.Context, points [][]float64, visit func(i int, x []float64) error) error {
	var scratch []float64
	for i, point := range points {
		if err := ctx.Err(); err != nil {
			return err
		}
		scratch = append(scratch[:0], point...)
		if err := visit(i, scratch); err != nil {
			return err
		}
	}
	return nil
}

// VectorObjective is an [Objective] that returns many numbers for a point, which [Outputs] explains.
type VectorObjective interface {
	Objective
	// StreamOutputs is like [Streamer.Stream]. Done does not keep outputs.
	// Where they are empty, or any is NaN or an infinity, the evaluation failed.
	StreamOutputs(ctx context.Context, points [][]float64, done func(i int, outputs []float64) error) error
}

// VectorStreamFunc makes a [VectorObjective] of a function with the signature of its StreamOutputs.
type VectorStreamFunc func(ctx context.Context, points [][]float64, done func(i int, outputs []float64) error) error

// StreamOutputs calls f.
func (f VectorStreamFunc) StreamOutputs(ctx context.Context, points [][]float64, done func(i int, outputs []float64) error) error {
	return f(ctx, points, done)
}

// Evaluate stores each point's first number.
func (f VectorStreamFunc) Evaluate(ctx context.Context, points [][]float64, values []float64) error {
	return f(ctx, points, func(i int, outputs []float64) error {
		if values[i] = math.NaN(); len(outputs) > 0 {
			values[i] = outputs[0]
		}
		return nil
	})
}

// VectorFunc makes a [VectorObjective] of a plain function, which is called as a [Func] is.
type VectorFunc func(x []float64) []float64

// StreamOutputs calls f on each point in turn.
func (f VectorFunc) StreamOutputs(ctx context.Context, points [][]float64, done func(i int, outputs []float64) error) error {
	return inTurn(ctx, points, func(i int, x []float64) error { return done(i, f(x)) })
}

// Evaluate stores each point's first number.
func (f VectorFunc) Evaluate(ctx context.Context, points [][]float64, values []float64) error {
	return VectorStreamFunc(f.StreamOutputs).Evaluate(ctx, points, values)
}
