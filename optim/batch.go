package optim

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/bfml/bfml/internal/run/journal"
)

type answer int8

const (
	unanswered answer = iota
	replayed
	fresh
)

// batch is the evaluator's scratch space for one call, kept so that a call allocates nothing.
type batch struct {
	onePoint [1][]float64
	oneValue [1]float64
	full     [][]float64

	states []answer
	keys   []uint64

	// The points that the journal does not hold, their places in the batch and their values.
	missing       [][]float64
	missingAt     []int
	missingValues []float64
}

// obtain fills values from the journal and then from the objective, and
// records in e.batch.states which it got. After an error some may be there.
func (e *evaluator) obtain(fid fidelity, points [][]float64, values []float64) error {
	b := &e.batch
	b.states, b.keys = resized(b.states, len(points)), resized(b.keys, len(points))
	clear(b.states)
	b.missing, b.missingAt = b.missing[:0], b.missingAt[:0]
	first := e.paid()
	for i, x := range points {
		if e.journal != nil {
			b.keys[i] = journal.Key(x) + uint64(fid)
			stored, err := e.journal.Lookup(first+i, b.keys[i])
			if err != nil {
				return err
			}
			if stored != nil {
				values[i], b.states[i] = stored[0], replayed
				continue
			}
		}
		b.missing, b.missingAt = append(b.missing, x), append(b.missingAt, i)
	}
	if len(b.missing) == 0 {
		return nil
	}

	objective := e.problem.HF
	if fid == low {
		objective = e.problem.LF
	}
	if streamer, ok := objective.(Streamer); ok {
		return e.stream(fid, streamer, values)
	}
	b.missingValues = resized(b.missingValues, len(b.missing))
	clear(b.missingValues)
	if err := objective.Evaluate(e.ctx, b.missing, b.missingValues); err != nil {
		return err
	}
	for n, value := range b.missingValues {
		e.receive(n, value, values)
	}
	return e.journal.Commit()
}

func (e *evaluator) stream(fid fidelity, objective Streamer, values []float64) error {
	b := &e.batch
	var mu sync.Mutex
	received := 0
	err := objective.Stream(e.ctx, b.missing, func(n int, value float64) error {
		mu.Lock()
		defer mu.Unlock()
		if n < 0 || n >= len(b.missing) {
			return fmt.Errorf("the objective answered for point %d of a batch of %d", n, len(b.missing))
		}
		if b.states[b.missingAt[n]] == fresh {
			return nil
		}
		e.receive(n, value, values)
		if received++; received < len(b.missing) {
			e.report(received, fid)
		}
		return e.journal.Commit()
	})
	if err == nil && received < len(b.missing) {
		return errors.New("the objective left points of a batch unanswered")
	}
	return err
}

// receive takes the value of the n-th missing point.
func (e *evaluator) receive(n int, value float64, values []float64) {
	i := e.batch.missingAt[n]
	values[i], e.batch.states[i] = value, fresh
	e.journal.Append(e.paid()+i, e.batch.keys[i], value)
}

// resized returns s with length n and arbitrary content.
func resized[T answer | int | uint64 | float64](s []T, n int) []T {
	return slices.Grow(s[:0], n)[:n]
}
