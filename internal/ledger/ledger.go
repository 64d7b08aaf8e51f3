// Package ledger is where a run pays for evaluations. It counts their cost, keeps that within
// the budget, and answers from the journal what has been paid for already.
package ledger

import (
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"time"

	"github.com/bfml/bfml/internal/ledger/journal"
)

// DoubtfulFailures in a row may be an outage. Where they end a journal, a resume asks for those points again.
const DoubtfulFailures = 3

// Terms are what a run may spend, and where it keeps its record.
type Terms struct {
	Budget float64
	// LFCost and GradientCost are prices in HF evaluations.
	LFCost, GradientCost float64

	// Journal is a file, or empty for a run without one.
	Journal string
	Resume  bool
	// Settings are all but the budget that decides which points are asked for.
	Settings map[string]string
	// Method and Revision name the code that asks.
	Method   string
	Revision int
	// Stopping describes when the method is to stop, or is empty for its default. Another rule makes it ask for
	// other points, so a resume with one goes on as another revision would.
	Stopping string
	// BestSize, if not 0, leaves points out of the records, and makes that many bytes of room for [Ledger.KeepBest].
	BestSize int
	// WaitsOutOutages counts only for a new run: see [Ledger.WaitsOutOutages].
	WaitsOutOutages bool
	// Notice, which may be nil, is told when another revision takes over.
	Notice func(string)
}

const maxRevision = 10_000

// variant is what a journal stores as the revision: the method's, below a digest of the stopping rule.
func (t Terms) variant() int {
	return t.Revision + maxRevision*int(crc32.ChecksumIEEE([]byte(t.Stopping)))
}

// Ledger is the account of one run, whose points have elements of type F.
type Ledger[F float32 | float64] struct {
	terms      Terms
	opened     time.Time
	horizon    float64
	counts     [3]int // by kind
	unrecorded int    // LF evaluations charged since the last record
	next       int    // the index of the next record
	twinBytes  int    // of long LF answers that were stored

	journal *journal.Journal
	// earlier holds the indexes of what other revisions paid for and this one has not asked for yet.
	earlier map[purchase][]int
	// format1 is the journal that is being upgraded, and upgradeErr why that cannot go on.
	format1    *journal.Journal
	upgradeErr error

	order order[F]
}

type purchase struct {
	kind journal.Kind
	key  uint64
}

// Open starts or resumes a run's account. A journal of format 1 holds no points, so it is first upgraded:
// replayFormat1 must run revision 1 of the method on the ledger that it is given, until that returns an error.
func Open[F float32 | float64](terms Terms, replayFormat1 func(*Ledger[F])) (*Ledger[F], error) {
	l := &Ledger[F]{terms: terms, opened: time.Now(), horizon: terms.Budget}
	if terms.Journal == "" {
		return l, nil
	}
	header := journal.Header{Settings: terms.Settings, Budget: terms.Budget}
	layout := journal.Layout{Revision: terms.variant(), BestSize: terms.BestSize, WaitsOutOutages: terms.WaitsOutOutages}
	j, err := journal.OpenWith(terms.Journal, header, layout, terms.Resume)
	if err != nil {
		return nil, err
	}
	l.journal, l.horizon, l.terms.WaitsOutOutages = j, j.FirstBudget(), j.WaitsOutOutages()
	if j.Format() == 1 {
		err = j.Upgrade(terms.BestSize, func(successor *journal.Journal) error { return l.upgrade(successor, replayFormat1) })
	}
	if err == nil {
		err = j.VoidFailures(DoubtfulFailures)
	}
	if revision, _ := j.Revision(); err == nil && revision != terms.variant() {
		if err = j.Revise(terms.variant()); terms.Notice != nil && revision%maxRevision != terms.Revision%maxRevision {
			terms.Notice(fmt.Sprintf("%s was written by revision %d of %s, and this is revision %d: the run keeps its cost and goes on from its best point",
				terms.Journal, revision%maxRevision, terms.Method, terms.Revision))
		}
	}
	if err != nil {
		return nil, errors.Join(err, j.Close())
	}
	_, l.next = j.Revision()
	return l, nil
}

func (l *Ledger[F]) upgrade(successor *journal.Journal, replay func(*Ledger[F])) error {
	u := &Ledger[F]{terms: l.terms, horizon: l.horizon, journal: successor, format1: l.journal}
	u.terms.Budget = math.Inf(1)
	if l.journal.End() > 0 {
		replay(u)
	}
	if u.upgradeErr == nil && u.next < l.journal.End() {
		return fmt.Errorf("journal %s: its replay ended after %d of %d evaluations", l.terms.Journal, u.next, l.journal.End())
	}
	return u.upgradeErr
}

// Inherit charges what earlier revisions of the method paid for, and visits each record once it is charged.
// Call it before anything is bought. Asking for one of those points again is then free.
func (l *Ledger[F]) Inherit(visit func(journal.Record)) error {
	if l.journal == nil {
		return nil
	}
	l.earlier = map[purchase][]int{}
	return l.journal.Earlier(func(r journal.Record) {
		l.counts[r.Kind]++
		l.counts[journal.LF] += r.Unrecorded
		if r.Values == nil {
			return
		}
		bought := purchase{r.Kind, r.Key}
		l.earlier[bought] = append(l.earlier[bought], r.Index)
		visit(r)
	})
}

// Replaying reports whether the journal holds evaluations that the method has not come to yet.
func (l *Ledger[F]) Replaying() bool { return l.journal != nil && l.next < l.journal.End() }

// StartAnew makes the next run on this journal inherit all of it, as another revision would. Only Close may follow.
func (l *Ledger[F]) StartAnew() error { return l.journal.Revise(l.terms.variant()) }

// WaitsOutOutages is that of the terms on which the run began, since a replay must check its objective where the run did.
func (l *Ledger[F]) WaitsOutOutages() bool { return l.terms.WaitsOutOutages }

// Opened is when this process took up the run.
func (l *Ledger[F]) Opened() time.Time { return l.opened }

// Refund takes back the charge for n evaluations.
func (l *Ledger[F]) Refund(kind journal.Kind, n int) { l.counts[kind] -= min(n, l.counts[kind]) }

// InheritedBest is the last point that an earlier revision gave to KeepBest, with the index of its record, or nil.
func (l *Ledger[F]) InheritedBest() (index int, point []byte) {
	if l.journal == nil {
		return 0, nil
	}
	return l.journal.InheritedBest()
}

// KeepBest stores the point of a record in a journal whose records hold none. Point is called only if it is needed.
func (l *Ledger[F]) KeepBest(index int, point func() []byte) error {
	return l.journal.KeepBest(index, point)
}

// Horizon is the budget that the run was first started with. A schedule that follows it stays the same when a resume raises the budget.
func (l *Ledger[F]) Horizon() float64 { return l.horizon }

// Count is the number of evaluations of a kind so far.
func (l *Ledger[F]) Count(kind journal.Kind) int { return l.counts[kind] }

// Cost is what has been spent.
func (l *Ledger[F]) Cost() float64 { return l.CostAfter(journal.HF, 0) }

// CostAfter is the cost with n more evaluations of a kind. It works from the counts, so that rounding errors do not pile up.
func (l *Ledger[F]) CostAfter(kind journal.Kind, n int) float64 {
	counts := l.counts
	counts[kind] += n
	// The conversions keep a compiler from fusing the products, which would round differently.
	return float64(counts[journal.HF]) + float64(float64(counts[journal.LF])*l.terms.LFCost) + float64(float64(counts[journal.Gradient])*l.terms.GradientCost)
}

// Affords reports whether n more evaluations of a kind stay within the budget.
func (l *Ledger[F]) Affords(kind journal.Kind, n int) bool {
	return l.CostAfter(kind, n) <= l.terms.Budget
}

// ChargeLF pays for LF evaluations that are cheaper to make again than to store.
func (l *Ledger[F]) ChargeLF(n int) {
	l.counts[journal.LF] += n
	l.unrecorded += n
}

// Close syncs and unlocks the journal.
func (l *Ledger[F]) Close() error { return l.journal.Close() }

func widen[F float32 | float64](buffer []float64, point []F) []float64 {
	buffer = slices.Grow(buffer[:0], len(point))
	for _, v := range point {
		buffer = append(buffer, float64(v))
	}
	return buffer
}
