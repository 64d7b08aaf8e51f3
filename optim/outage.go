package optim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/optim/internal/dense"
)

// An outage is told from a region without values by evaluating a point that has worked. Those checks are
// bought like any other point, and follow from the answers alone, so a resume replays them.

// DefaultPatience as [Settings.Patience] waits as long as the run has lasted, from 10 seconds to an hour.
const DefaultPatience time.Duration = -1

const (
	leastDefaultPatience, mostDefaultPatience = 10 * time.Second, time.Hour
	firstPause, longestPause                  = 50 * time.Millisecond, time.Minute

	// A check follows this many failures in a row. Each check that passes doubles it, up to the most.
	// A run without patience starts at the most.
	leastFailuresInRow, mostFailuresInRow = ledger.DoubtfulFailures, 32
	// A point may itself bring the objective down, so one batch is given only so many outages.
	mostOutagesInBatch = 3
)

// health is what a run knows of one objective's failures.
type health struct {
	failuresInRow int
	// passed counts the checks that found the objective at work.
	passed int
	// worked is the first point that gave a value, with its seed if it has one.
	worked []float64
	// givenUp is set for an LF that did not come back.
	givenUp bool
}

func (h *health) note(x []float64, a Answer) {
	if dense.Failed(a.Value) {
		h.failuresInRow++
		return
	}
	if h.failuresInRow = 0; h.worked == nil {
		h.worked = slices.Clone(x)
	}
}

// buy pays for a batch of the user's points and books the answers. A point that failed in an outage is
// asked again once that is over, and take then gets its second answer.
func (e *Evaluator) buy(fid Fidelity, batch [][]float64, take func(i int, a Answer)) error {
	var places []int // of the points that are asked again
	for outages, asked := 0, batch; ; outages++ {
		var failures []int
		err := e.buyFrom(e.sources[fid].ask, fid, asked, func(i int, a Answer) {
			if places != nil {
				i = places[i]
			}
			take(i, a)
			if dense.Failed(a.Value) {
				failures = append(failures, i)
			}
		})
		if err != nil || e.reachedTarget() || !e.isCheckDue(fid) {
			return err
		}
		wasDown, err := e.outlastOutage(fid)
		if !wasDown || outages == mostOutagesInBatch {
			return err
		}
		places, asked = failures, nil
		for _, i := range failures {
			asked = append(asked, batch[i])
		}
	}
}

func (e *Evaluator) buyFrom(ask ledger.Source[float64], fid Fidelity, batch [][]float64, take func(i int, a Answer)) error {
	var settleErr error
	err := e.ledger.Buy(journal.Kind(fid), batch, ask, func(i int, bought ledger.Answer) {
		answer, err := e.settle(fid, batch[i][:len(e.x0)], bought)
		e.sources[fid].note(batch[i], answer)
		take(i, answer)
		settleErr = cmp.Or(settleErr, err)
	})
	return cmp.Or(settleErr, e.keepBest(), err)
}

func (e *Evaluator) isCheckDue(fid Fidelity) bool {
	h := &e.sources[fid].health
	if !e.ledger.WaitsOutOutages() {
		return fid == High && h.failuresInRow >= mostFailuresInRow
	}
	hasWorked := fid == High && !dense.Failed(e.best.Value) || h.worked != nil && !h.givenUp
	return hasWorked && h.failuresInRow >= min(leastFailuresInRow<<min(h.passed, 4), mostFailuresInRow)
}

// endedInOutage reports whether a method that has just ended was misled by an outage, which is now over.
func (e *Evaluator) endedInOutage() bool {
	enough := mostFailuresInRow / 4
	if e.ledger.WaitsOutOutages() {
		enough = 1
	}
	if e.sources[High].failuresInRow < enough || !e.Running() || !e.ledger.Affords(journal.HF, 1) {
		return false
	}
	wasDown, err := e.outlastOutage(High)
	if err != nil {
		e.fail(err)
	}
	return wasDown
}

// outlastOutage checks an objective that keeps failing, and reports whether it was down and is back.
func (e *Evaluator) outlastOutage(fid Fidelity) (wasDown bool, err error) {
	s := &e.sources[fid]
	failures := s.failuresInRow + 1
	s.failuresInRow = 0
	switch works, err := e.check(fid, s.ask); {
	case works || err != nil:
		s.passed++
		return false, err
	case e.ledger.WaitsOutOutages():
	case e.lastOrigin == ledger.Fresh:
		return false, fmt.Errorf("the objective failed %d times in a row, at last at a point where it had worked", failures)
	default:
		return false, nil
	}
	patience := e.patience()
	switch works, err := e.check(fid, s.askUntilItWorks(patience)); {
	case err != nil:
		return false, err
	case works:
		e.ledger.Refund(journal.Kind(fid), failures)
		e.result.FailedEvals = max(e.result.FailedEvals-failures, 0)
		return true, nil
	case fid == Low:
		s.givenUp = true
		e.notify("LF has not come back; the run goes on with HF")
		return false, nil
	}
	return false, fmt.Errorf("HF is down: it failed %d times in a row, and then for %s at a point where it had worked; a resume asks for the failed points again", failures-1, patience)
}

// check evaluates a point that has worked.
func (e *Evaluator) check(fid Fidelity, ask ledger.Source[float64]) (works bool, err error) {
	x := e.sources[fid].worked
	if x == nil || !e.ledger.WaitsOutOutages() {
		x = e.toMethod(e.result.X)
		e.Clip(x)
		x = e.withSeed(e.toUser(x))
	}
	// An answer that an earlier revision paid for says nothing of the present.
	for e.lastOrigin = ledger.Inherited; e.lastOrigin == ledger.Inherited && err == nil; {
		err = e.buyFrom(ask, fid, [][]float64{x}, func(_ int, a Answer) { works = !dense.Failed(a.Value) })
	}
	return works, err
}

func (e *Evaluator) patience() time.Duration {
	if e.settings.Patience != DefaultPatience {
		return e.settings.Patience
	}
	return min(max(time.Since(e.ledger.Opened()), leastDefaultPatience), mostDefaultPatience).Round(time.Second)
}

func (e *Evaluator) notify(message string) {
	if e.settings.Notice != nil {
		e.settings.Notice(message)
	}
}

var errStillDown = errors.New("still down")

// askUntilItWorks is a source for one point, which is tried at growing intervals. Only its last try is delivered.
func (s *source) askUntilItWorks(patience time.Duration) ledger.Source[float64] {
	return func(points [][]float64, deliver func(int, []float64) error) error {
		s.e.notify(fmt.Sprintf("%v fails at a point where it had worked; waiting up to %s for it to come back", s.fid, patience))
		deadline := time.Now().Add(patience)
		for pause := firstPause; ; pause = min(2*pause, longestPause) {
			select {
			case <-s.e.ctx.Done():
				return s.e.ctx.Err()
			case <-time.After(min(pause, time.Until(deadline))):
			}
			err := s.ask(points, func(i int, numbers []float64) error {
				if slices.ContainsFunc(numbers, dense.Failed) {
					return errStillDown
				}
				s.e.notify(fmt.Sprintf("%v is back; the points that failed are asked again, and are not in the cost", s.fid))
				return deliver(i, numbers)
			})
			if !errors.Is(err, errStillDown) {
				return err
			}
			if time.Now().After(deadline) {
				return deliver(0, []float64{math.NaN()})
			}
		}
	}
}
