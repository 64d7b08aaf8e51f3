package experiment

import (
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// tracker adds up the progress of all jobs on one meter.
type tracker struct {
	mu         sync.Mutex
	meter      *progress.Meter
	problem    *results.Problem
	spent      []float64
	total      float64
	lastUpdate time.Time
}

func newTracker(out io.Writer, problem *results.Problem, jobs []Job) *tracker {
	budget := 0.0
	for _, job := range jobs {
		budget += job.Settings.Budget
	}
	return &tracker{meter: progress.New(out, problem.Name, budget), problem: problem, spent: make([]float64, len(jobs))}
}

func (t *tracker) update(job int, sample optim.Sample) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.total += sample.Cost - t.spent[job]
	t.spent[job] = sample.Cost
	// Formatting a status would take longer than a cheap evaluation.
	if time.Since(t.lastUpdate) < 50*time.Millisecond {
		return
	}
	t.lastUpdate = time.Now()
	status := fmt.Sprintf("%d runs", len(t.spent))
	if len(t.spent) == 1 {
		if status = fmt.Sprintf("cost %.0f", sample.Cost); !math.IsInf(sample.Best, 0) && !math.IsNaN(sample.Best) {
			status += fmt.Sprintf(", %s %.4g", t.problem.ScoreName(), t.problem.Score(sample.Best))
		}
	}
	t.meter.Set(t.total, status)
}

func (t *tracker) close() { t.meter.Close() }
