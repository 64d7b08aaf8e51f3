package program

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
)

// FailuresShown is how many failed evaluations are described to the user before the rest are only counted.
const FailuresShown = 3

// Source evaluates single points, on this machine or elsewhere.
type Source interface {
	// Value returns a *Failure for a failed evaluation. Any other error ends the run.
	Value(ctx context.Context, point []float64) (Outcome, error)
	// Workers is how many calls of Value may be under way at once.
	Workers() int
	// Crew is told by the source how long its workers take.
	Crew() *Crew
}

// Objective evaluates batches of points through a Source, for package optim. It takes one batch at a time.
type Objective struct {
	// Name tells the user which objective failed.
	Name   string
	Source Source
	// Retries is how many more tries a point gets before its evaluation counts as failed.
	Retries int
	// GiveUpAfter, if set, makes an error of that many failed tries without one success.
	GiveUpAfter int
	// Notify, if set, is told of the first few failures, from any goroutine.
	Notify func(message string)
	// RepeatsOverdue gives a point that is overdue to an idle worker too, and takes the first answer. Call Close when done.
	RepeatsOverdue bool
	// AdvisesBatch tells the user once if workers stand idle.
	AdvisesBatch bool

	tried                                    sync.WaitGroup
	abandon                                  []context.CancelFunc
	batchSizes                               map[int]int
	answers, idleRounds, repeats, repeatsWon int

	worked               atomic.Bool
	mu                   sync.Mutex
	failedTries, retried int
	last                 *Failure
	shown                string
}

// Evaluate sets values[i] to the value at points[i], or to NaN where the evaluation failed.
func (o *Objective) Evaluate(ctx context.Context, points [][]float64, values []float64) error {
	return o.Stream(ctx, points, func(i int, value float64) error {
		values[i] = value
		return nil
	})
}

// Stream is StreamOutputs for each answer's first number.
func (o *Objective) Stream(ctx context.Context, points [][]float64, done func(i int, value float64) error) error {
	return o.StreamOutputs(ctx, points, func(i int, outputs []float64) error { return done(i, outputs[0]) })
}

// Value evaluates one point, with retries. The value is NaN if every try failed.
func (o *Objective) Value(ctx context.Context, point []float64) (Outcome, error) {
	for try := 0; ; try++ {
		outcome, err := o.Source.Value(ctx, point)
		failure, failed := errors.AsType[*Failure](err)
		if !failed {
			if err == nil {
				o.worked.Store(true)
			}
			return outcome, err
		}
		again := try < o.Retries
		if err := o.record(failure, again); err != nil || !again {
			return Outcome{Value: math.NaN()}, err
		}
	}
}

func (o *Objective) record(failure *Failure, again bool) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.last = failure
	if o.failedTries++; o.failedTries <= FailuresShown {
		o.showLast()
	}
	if again {
		o.retried++
	} else if o.GiveUpAfter > 0 && o.failedTries >= o.GiveUpAfter && !o.worked.Load() {
		return fmt.Errorf("the %s program failed %d times and never worked", o.Name, o.failedTries)
	}
	return nil
}

// ShowLastFailure notifies the user of the latest failure, unless they have just seen its like.
func (o *Objective) ShowLastFailure() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.showLast()
}

func (o *Objective) showLast() {
	if o.last != nil && o.Notify != nil && o.last.Error() != o.shown {
		o.shown = o.last.Error()
		o.Notify(fmt.Sprintf("an %s evaluation failed: %s", o.Name, o.shown))
	}
}

// TakeRetried returns how many tries were repeats since it was last called.
func (o *Objective) TakeRetried() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	retried := o.retried
	o.retried = 0
	return retried
}

// Report tells the user what a run's result will not: the retries, and the failure behind an error.
func (o *Objective) Report(runFailed bool) {
	if runFailed {
		o.ShowLastFailure()
	}
	if retried := o.TakeRetried(); retried > 0 && o.Notify != nil {
		o.Notify(fmt.Sprintf("%s evaluations were tried again %d times; those tries are not in the cost", o.Name, retried))
	}
}
