package ledger

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/bfml/bfml/internal/ledger/journal"
)

// ErrBudget says that the budget did not cover all of a batch.
var ErrBudget = errors.New("the budget is spent")

// errReplayed ends a replay as the budget ended the run, so the answers of a last, partial batch count.
var errReplayed = fmt.Errorf("the journal is replayed: %w", ErrBudget)

// Source evaluates points. It calls done once for each, in any order and from any
// goroutine, but not after returning. If done fails, it returns that error.
type Source[F float32 | float64] func(points [][]F, done func(i int, values []float64) error) error

// Origin says where an answer came from.
type Origin uint8

// The origins of answers.
const (
	Fresh     Origin = iota + 1 // from the source
	Replayed                    // from the journal, and charged as when it was fresh
	Inherited                   // from an earlier revision of the method, and charged already
)

// Answer is what one point of a batch gave.
type Answer struct {
	// Values are valid until the next batch.
	Values []float64
	Origin Origin
	// Index is that of its record.
	Index int
	// digest, if not 0, is all that the journal has of the values.
	digest uint64
}

// order is one batch. Its memory is kept, so that a batch allocates nothing.
type order[F float32 | float64] struct {
	kind    journal.Kind
	points  [][]F
	answers []Answer
	keys    []uint64
	charged int

	missing   [][]F
	missingAt []int
	began     time.Time
	received  int

	mu    sync.Mutex
	done  func(int, []float64) error
	point []float64
}

// Buy obtains answers for as many of the points as the budget covers, and returns [ErrBudget] if that is
// not all. It charges each answer and then hands it to settle, in the batch's order, which keeps a result
// independent of which came first. After an error of the source, the answers that did come are settled too.
func (l *Ledger[F]) Buy(kind journal.Kind, points [][]F, source Source[F], settle func(i int, a Answer)) error {
	o := &l.order
	err := l.consultJournal(kind, points)
	if err == nil && len(o.missing) > 0 {
		err = l.ask(source)
	}
	if l.format1 != nil && !errors.Is(err, errReplayed) {
		l.upgradeErr = errors.Join(l.upgradeErr, err)
	}
	if o.charged > 0 {
		l.next, l.unrecorded = l.next+o.charged, 0
	}
	for i, a := range o.answers {
		if a.Origin == Fresh || a.Origin == Replayed {
			l.counts[kind]++
		}
		if a.Origin != 0 {
			settle(i, a)
		}
	}
	if err == nil && len(o.answers) < len(points) {
		return ErrBudget
	}
	return err
}

// FirstAnswered says which of several pending points a replay must buy next, since its answer came first.
// It returns false where the journal does not know.
func (l *Ledger[F]) FirstAnswered(kind journal.Kind, points [][]F) (int, bool) {
	i := slices.IndexFunc(points, func(point []F) bool {
		key := journal.KeyOf(kind, point)
		return len(l.earlier[purchase{kind, key}]) > 0 || l.Replaying() && l.journal.Holds(l.next, key)
	})
	// If the replay has left the journal, buying any point says so.
	return max(i, 0), i >= 0 || l.Replaying()
}

// consultJournal starts an order with the points that the budget covers, and answers those that the journal holds.
func (l *Ledger[F]) consultJournal(kind journal.Kind, points [][]F) error {
	o := &l.order
	o.kind, o.points, o.charged = kind, points, 0
	o.answers, o.keys, o.missing, o.missingAt = o.answers[:0], o.keys[:0], o.missing[:0], o.missingAt[:0]
	known := l.journal
	if l.format1 != nil {
		known = l.format1
	}
	for i, point := range points {
		var key uint64
		if known != nil {
			key = journal.KeyOf(kind, point)
		}
		index, origin := l.next+o.charged, Replayed
		if indexes := l.earlier[purchase{kind, key}]; len(indexes) > 0 {
			index, origin, l.earlier[purchase{kind, key}] = indexes[0], Inherited, indexes[1:]
		} else if l.Affords(kind, o.charged+1) {
			o.charged++
		} else {
			break
		}
		o.answers, o.keys = slices.Grow(o.answers, 1)[:i+1], append(o.keys, key)
		a := &o.answers[i]
		stored, err := known.Find(index, key)
		a.Index, a.Origin, a.digest = index, 0, stored.Digest
		switch {
		case err != nil:
			return err
		case stored.Values == nil:
			o.missing, o.missingAt = append(o.missing, point), append(o.missingAt, i)
			continue
		}
		if a.Values, a.Origin = stored.Values, origin; l.format1 != nil {
			l.record(i, false)
		}
	}
	return nil
}

func (l *Ledger[F]) ask(source Source[F]) error {
	o := &l.order
	// An upgrade evaluates only where a deleted line has left a gap before later records.
	if l.format1 != nil && l.next+o.charged >= l.format1.End() {
		return errReplayed
	}
	if o.done == nil {
		o.done = l.receive
	}
	o.began, o.received = time.Now(), 0
	err := source(o.missing, o.done)
	if err == nil && slices.ContainsFunc(o.answers, func(a Answer) bool { return a.Origin == 0 }) {
		return errors.New("the objective left points of a batch unanswered")
	}
	return err
}

// receive takes the answer for the n-th missing point.
func (l *Ledger[F]) receive(n int, values []float64) error {
	o := &l.order
	o.mu.Lock()
	defer o.mu.Unlock()
	if n < 0 || n >= len(o.missing) {
		return fmt.Errorf("the objective answered for point %d of a batch of %d", n, len(o.missing))
	}
	a := &o.answers[o.missingAt[n]]
	if a.Origin == Fresh {
		return nil
	}
	if a.digest != 0 && a.digest != journal.Key(values) {
		return fmt.Errorf("journal %s: evaluation %d has another answer now; %w", l.terms.Journal, a.Index+1, journal.ErrDiverged)
	}
	a.Values, a.Origin = append(a.Values[:0], values...), Fresh
	if o.received++; a.digest != 0 {
		return nil
	}
	omitted := l.omits(values)
	if omitted {
		if err := l.journal.RaiseFormat(); err != nil {
			return err
		}
	}
	l.record(o.missingAt[n], omitted)
	return l.journal.Commit()
}

func (l *Ledger[F]) record(i int, omitted bool) {
	o := &l.order
	r := journal.Record{Index: o.answers[i].Index, Key: o.keys[i], Kind: o.kind, Values: o.answers[i].Values}
	if omitted {
		r.Values, r.Digest = nil, journal.Key(r.Values)
	}
	if r.Index == l.next {
		r.Unrecorded = l.unrecorded
	}
	if l.journal.HoldsPoints() {
		o.point = widen(o.point, o.points[i])
		r.Point = o.point
	}
	l.journal.Add(r)
}
