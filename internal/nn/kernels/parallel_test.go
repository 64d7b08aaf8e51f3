package kernels

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestNestedAndConcurrentLoopsRunEachIndexOnce(t *testing.T) {
	defer SetThreads(0)
	SetThreads(8)
	var callers sync.WaitGroup
	for range 3 {
		callers.Go(func() {
			for round := range 500 {
				var visits [5][7]int // plain ints, so that the race detector checks the hand-overs
				Parallel(5, TaskFunc(func(i int) {
					Parallel(7, TaskFunc(func(j int) { visits[i][j]++ }))
				}))
				for i := range 35 {
					if visits[i/7][i%7] != 1 {
						t.Errorf("visits: %v", visits)
						return
					}
				}
				if round%100 == 0 {
					time.Sleep(3 * spinTime)
				}
			}
		})
	}
	callers.Wait()
	if n := working.Load(); n != 0 {
		t.Errorf("%d threads still count as working", n)
	}
}

func TestSleepingHelperJoinsAndIsWaitedFor(t *testing.T) {
	defer SetThreads(0)
	SetThreads(2)
	for slow := range 4 {
		time.Sleep(5 * spinTime)
		var both sync.WaitGroup
		var finished atomic.Int32
		both.Add(2)
		Parallel(2, TaskFunc(func(i int) {
			both.Done()
			both.Wait() // hangs unless a second thread comes
			if i == slow%2 {
				time.Sleep(5 * spinTime)
			}
			finished.Add(1)
		}))
		if finished.Load() != 2 {
			t.Fatal("Parallel returned early")
		}
	}
}

func TestOneThreadRunsInOrder(t *testing.T) {
	defer SetThreads(0)
	SetThreads(1)
	next := 0
	Parallel(1000, TaskFunc(func(i int) {
		if i != next {
			t.Errorf("got index %d, want %d", i, next)
		}
		next++
	}))
}
