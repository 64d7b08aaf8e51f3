package program

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"
)

const (
	// An answer is overdue after a silence of one and a half typical evaluations, and no less than this.
	leastSilence = 50 * time.Millisecond
	// Quicker evaluations vary by more than they take, and are never repeated.
	leastRepeatedTime = 5 * time.Millisecond
	// idleRoundsBeforeAdvice have to leave most workers idle before the user is told of --batch.
	idleRoundsBeforeAdvice = 4
)

// arrival is the end of one try at a point.
type arrival struct {
	index   int
	repeat  bool
	outcome Outcome
	err     error
}

// batch is the points of one call of StreamOutputs.
type batch struct {
	*Objective
	ctx      context.Context
	points   [][]float64
	arrivals chan arrival
	// tries counts the starts of each point, and is negative once it has its answer.
	tries              []int
	next, flying, left int
}

// StreamOutputs calls done with each answer as it arrives, and NaN for a failed
// evaluation. An evaluation that was cut short is not reported. A worker takes its next point
// only after done returns, so a crash loses no more than one evaluation per worker.
func (o *Objective) StreamOutputs(ctx context.Context, points [][]float64, done func(i int, outputs []float64) error) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	b := &batch{Objective: o, ctx: ctx, points: points, arrivals: make(chan arrival, 2*len(points)), tries: make([]int, len(points)), left: len(points)}
	for b.left > 0 && (err == nil || b.flying > 0) {
		o.Source.Crew().setBacklog(b.left)
		for ; err == nil && b.next < len(points) && b.flying < o.Source.Workers(); b.next++ {
			b.start(b.next)
		}
		select {
		case <-b.overdue():
			b.repeatUnanswered()
		case a := <-b.arrivals:
			if err = cmp.Or(err, b.receive(a, done)); err != nil {
				cancel()
			}
		}
	}
	if b.flying > 0 {
		// The slower try runs to its end: a persistent program keeps its process, and the crew learns its pace.
		o.abandon = append(o.abandon, cancel)
	} else {
		cancel()
	}
	o.countRound(len(points))
	return err
}

func (b *batch) start(index int) {
	point, repeat := b.points[index], b.tries[index] > 0
	if b.RepeatsOverdue {
		point = slices.Clone(point)
	}
	b.tries[index]++
	b.flying++
	b.tried.Go(func() {
		outcome, err := b.Value(b.ctx, point)
		b.arrivals <- arrival{index, repeat, outcome, err}
	})
}

func (b *batch) receive(a arrival, done func(int, []float64) error) error {
	if b.flying--; a.err != nil || b.tries[a.index] < 0 {
		return a.err
	}
	if a.repeat {
		b.repeatsWon++
	}
	b.tries[a.index] = -1
	b.left--
	b.answers++
	return done(a.index, a.outcome.Numbers())
}

// overdue fires when the last points of the batch should have come, and idle workers could take them. Where it is
// the points that are slow and not the workers, repeats lose their races, and then they cease.
func (b *batch) overdue() <-chan time.Time {
	if !b.RepeatsOverdue || b.ctx.Err() != nil || b.next < len(b.points) || !slices.Contains(b.tries, 1) {
		return nil
	}
	size, _ := b.Source.Crew().Load()
	typical, lost := b.Source.Crew().Typical(), b.repeats-b.repeatsWon
	if b.flying+b.left > size || typical < leastRepeatedTime || lost > b.repeatsWon+2+b.answers/100 {
		return nil
	}
	return time.After(max(typical*3/2, leastSilence))
}

func (b *batch) repeatUnanswered() {
	for index, tries := range b.tries {
		if tries == 1 {
			b.repeats++
			b.start(index)
		}
	}
}

func (o *Objective) countRound(points int) {
	if o.batchSizes == nil {
		o.batchSizes = map[int]int{}
	}
	o.batchSizes[points]++
	size, _ := o.Source.Crew().Load()
	if 2*points > size {
		return
	}
	if o.idleRounds++; o.idleRounds == idleRoundsBeforeAdvice && o.AdvisesBatch && o.Notify != nil {
		o.Notify(fmt.Sprintf("%d of the first %d rounds left half or more of the %d workers idle; --batch %[3]d fills them, "+
			"which saves a fit or a design up to half of its rounds and costs more evaluations", o.idleRounds, o.Rounds(), size))
	}
}

// Rounds counts the waits for the workers: one for each batch, or more where it had more points than there are workers.
func (o *Objective) Rounds() (rounds int) {
	size, _ := o.Source.Crew().Load()
	for points, batches := range o.batchSizes {
		rounds += batches * ((points + size - 1) / size)
	}
	return rounds
}

// Repeats counts the overdue points that a second worker was given.
func (o *Objective) Repeats() int { return o.repeats }

// Close ends the tries that lost their race. It must precede the closing of the source.
func (o *Objective) Close() {
	for _, cancel := range o.abandon {
		cancel()
	}
	o.tried.Wait()
}
