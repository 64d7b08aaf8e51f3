package optim

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
)

// Request is a batch of points that a [Session] wants evaluated.
type Request struct {
	Points [][]float64
	// LF is set where the cheap objective is wanted.
	LF bool
}

// Session runs [Minimize] inside out, for callers who evaluate the points
// themselves. It is not safe for concurrent use.
type Session struct {
	next    func() (Request, bool)
	stop    func()
	pending *Request
	told    [][]float64
	result  Result
	err     error
}

// NewSession starts a run whose objectives are the caller: problem.HF and
// problem.LF are ignored, and LF points are requested if problem.LFCost is set.
// Call [Session.Close] when done.
func NewSession(ctx context.Context, problem Problem, settings Settings) (*Session, error) {
	s := &Session{}
	s.next, s.stop = iter.Pull(func(yield func(Request) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		caller := func(lf bool) VectorStreamFunc {
			return func(_ context.Context, points [][]float64, done func(int, []float64) error) error {
				request := Request{LF: lf}
				for _, point := range points {
					request.Points = append(request.Points, slices.Clone(point))
				}
				if !yield(request) {
					cancel()
					return errSessionClosed
				}
				for i, outputs := range s.told {
					if err := done(i, outputs); err != nil {
						return err
					}
				}
				return nil
			}
		}
		problem.HF, problem.LF = caller(false), nil
		if problem.LFCost != 0 {
			problem.LF = caller(true)
		}
		s.result, s.err = Minimize(ctx, problem, settings)
	})
	if s.advance(); s.err != nil {
		return nil, s.err
	}
	return s, nil
}

var errSessionClosed = errors.New("the session was closed")

func (s *Session) advance() {
	s.pending = nil
	if request, ok := s.next(); ok {
		s.pending = &request
	}
}

// Ask returns the points to evaluate next, or false once the run has ended.
// It returns the same request until that is answered.
func (s *Session) Ask() (Request, bool) {
	if s.pending == nil {
		return Request{}, false
	}
	return *s.pending, true
}

// Tell answers the current request with a value for each point, NaN for one that failed.
func (s *Session) Tell(values []float64) error {
	return s.TellOutputs(slices.Collect(slices.Chunk(values, 1)))
}

// TellOutputs is Tell for an objective with many numbers, as [Outputs] explains them.
func (s *Session) TellOutputs(values [][]float64) error {
	if s.pending == nil {
		return errors.New("the run has ended, so there is no request to answer")
	}
	if len(values) != len(s.pending.Points) {
		return fmt.Errorf("got %d values for %d points", len(values), len(s.pending.Points))
	}
	s.told = values
	s.advance()
	return nil
}

// Close ends the run, if it has not ended, and returns its result. Closing
// early is no error; the result then has [StopCancelled].
func (s *Session) Close() (Result, error) {
	s.stop()
	s.pending = nil
	if errors.Is(s.err, errSessionClosed) {
		return s.result, nil
	}
	return s.result, s.err
}
