package experiment

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// After each snapshot there is a pause, long enough that they take no more than a fiftieth of the time.
const leastSnapshotPause, pausePerWrite = 100 * time.Millisecond, 50

// snapshots keeps a folder's progress file current, so that a report can be drawn of runs that are under way or were killed.
type snapshots struct {
	plan *Plan
	head results.Document
	jobs []Job
	// saved is the cost in the folder already. A replay has nothing to show until it is past that.
	saved float64

	mu   sync.Mutex
	runs []liveRun

	changed, closing, closed chan struct{}
}

// liveRun is what a run has shown so far. Its final form takes over once it has ended.
type liveRun struct {
	optim.Result
	began, heard time.Time
	final        *results.Run
}

func startSnapshots(plan *Plan, head results.Document, jobs []Job) *snapshots {
	// What other commands add to a problem is drawn from what they add to finished runs.
	head.Problem.AttackProblem, head.Problem.KRRProblem, head.Problem.PromptProblem = nil, nil, nil
	s := &snapshots{
		plan: plan, head: head, jobs: jobs, runs: make([]liveRun, len(jobs)),
		changed: make(chan struct{}, 1), closing: make(chan struct{}), closed: make(chan struct{}),
	}
	if earlier, err := results.LoadLatest(plan.Folder.Dir); err == nil {
		s.saved = earlier.Cost()
	}
	go s.keepWriting()
	return s
}

func (s *snapshots) update(job int, change func(*liveRun)) {
	s.mu.Lock()
	run := &s.runs[job]
	if run.heard = time.Now(); run.began.IsZero() {
		run.began, run.Value = run.heard, math.NaN()
	}
	change(run)
	s.mu.Unlock()
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// follow returns settings that report to the snapshots.
func (s *snapshots) follow(job int, settings optim.Settings) optim.Settings {
	progress, observe := settings.Progress, settings.Observe
	settings.Progress = func(sample optim.Sample) {
		s.update(job, func(run *liveRun) {
			isNew := len(run.Trace) == 0 || run.Trace[len(run.Trace)-1].Best != sample.Best
			if run.Cost = sample.Cost; isNew && !math.IsInf(sample.Best, 0) && !math.IsNaN(sample.Best) {
				run.Value, run.Trace = sample.Best, append(run.Trace, sample)
			}
		})
		progress(sample)
	}
	if s.head.Problem.MinimizeProblem == nil {
		return settings
	}
	settings.Observe = func(e optim.Evaluation) error {
		s.update(job, func(run *liveRun) { run.observe(e, s.head.Problem.MinimizeProblem) })
		if observe == nil {
			return nil
		}
		return observe(e)
	}
	return settings
}

func (r *liveRun) observe(e optim.Evaluation, p *results.MinimizeProblem) {
	if !e.Known {
		r.HFEvals++
	}
	if e.Best {
		r.X, r.Outputs, r.Value, r.Known = slices.Clone(e.X), slices.Clone(e.Outputs), e.Value, e.Known
		r.Violation, r.Feasible = e.Violation, p.Feasible(results.Standing{Violation: e.Violation})
		r.Violations = append(r.Violations, optim.Sample{Cost: e.Cost, Best: e.Violation})
	}
}

func (s *snapshots) keepWriting() {
	defer close(s.closed)
	for {
		select {
		case <-s.closing:
			return
		case <-s.changed:
		}
		start := time.Now()
		if document := s.take(); document.Cost() > s.saved {
			// The journal reports a disk that fails.
			_ = document.SaveProgress(s.plan.Folder.Dir)
		}
		select {
		case <-s.closing:
			return
		case <-time.After(max(leastSnapshotPause, pausePerWrite*time.Since(start))):
		}
	}
}

func (s *snapshots) take() *results.Document {
	s.mu.Lock()
	defer s.mu.Unlock()
	document, own := s.head, s.head.Problem.MinimizeProblem
	for i, live := range s.runs {
		var run results.Run
		switch live.Stop = results.StopUnfinished; {
		case live.began.IsZero():
			continue
		case live.final != nil:
			run = *live.final
			run.AttackRun, run.KRRRun, run.PromptRun = nil, nil, nil
			document.Runs = append(document.Runs, run)
			continue
		case own != nil:
			run = results.NewMinimizeRun(live.Result, own)
		default:
			run = results.NewRun(live.Result)
		}
		run.Seconds = live.heard.Sub(live.began).Seconds()
		s.plan.complete(&run, s.jobs[i], &document.Problem)
		document.Runs = append(document.Runs, run)
	}
	return &document
}

func (s *snapshots) close() {
	close(s.closing)
	<-s.closed
}

// Earlier returns the result and the progress that the folder resumes, where it has them. The folder may be nil.
func (f *Folder) Earlier() (documents []*results.Document) {
	if f == nil || f.stored == nil {
		return nil
	}
	for _, load := range []func(string) (*results.Document, error){results.Load, results.LoadLatest} {
		if document, err := load(f.Dir); err == nil {
			documents = append(documents, document)
		}
	}
	return documents
}
