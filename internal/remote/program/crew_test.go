package program

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestAStragglerGetsPointsOnlyOfALongBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var crew Crew
		for _, worker := range []string{"a", "b", "c", "once slow"} {
			crew.Record(worker, time.Second, false)
		}
		crew.Record("once slow", time.Minute, false)
		crew.Record("loading", time.Minute, true)
		crew.Record("slow", 15*time.Second, false)
		suits := func(worker string, backlog int) bool {
			crew.setBacklog(backlog)
			_, suits := crew.Rate(worker)
			return suits
		}
		if suits("slow", 6) || !suits("slow", 100) || !suits("once slow", 1) || !suits("loading", 1) || !suits("new", 1) {
			t.Error("the wrong workers are passed over")
		}
		if time.Sleep(time.Hour); !suits("slow", 1) {
			t.Error("the straggler never gets another chance")
		}
	})
}

// timedSource has eight workers, and takes as long as it is told for the n-th call.
type timedSource struct {
	crew  Crew
	calls atomic.Int64
	takes func(call int, point []float64) time.Duration
}

func (s *timedSource) Workers() int { return 8 }
func (s *timedSource) Crew() *Crew  { return &s.crew }

func (s *timedSource) Value(ctx context.Context, point []float64) (Outcome, error) {
	select {
	case <-ctx.Done():
		return Outcome{}, ctx.Err()
	case <-time.After(s.takes(int(s.calls.Add(1)), point)):
		return Outcome{Value: point[0]}, nil
	}
}

func TestOverduePointsAreRepeatedWhileThatPays(t *testing.T) {
	const rounds = 10
	for name, c := range map[string]struct {
		isSlow  func(call int, point []float64) bool
		repeats int
		took    time.Duration
	}{
		"a slow worker": {func(call int, _ []float64) bool { return call == 3 }, 1, (rounds*10 + 25) * time.Second / 10},
		"a slow point":  {func(_ int, point []float64) bool { return point[0] == 3 }, 3, rounds * 15 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			source := &timedSource{takes: func(call int, point []float64) time.Duration {
				return map[bool]time.Duration{false: time.Second, true: 15 * time.Second}[c.isSlow(call, point)]
			}}
			source.crew.AtWork(8)
			source.crew.Record("any", time.Second, false)
			o, start := &Objective{Source: source, RepeatsOverdue: true}, time.Now()
			defer o.Close()
			for range rounds {
				want, got := []float64{1, 2, 3, 4}, make([]float64, 4)
				if err := o.Evaluate(t.Context(), slices.Collect(slices.Chunk(want, 1)), got); err != nil || !slices.Equal(got, want) {
					t.Fatal(got, err)
				}
			}
			if o.Repeats() != c.repeats || o.Rounds() != rounds || time.Since(start) != c.took {
				t.Errorf("%s: %d repeats in %d rounds took %v", name, o.Repeats(), o.Rounds(), time.Since(start))
			}
		})
	}
}
