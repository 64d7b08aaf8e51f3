package program

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"
)

const (
	// A straggler takes this many times as long as the typical worker, and longer by more than a scheduler's whim.
	stragglerRatio, leastLag = 3, 10 * time.Millisecond
	// It is tried again once it has rested for this many of its own evaluations, which bounds what those tries lose.
	restInPaces = 16
)

// Crew knows how long each worker takes over one program, so that a point can go to the one that will
// finish it first. It is safe for concurrent use.
type Crew struct {
	mu      sync.Mutex
	members map[string]*member
	size    int
	// backlog is the points of the batch that have no answer yet.
	backlog int
	busy    time.Duration
	// typical holds the median paces of warm and of starting workers. It is nil when out of date.
	typical map[bool]time.Duration
}

type member struct {
	// latest holds the last two times, so that one slow point does not make a slow worker.
	latest [2]time.Duration
	// starting says that the only time is that of a start-up, which is compared with other start-ups.
	starting bool
	heard    time.Time
}

func (m *member) pace() time.Duration { return min(m.latest[0], m.latest[1]) }

// Record enters a successful evaluation.
func (c *Crew) Record(worker string, elapsed time.Duration, startup bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.busy, c.typical = c.busy+elapsed, nil
	switch m := c.members[worker]; {
	case m == nil || m.starting:
		if c.members == nil {
			c.members = map[string]*member{}
		}
		c.members[worker] = &member{[2]time.Duration{elapsed, elapsed}, startup, time.Now()}
	case !startup:
		m.latest, m.heard = [2]time.Duration{elapsed, m.latest[0]}, time.Now()
	}
	c.size = max(c.size, len(c.members))
}

// AtWork notes that so many workers exist.
func (c *Crew) AtWork(count int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.size = max(c.size, count)
}

// Forget drops all paces, as when the quick workers have left.
func (c *Crew) Forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members, c.typical = nil, nil
}

// Load returns the most workers that there were, and the time that they spent on successful evaluations.
func (c *Crew) Load() (size int, busy time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return max(c.size, 1), c.busy
}

func (c *Crew) setBacklog(points int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.backlog = points
}

func (c *Crew) median(starting bool) time.Duration {
	if c.typical == nil {
		paces := map[bool][]time.Duration{}
		for _, m := range c.members {
			paces[m.starting] = append(paces[m.starting], m.pace())
		}
		c.typical = map[bool]time.Duration{}
		for starting, like := range paces {
			slices.Sort(like)
			c.typical[starting] = like[(len(like)-1)/2]
		}
	}
	return c.typical[starting]
}

// Typical is how long most workers take, or zero if none has answered.
func (c *Crew) Typical() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return cmp.Or(c.median(false), c.median(true))
}

// Rate returns a worker's pace, which is zero before its first answer, and whether it should get the next point.
// A straggler should only if the others would be done with the whole batch no sooner.
func (c *Crew) Rate(worker string) (pace time.Duration, suits bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	m := c.members[worker]
	if m == nil {
		return 0, true
	}
	pace, typical := m.pace(), c.median(m.starting)
	waves := math.Ceil(float64(c.backlog) / float64(max(c.size-1, 1)))
	return pace, float64(pace) <= max(stragglerRatio, waves)*float64(typical) || pace-typical < leastLag || time.Since(m.heard) > restInPaces*pace
}
