package external

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/journal"
)

const (
	// MinBudgetToMeasure covers the most evaluations that measuring the LF cost may take.
	MinBudgetToMeasure = 10

	// HF is timed once, since the run needs its value at the starting point anyway.
	hfTimings, mostHFSamples = 1, 4
	lfTimings, mostLFSamples = 3, 5
)

// sample is one evaluation made to time a program.
type sample struct {
	point   []float64
	value   float64 // NaN if it failed
	seconds float64
	startup bool
}

func (s sample) failed() bool { return math.IsNaN(s.value) }

// measurement is the evaluations behind a measured LF cost. The first of hf is at the starting point.
type measurement struct{ hf, lf []sample }

// ratio has three digits, which is more than a timing deserves.
func (m *measurement) ratio() float64 {
	ratio, _ := strconv.ParseFloat(strconv.FormatFloat(typicalSeconds(m.lf)/typicalSeconds(m.hf), 'g', 3, 64), 64)
	return ratio
}

// typicalSeconds is the median time, without the start-up of a persistent program where possible.
func typicalSeconds(samples []sample) float64 {
	var warm, all []float64
	for _, s := range samples {
		if s.failed() {
			continue
		}
		// Some clocks are coarser than a quick evaluation.
		seconds := max(s.seconds, 1e-6)
		if all = append(all, seconds); !s.startup {
			warm = append(warm, seconds)
		}
	}
	if warm == nil {
		warm = all
	}
	slices.Sort(warm)
	return warm[(len(warm)-1)/2]
}

func hasWarm(samples []sample) bool {
	return slices.ContainsFunc(samples, func(s sample) bool { return !s.failed() && !s.startup })
}

var errNeverWorked = errors.New("failed at the starting point and near it")

// stopwatch takes samples, or replays them, times included, so that a resumed run has the same ratio.
type stopwatch struct {
	domain  Domain
	journal *journal.Journal
	taken   int
}

// measure times both objectives. Without a journal path nothing is kept.
func measure(ctx context.Context, objectives *Objectives, domain Domain, journalPath string, identity map[string]string) (m *measurement, err error) {
	watch := &stopwatch{domain: domain}
	if journalPath != "" {
		if watch.journal, err = journal.Open(journalPath, journal.Header{Settings: identity}, true); err != nil {
			return nil, err
		}
	}
	m = &measurement{}
	if m.hf, err = watch.time(ctx, objectives.HF, hfTimings, mostHFSamples); err == nil {
		m.lf, err = watch.time(ctx, objectives.LF, lfTimings, mostLFSamples)
	}
	err = errors.Join(err, watch.journal.Close())
	if errors.Is(err, errNeverWorked) && journalPath != "" {
		// Replaying these failures would stop a resume after the program has been mended.
		err = errors.Join(err, os.Remove(journalPath))
	}
	return m, err
}

func (w *stopwatch) time(ctx context.Context, objective *program.Objective, timings, most int) ([]sample, error) {
	var samples []sample
	failures := 0
	for timings > 0 && len(samples) < most {
		s, err := w.take(ctx, objective, w.domain.nudged(failures))
		if err != nil {
			return nil, err
		}
		samples = append(samples, s)
		if s.failed() {
			failures++
		} else if !s.startup {
			timings--
		}
	}
	if failures == len(samples) {
		return nil, fmt.Errorf("the %s program %w", objective.Name, errNeverWorked)
	}
	return samples, nil
}

func (w *stopwatch) take(ctx context.Context, objective *program.Objective, point []float64) (sample, error) {
	index, key := w.taken, journal.Key(point)
	w.taken++
	stored, err := w.journal.Lookup(index, key)
	if err != nil {
		return sample{}, err
	}
	if len(stored) == 3 {
		return sample{point: point, value: stored[0], seconds: stored[1], startup: stored[2] != 0}, nil
	}
	outcome, err := objective.Value(ctx, point)
	if err != nil {
		return sample{}, err
	}
	s := sample{point: point, value: outcome.Value, seconds: outcome.Elapsed.Seconds(), startup: outcome.Startup}
	startup := 0.0
	if s.startup {
		startup = 1
	}
	w.journal.Append(index, key, s.value, s.seconds, startup)
	return s, w.journal.Commit()
}
