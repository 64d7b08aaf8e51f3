package graph

import (
	"slices"
	"sync/atomic"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// An interval is the positions from lo up to hi along an axis.
type interval struct{ lo, hi int }

func (i interval) length() int { return max(i.hi-i.lo, 0) }

func (i interval) intersect(other interval) interval {
	return interval{max(i.lo, other.lo), min(i.hi, other.hi)}
}

// part is one of several nearly equal pieces, which start at multiples of unit from lo.
func (i interval) part(index, parts, unit int) interval {
	units := int64(ceilDiv(i.length(), unit))
	return interval{i.lo + int(int64(index)*units/int64(parts))*unit, min(i.lo+int(int64(index+1)*units/int64(parts))*unit, i.hi)}
}

// A rect is an interval of rows and one of columns.
type rect [2]interval

func (r rect) area() int { return r[0].length() * r[1].length() }

func (r rect) union(other rect) rect {
	if r.area() == 0 {
		return other
	}
	if other.area() > 0 {
		for i := range r {
			r[i] = interval{min(r[i].lo, other[i].lo), max(r[i].hi, other[i].hi)}
		}
	}
	return r
}

// without covers what is left of r: above, below, left and right of other. Any of the four may be empty.
func (r rect) without(other rect) [4]rect {
	rows, columns := r[0].intersect(other[0]), r[1].intersect(other[1])
	if rows.length() == 0 || columns.length() == 0 {
		return [4]rect{r}
	}
	return [4]rect{{{r[0].lo, rows.lo}, r[1]}, {{rows.hi, r[0].hi}, r[1]}, {rows, {r[1].lo, columns.lo}}, {rows, {columns.hi, r[1].hi}}}
}

// A job is one execution of a step.
type job struct {
	*step
	in      [][]float32 // the inputs' whole slots
	out     []float32
	runs    int // of the graph, whose slots lie end to end. More than one only for a stacker
	threads int

	// Where partial is set, only area of the output is wanted, along these two of its axes.
	partial bool
	axes    [2]int
	area    rect

	chunks, splits int // how divide cut the work
	queues         []queue
}

// minTaskWork, in operations on vectors, is about 4 µs: less is not worth another thread.
const minTaskWork = 1 << 14

// tasksFor is the number of tasks for so much work, each thread having up to each.
func (j *job) tasksFor(work int64, each int) int {
	tasks := int(min(work/minTaskWork, int64(each*j.threads)))
	if j.threads == 1 || tasks <= 1 {
		return 1
	}
	if tasks > j.threads {
		tasks -= tasks % j.threads
	}
	return tasks
}

// A queue is one thread's stretch of a job's tasks.
type queue struct {
	next atomic.Int64
	end  int64
	_    [48]byte // keeps queues off each other's cache lines
}

// Run works through one queue, and then helps with the others. From step to step a thread thus tends
// to get the same rows of the image, which are in its own cache.
func (j *job) Run(first int) {
	for i := range j.queues {
		q := &j.queues[(first+i)%len(j.queues)]
		for task := q.next.Add(1) - 1; task < q.end; task = q.next.Add(1) - 1 {
			j.kernel.run(j, int(task))
		}
	}
}

func (j *job) execute() {
	tasks := j.kernel.divide(j)
	threads := min(tasks, j.threads)
	if threads == 1 {
		for task := range tasks {
			j.kernel.run(j, task)
		}
		return
	}
	j.queues = slices.Grow(j.queues[:0], threads)[:threads]
	for i := range j.queues {
		stretch := interval{0, tasks}.part(i, threads, 1)
		j.queues[i].next.Store(int64(stretch.lo))
		j.queues[i].end = int64(stretch.hi)
	}
	kernels.Parallel(threads, j)
}

// scratch is a task's own memory.
type scratch struct {
	values   []float32
	tiles    []kernels.Tile
	products [16]kernels.Skipping
}

var scratches kernels.FreeList[scratch]

func borrow(values int) *scratch {
	s := scratches.Get()
	s.values = kernels.Grow(s.values, values)
	return s
}
