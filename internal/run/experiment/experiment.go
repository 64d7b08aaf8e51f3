// Package experiment runs methods × trials × images on one problem, in
// parallel, and looks after the folder that the results go to.
package experiment

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

// Plan is what the user asked for, whatever the problem.
type Plan struct {
	// Methods has the settings of each method. Trial t adds t to their Seed.
	Methods []optim.Settings
	Trials  int
	// At lists the costs to tabulate.
	At []float64
	// Folder is nil where nothing is to be written.
	Folder *Folder
	// Progress receives the progress meter.
	Progress io.Writer
}

// Job is one run to make. Its Settings are complete, with seed, journal and progress.
type Job struct {
	Settings optim.Settings
	// Image is nil unless the task has images.
	Image *int
}

// Task is a problem and how to run one job on it.
type Task struct {
	Problem results.Problem
	// Fingerprint is a digest of the data and model. A resume is refused if it has changed.
	Fingerprint string
	// Marks are more such digests, by a plural name for what they cover. A run that was saved without one is not held to it.
	Marks map[string]string
	// Images gives every method and trial one job for each of these.
	Images []int
	// Workers is how many jobs can usefully run side by side, if that is more than there are threads.
	Workers int
	// Serial keeps jobs from running side by side.
	Serial bool
	// KeepPoints puts every point into the journals, which is worth it for a user's own objective.
	KeepPoints bool
	// Run makes one run, usually by [Minimize]. Also with an error it returns
	// what it has. Method, seed, image, budget, gap and at are filled in afterwards.
	Run func(ctx context.Context, job Job) (results.Run, error)
}

// Minimize runs an optim method and times it.
func Minimize(ctx context.Context, problem optim.Problem, job Job) (results.Run, error) {
	start := time.Now()
	result, err := optim.Minimize(ctx, problem, job.Settings)
	run := results.NewRun(result)
	run.Seconds = time.Since(start).Seconds()
	return run, err
}

const maxJobs = 1_000_000

// Run makes every run of the plan, and stops at the first error. The document
// then holds the runs that had begun; it is nil if there were none.
func Run(ctx context.Context, plan Plan, task Task) (*results.Document, error) {
	if count := float64(len(plan.Methods)) * float64(plan.Trials) * float64(max(len(task.Images), 1)); count > maxJobs {
		return nil, fmt.Errorf("%.0f runs are more than the limit of %d", count, maxJobs)
	}
	if plan.Folder != nil {
		if err := plan.Folder.identify(task.identity(), task.Marks); err != nil {
			return nil, err
		}
	}
	jobs := plan.jobs(task.Images)
	tracker := newTracker(plan.Progress, &task.Problem, jobs)
	defer tracker.close()
	document := &results.Document{Format: results.Format, Problem: task.Problem}
	for _, settings := range plan.Methods {
		document.Settings = append(document.Settings, results.NewSettings(settings))
	}
	var live *snapshots
	if plan.Folder != nil {
		live = startSnapshots(&plan, *document, jobs)
		defer live.close()
	}

	runs := make([]results.Run, len(jobs))
	group, jobCtx := errgroup.WithContext(ctx)
	group.SetLimit(max(kernels.Threads(), task.Workers))
	if task.Serial {
		group.SetLimit(1)
	}
	for i, job := range jobs {
		own := job.Settings.Progress
		job.Settings.CompactJournal = !task.KeepPoints
		job.Settings.Progress = func(sample optim.Sample) {
			if tracker.update(i, sample); own != nil {
				own(sample)
			}
		}
		if live != nil {
			job.Settings = live.follow(i, job.Settings)
		}
		group.Go(func() error {
			if err := jobCtx.Err(); err != nil {
				return err
			}
			run, err := task.Run(jobCtx, job)
			if err == nil || run.Cost > 0 {
				plan.complete(&run, job, &task.Problem)
				if runs[i] = run; live != nil {
					live.update(i, func(r *liveRun) { r.final = &run })
				}
			}
			tracker.update(i, optim.Sample{Cost: job.Settings.Budget, Best: float64(run.Best)})
			return err
		})
	}
	err := group.Wait()
	if runs = slices.DeleteFunc(runs, func(run results.Run) bool { return run.Method == "" }); len(runs) == 0 {
		return nil, err
	}
	document.Runs = runs
	return document, err
}

const fingerprintKey = "the input's checksum"

// Fingerprint is that of the task which the folder resumes, or empty. The folder may be nil.
func (f *Folder) Fingerprint() string {
	if f == nil || f.stored == nil {
		return ""
	}
	return f.stored.Problem[fingerprintKey]
}

func (t *Task) identity() map[string]string {
	return map[string]string{
		"the dimension": strconv.Itoa(t.Problem.Dim),
		"the data":      *cmp.Or(t.Problem.Data, new(string)),
		"the model":     *cmp.Or(t.Problem.Model, new(string)),
		fingerprintKey:  t.Fingerprint,
	}
}

func (p *Plan) jobs(images []int) []Job {
	var jobs []Job
	for _, settings := range p.Methods {
		for range p.Trials {
			name := fmt.Sprintf("%s-seed%d", settings.Method, settings.Seed)
			if images == nil {
				jobs = append(jobs, Job{Settings: p.journalled(settings, name)})
			}
			for _, image := range images {
				jobs = append(jobs, Job{p.journalled(settings, fmt.Sprintf("%s-image%d", name, image)), &image})
			}
			settings.Seed++
		}
	}
	return jobs
}

func (p *Plan) journalled(settings optim.Settings, name string) optim.Settings {
	if p.Folder != nil {
		// The folder has made sure that any journal in it is to be continued.
		settings.Journal, settings.Resume = p.Folder.JournalPath(name), true
	}
	return settings
}

func (p *Plan) complete(run *results.Run, job Job, problem *results.Problem) {
	run.Method, run.Seed, run.Image, run.Budget = string(job.Settings.Method), job.Settings.Seed, job.Image, job.Settings.Budget
	if problem.Optimum != nil {
		run.Gap = new(results.Number(problem.Score(float64(run.Best))))
	}
	run.At = results.AtCosts{}
	for _, cost := range p.At {
		if !run.CutShort() || cost <= run.Cost {
			run.At[results.CostKey(cost)] = results.Number(problem.Score(run.BestAt(cost)))
		}
	}
}
