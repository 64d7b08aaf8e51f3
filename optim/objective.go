package optim

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/bfml/bfml/optim/internal/dense"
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

// source passes batches to one objective, whichever of the interfaces it has.
type source struct {
	e         *Evaluator
	fid       Fidelity
	objective Objective
	health

	// mu guards what an objective's goroutines share.
	mu       sync.Mutex
	deliver  func(i int, numbers []float64) error
	awaited  int
	received int
	one      [1]float64
	values   []float64
}

func (s *source) ask(points [][]float64, deliver func(i int, numbers []float64) error) error {
	s.deliver, s.awaited, s.received = deliver, len(points), 0
	switch objective := s.objective.(type) {
	case VectorObjective:
		return objective.StreamOutputs(s.e.ctx, points, s.receiveOutputs)
	case Streamer:
		return objective.Stream(s.e.ctx, points, s.receiveValue)
	}
	s.values = dense.Resized(s.values, len(points))
	clear(s.values)
	err := s.objective.Evaluate(s.e.ctx, points, s.values)
	for i := 0; i < len(points) && err == nil; i++ {
		if err = s.e.checkCount(s.fid, s.values[i:i+1]); err == nil {
			err = deliver(i, s.values[i:i+1])
		}
	}
	return err
}

func (s *source) receiveValue(i int, value float64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.one[0] = value
	return s.receive(i, s.one[:])
}

func (s *source) receiveOutputs(i int, outputs []float64) error {
	if len(outputs) == 0 {
		return s.receiveValue(i, math.NaN())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.receive(i, outputs)
}

func (s *source) receive(i int, numbers []float64) error {
	// An answer of the wrong length stays out of the journal, so the run can resume once its objective is mended.
	if err := s.e.checkCount(s.fid, numbers); err != nil {
		return err
	}
	err := s.deliver(i, numbers)
	if s.received++; s.received < s.awaited {
		s.e.report(s.fid, s.received)
	}
	return err
}

// checkCount learns how many numbers the objectives return, and holds them to that.
func (e *Evaluator) checkCount(fid Fidelity, numbers []float64) error {
	switch count := len(numbers); {
	case count == e.outputCount, !slices.ContainsFunc(numbers, func(v float64) bool { return !dense.Failed(v) }):
		return nil
	case e.outputCount == 0:
		if err := e.problem.Outputs.checkCount(count); err != nil {
			return fmt.Errorf("%v returned %s, %w", fid, countOfNumbers(count), err)
		}
		e.outputCount = count
		return nil
	case fid == Low:
		return fmt.Errorf("LF returned %s and HF %d: they must return the same quantities in the same order", countOfNumbers(count), e.outputCount)
	}
	return fmt.Errorf("HF returned %s after returning %d: it must return as many at every point, or NaN where it fails", countOfNumbers(len(numbers)), e.outputCount)
}

func countOfNumbers(count int) string {
	if count == 1 {
		return "1 number"
	}
	return fmt.Sprintf("%d numbers", count)
}
