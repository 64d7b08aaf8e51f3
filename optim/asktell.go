package optim

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/journal"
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
	next func() (struct{}, bool)
	stop func()
	// open holds the points that the method waits for, and asksLF their fidelity.
	open   []openPoint
	asksLF bool
	// given counts the points that Take has returned and that are not yet told. told holds answers that the method has yet to ask for.
	given  map[pointKey]int
	told   []toldPoint
	result Result
	err    error
}

type pointKey struct {
	lf   bool
	bits uint64
}

type openPoint struct {
	pointKey
	x     []float64
	index int // in the method's batch
}

type toldPoint struct {
	pointKey
	outputs []float64
}

// NewSession starts a run whose objectives are the caller: problem.HF and
// problem.LF are ignored, and LF points are requested if problem.LFCost is set.
// Call [Session.Close] when done.
func NewSession(ctx context.Context, problem Problem, settings Settings) (*Session, error) {
	s := &Session{given: map[pointKey]int{}}
	s.next, s.stop = iter.Pull(func(pause func(struct{}) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		await := func() (int, []float64, error) {
			for {
				if i, outputs, ok := s.takeTold(); ok {
					return i, outputs, nil
				}
				if !pause(struct{}{}) {
					cancel()
					return 0, nil, errSessionClosed
				}
			}
		}
		problem.HF, problem.LF, problem.HFFirst = s.objective(false, await), nil, nil
		if problem.LFCost != 0 {
			problem.LF = s.objective(true, await)
		}
		if settings.Overlap {
			problem.HFFirst = func(_ context.Context, points [][]float64) (int, []float64, error) {
				s.offer(points, false)
				return await()
			}
		}
		s.result, s.err = Minimize(ctx, problem, settings)
		s.open = nil
	})
	if s.next(); s.err != nil {
		return nil, s.err
	}
	return s, nil
}

var errSessionClosed = errors.New("the session was closed")

func (s *Session) objective(lf bool, await func() (int, []float64, error)) VectorStreamFunc {
	return func(_ context.Context, points [][]float64, done func(int, []float64) error) error {
		for s.offer(points, lf); len(s.open) > 0; {
			i, outputs, err := await()
			if err != nil {
				return err
			}
			if err := done(i, outputs); err != nil {
				return err
			}
		}
		return nil
	}
}

func (s *Session) offer(points [][]float64, lf bool) {
	s.open, s.asksLF = nil, lf
	for i, x := range points {
		s.open = append(s.open, openPoint{pointKey{lf, journal.Key(x)}, slices.Clone(x), i})
	}
}

// takeTold removes the earliest answer to an open point, and that point.
func (s *Session) takeTold() (index int, outputs []float64, ok bool) {
	for k, told := range s.told {
		if at := slices.IndexFunc(s.open, func(p openPoint) bool { return p.pointKey == told.pointKey }); at >= 0 {
			index = s.open[at].index
			s.open, s.told = slices.Delete(s.open, at, at+1), slices.Delete(s.told, k, k+1)
			return index, told.outputs, true
		}
	}
	return 0, nil, false
}

// Ask returns the points to evaluate next, or false once the run has ended.
// It returns the same points until they are answered.
func (s *Session) Ask() (Request, bool) {
	request := Request{LF: s.asksLF && len(s.open) > 0}
	for _, p := range s.open {
		request.Points = append(request.Points, p.x)
	}
	return request, len(s.open) > 0
}

// Take is Ask for up to count points that it has not returned before. There are none while the method waits for those.
// Answer them in any order, by [Session.Answer]. With [Settings.Overlap] each answer may make room for a new point.
func (s *Session) Take(count int) (Request, bool) {
	request, out := Request{LF: s.asksLF}, maps.Clone(s.given)
	for _, p := range s.open {
		if out[p.pointKey] > 0 {
			out[p.pointKey]--
		} else if len(request.Points) < count {
			request.Points = append(request.Points, p.x)
			s.given[p.pointKey]++
		}
	}
	return request, len(s.open) > 0
}

// Tell answers the current request with a value for each point, NaN for one that failed.
func (s *Session) Tell(values []float64) error {
	return s.TellOutputs(slices.Collect(slices.Chunk(values, 1)))
}

// TellOutputs is Tell for an objective with many numbers, as [Outputs] explains them.
func (s *Session) TellOutputs(values [][]float64) error {
	if len(s.open) == 0 {
		return errors.New("the run has ended, so there is no request to answer")
	}
	var keys []pointKey
	for _, p := range s.open {
		keys = append(keys, p.pointKey)
	}
	return s.accept(keys, values)
}

// Answer is TellOutputs for any of the points that are pending. It ignores those that were out when the run ended.
func (s *Session) Answer(request Request, values [][]float64) error {
	pending := map[pointKey]int{}
	for _, p := range s.open {
		pending[p.pointKey]++
	}
	keys, used := make([]pointKey, len(request.Points)), map[pointKey]int{}
	for i, x := range request.Points {
		key := pointKey{request.LF, journal.Key(x)}
		keys[i] = key
		used[key]++
		if used[key] > max(pending[key], s.given[key]) {
			return fmt.Errorf("the point %v is not pending", x)
		}
	}
	return s.accept(keys, values)
}

func (s *Session) accept(keys []pointKey, values [][]float64) error {
	if len(values) != len(keys) {
		return fmt.Errorf("got %d values for %d points", len(values), len(keys))
	}
	for i, key := range keys {
		s.told = append(s.told, toldPoint{key, slices.Clone(values[i])})
		s.given[key]--
		if s.given[key] <= 0 {
			delete(s.given, key)
		}
		s.next()
	}
	return nil
}

// Close ends the run, if it has not ended, and returns its result. Closing
// early is no error; the result then has [StopCancelled].
func (s *Session) Close() (Result, error) {
	s.stop()
	if errors.Is(s.err, errSessionClosed) {
		return s.result, nil
	}
	return s.result, s.err
}

// awaitFirst pays for whichever of the pending points HF answers first, and returns its place. The
// journal holds the answers in that order, so a replay takes the same one.
func (e *Evaluator) awaitFirst(points [][]float64, take func(Answer)) int {
	if !e.Running() {
		return 0
	}
	var batch [][]float64
	for i, x := range points {
		if e.ledger.Affords(journal.HF, i+1) {
			batch = append(batch, slices.Clone(e.withSeed(e.toUser(x))))
		}
	}
	if len(batch) == 0 {
		e.fail(ledger.ErrBudget)
		return 0
	}
	first, isStored := e.ledger.FirstAnswered(journal.HF, batch)
	source := &e.sources[High]
	if !isStored {
		i, outputs, err := e.problem.HFFirst(e.ctx, batch)
		if err == nil && (i < 0 || i >= len(batch)) {
			err = fmt.Errorf("HF answered for point %d of the %d that are pending", i, len(batch))
		}
		if err != nil {
			e.fail(err)
			return 0
		}
		first, source = i, newAnsweredSource(e, outputs)
	}
	e.conclude(High, e.buyFrom(source.ask, High, batch[first:first+1], func(_ int, a Answer) { take(a) }))
	return first
}

// newAnsweredSource gives outputs that have come already.
func newAnsweredSource(e *Evaluator, outputs []float64) *source {
	return &source{e: e, fid: High, objective: VectorFunc(func([]float64) []float64 { return outputs })}
}
