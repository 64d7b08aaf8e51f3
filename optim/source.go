package optim

import (
	"fmt"
	"math"
	"slices"
	"sync"
)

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
	s.values = resized(s.values, len(points))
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
	case count == e.outputCount, !slices.ContainsFunc(numbers, func(v float64) bool { return !failed(v) }):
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

// resized returns s with length n and arbitrary content.
func resized[T int | float64](s []T, n int) []T {
	return slices.Grow(s[:0], n)[:n]
}
