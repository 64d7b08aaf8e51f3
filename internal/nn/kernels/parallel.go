package kernels

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// A Task is the body of a parallel loop. A pointer to a reused struct costs no allocation.
type Task interface{ Run(i int) }

// TaskFunc makes a function a Task. A closure is allocated each time it is made.
type TaskFunc func(i int)

// Run calls f.
func (f TaskFunc) Run(i int) { f(i) }

// spinTime is how long a waiting thread polls before it sleeps. Waking one
// costs about as much, and the loops of a forward pass are closer than this.
const spinTime = 200 * time.Microsecond

var (
	threads atomic.Int32 // 0 stands for GOMAXPROCS
	working atomic.Int32 // callers and helpers that are inside a loop
	loops   FreeList[loop]

	hiring  sync.Mutex
	helpers atomic.Pointer[[]*helper]
)

// SetThreads limits the threads of each parallel loop. Zero or less means one per CPU.
func SetThreads(n int) { threads.Store(int32(min(max(n, 0), 1<<16))) }

// Threads is the most threads that a parallel loop uses.
func Threads() int {
	if n := threads.Load(); n > 0 {
		return int(n)
	}
	return defaultThreads
}

var defaultThreads = runtime.GOMAXPROCS(0)

// Parallel calls task.Run(i) for each i in [0, n) and returns when all have returned.
// The caller takes part and only idle threads join it, so loops may be nested or concurrent.
func Parallel(n int, task Task) {
	limit := Threads()
	if n <= 1 || limit == 1 {
		for i := range n {
			task.Run(i)
		}
		return
	}
	l := loops.Get()
	if l.done == nil {
		l.done = make(chan struct{}, 1)
	}
	l.task, l.n = task, int64(n)
	l.next.Store(0)
	l.members.Store(1)
	working.Add(1)
	defer l.finish()
	l.recruit(min(n, limit)-1, limit)
	l.work()
}

// A loop is one call of Parallel.
type loop struct {
	task    Task
	n       int64
	next    atomic.Int64
	members atomic.Int32  // the caller, and the helpers that may still touch the loop
	done    chan struct{} // a helper that leaves after the caller signals here
	offered []*helper
}

func (l *loop) work() {
	for i := l.next.Add(1) - 1; i < l.n; i = l.next.Add(1) - 1 {
		l.task.Run(int(i))
	}
}

func (l *loop) recruit(wanted, limit int) {
	l.offered = l.offered[:0]
	for _, h := range hire(limit - 1) {
		if len(l.offered) == wanted || int(working.Load()) >= limit {
			return
		}
		if !h.taken.CompareAndSwap(false, true) {
			continue
		}
		working.Add(1)
		l.members.Add(1)
		l.offered = append(l.offered, h)
		h.offer.Store(l)
		if h.asleep.CompareAndSwap(true, false) {
			h.wake <- struct{}{}
		}
	}
}

// finish withdraws the offers that no helper has picked up, and waits for the other helpers.
func (l *loop) finish() {
	l.next.Store(l.n) // after a panic, the rest is not run
	for _, h := range l.offered {
		if h.offer.CompareAndSwap(l, nil) {
			h.release()
			l.members.Add(-1)
		}
	}
	spinUntil(func() bool { return l.members.Load() == 1 })
	if l.members.Add(-1) > 0 {
		<-l.done
	}
	working.Add(-1)
	l.task = nil
	loops.Put(l)
}

// A helper is a goroutine that joins loops for the life of the process.
type helper struct {
	taken  atomic.Bool
	offer  atomic.Pointer[loop]
	asleep atomic.Bool
	wake   chan struct{}
	_      [64]byte // keeps helpers off each other's cache lines
}

// hire returns n helpers, or one fewer than there are CPUs if that is less, but at least one.
func hire(n int) []*helper {
	n = min(n, max(runtime.NumCPU()-1, 1))
	if have := helpers.Load(); have != nil && len(*have) >= n {
		return (*have)[:n]
	}
	hiring.Lock()
	defer hiring.Unlock()
	var all []*helper
	if have := helpers.Load(); have != nil {
		all = append(all, *have...)
	}
	for len(all) < n {
		h := &helper{wake: make(chan struct{}, 1)}
		all = append(all, h)
		go h.serve()
	}
	helpers.Store(&all)
	return all[:n]
}

func (h *helper) serve() {
	offered := func() bool { return h.offer.Load() != nil }
	for {
		if !spinUntil(offered) {
			h.asleep.Store(true)
			// Whoever clears asleep decides: a caller that did so sends a wake-up.
			if !offered() || !h.asleep.CompareAndSwap(true, false) {
				<-h.wake
			}
		}
		if l := h.offer.Swap(nil); l != nil {
			l.work()
			h.release()
			if l.members.Add(-1) == 0 {
				l.done <- struct{}{}
			}
		}
	}
}

func (h *helper) release() {
	working.Add(-1)
	h.taken.Store(false)
}

// spinUntil polls for at most spinTime, letting other goroutines run meanwhile.
func spinUntil(ready func() bool) bool {
	if ready() {
		return true
	}
	for start := time.Now(); time.Since(start) < spinTime; runtime.Gosched() {
		for range 4096 {
			if ready() {
				return true
			}
		}
	}
	return false
}
