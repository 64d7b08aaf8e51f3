package minimize

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

const (
	// minBudgetToMeasure covers the most evaluations that measuring the LF cost may take.
	minBudgetToMeasure = 10

	// HF is timed once, since the run needs its value at the starting point anyway.
	hfTimings, mostHFSamples = 1, 4
	lfTimings, mostLFSamples = 3, 5

	// The journal of the timings. Under its second name, the first release billed them to the first run of any method.
	timingJournal, firstReleaseTimingJournal = "lf-timing", "lf-cost"
)

// sample is one evaluation made to time an objective. For LF, its value only says whether it failed.
type sample struct {
	optim.Evaluation
	seconds float64
	startup bool
}

func (s sample) failed() bool { return math.IsNaN(s.Value) }

// measurement is the evaluations behind a measured LF cost. The first of hf is at the starting point.
type measurement struct {
	hf, lf       []sample
	firstRunPays bool
}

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

func (m *measurement) describe() *results.MeasuredCost {
	return &results.MeasuredCost{HFSeconds: typicalSeconds(m.hf), LFSeconds: typicalSeconds(m.lf), HFEvals: len(m.hf), LFEvals: len(m.lf)}
}

// measure times both objectives, and tells the user.
func (s *session) measure(ctx context.Context, fingerprint string) (*measurement, error) {
	budget := s.runner.Methods[0].Budget
	if budget < minBudgetToMeasure {
		return nil, fmt.Errorf("measuring the LF cost needs a --budget of at least %d: raise it, or give --lf-cost", minBudgetToMeasure)
	}
	m, path := &measurement{}, ""
	if folder := s.runner.Folder; folder != nil {
		if err := folder.Begin(); err != nil {
			return nil, err
		}
		path = folder.JournalPath(timingJournal)
		if _, err := os.Stat(folder.JournalPath(firstReleaseTimingJournal)); err == nil {
			m.firstRunPays, path = true, folder.JournalPath(firstReleaseTimingJournal)
		}
	}
	if err := m.take(ctx, &s.Problem, path, fingerprint); err != nil {
		return nil, err
	}
	notify := s.options.Notify
	notify(fmt.Sprintf("measured LF cost %g: LF takes %.3g s and HF %.3g s (--lf-cost sets it)", m.ratio(), typicalSeconds(m.lf), typicalSeconds(m.hf)))
	if !hasWarm(m.hf) || !hasWarm(m.lf) {
		notify("those times include the start-up of persistent programs; give --lf-cost if that takes long")
	}
	if m.extraCost()+1 > budget {
		return nil, fmt.Errorf("LF is %g times slower than HF, so measuring it took the whole budget: are --hf and --lf swapped?", m.ratio())
	}
	if m.ratio() >= 1 {
		notify("LF is no faster than HF, so it is unlikely to help")
	}
	return m, nil
}

var errNeverWorked = errors.New("failed at the starting point and near it")

// take keeps nothing without a journal path.
func (m *measurement) take(ctx context.Context, problem *Problem, journalPath, fingerprint string) (err error) {
	watch := &stopwatch{problem: problem}
	if journalPath != "" {
		if watch.journal, err = journal.Open(journalPath, journal.Header{Settings: map[string]string{"the input's checksum": fingerprint}}, true); err != nil {
			return err
		}
	}
	if m.hf, err = watch.time(ctx, optim.High, hfTimings, mostHFSamples); err == nil {
		m.lf, err = watch.time(ctx, optim.Low, lfTimings, mostLFSamples)
	}
	err = errors.Join(err, watch.journal.Close())
	if errors.Is(err, errNeverWorked) && journalPath != "" {
		// Replaying these failures would stop a resume after the program has been mended.
		err = errors.Join(err, os.Remove(journalPath))
	}
	return err
}

// stopwatch takes samples, or replays them, times included, so that a resumed run has the same ratio.
type stopwatch struct {
	problem *Problem
	journal *journal.Journal
	taken   int
}

func (w *stopwatch) time(ctx context.Context, fidelity optim.Fidelity, timings, most int) ([]sample, error) {
	var samples []sample
	failures := 0
	for timings > 0 && len(samples) < most {
		s, err := w.take(ctx, fidelity, w.problem.nudged(failures))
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
		return nil, fmt.Errorf("the %v program %w", fidelity, errNeverWorked)
	}
	return samples, nil
}

// take journals a sample as its outputs, its seconds, and 1 if those include a start-up.
func (w *stopwatch) take(ctx context.Context, fidelity optim.Fidelity, point []float64) (s sample, err error) {
	index, key := w.taken, journal.Key(point)
	w.taken++
	record, err := w.journal.Lookup(index, key)
	fresh := len(record) < 3
	if err == nil && fresh {
		point := point
		if w.problem.Seeded {
			point = append(slices.Clip(point), 1)
		}
		record, err = timeOnce(ctx, [...]optim.Objective{optim.High: w.problem.HF, optim.Low: w.problem.LF}[fidelity], point)
	}
	if err != nil {
		return s, err
	}
	outputs := record[:len(record)-2]
	s = sample{Evaluation: optim.Evaluation{X: point, Outputs: outputs}, seconds: record[len(record)-2], startup: record[len(record)-1] != 0}
	if slices.ContainsFunc(outputs, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }) {
		s.Value = math.NaN()
	} else if fidelity == optim.High {
		// An answer of the wrong length stays out of the journal, so the run can resume once its objective is mended.
		if s.Evaluation, err = interpret(w.problem.Problem, point, outputs); err != nil {
			return s, err
		}
	}
	if fresh {
		w.journal.Append(index, key, record...)
	}
	return s, w.journal.Commit()
}

func timeOnce(ctx context.Context, objective optim.Objective, point []float64) (record []float64, err error) {
	var outcome program.Outcome
	if own, ok := objective.(*program.Objective); ok {
		outcome, err = own.Value(ctx, point)
	} else {
		start := time.Now()
		err = streamOutputs(ctx, objective, [][]float64{point}, func(_ int, outputs []float64) error {
			outcome = program.Outcome{Value: math.NaN(), Outputs: slices.Clone(outputs), Elapsed: time.Since(start)}
			return nil
		})
	}
	startup := 0.0
	if outcome.Startup {
		startup = 1
	}
	return slices.Concat(outcome.Numbers(), []float64{outcome.Elapsed.Seconds(), startup}), err
}

var errSeen = errors.New("seen")

// interpret asks optim what it would make of these outputs, and of the point once that is on its steps.
func interpret(problem optim.Problem, point, outputs []float64) (seen optim.Evaluation, err error) {
	problem.X0, problem.LF, problem.LFGradient, problem.LFJacobian, problem.Known = point, nil, nil, nil, nil
	problem.HF = optim.VectorFunc(func([]float64) []float64 { return outputs })
	_, err = optim.Minimize(context.Background(), problem, optim.Settings{Budget: 1, Observe: func(e optim.Evaluation) error {
		seen, seen.X, seen.Outputs = e, slices.Clone(e.X), outputs
		return errSeen
	}})
	if errors.Is(err, errSeen) {
		err = nil
	}
	return seen, err
}

// nudged is the starting point moved a little, further for each failure, towards its roomier side.
func (p *Problem) nudged(failures int) []float64 {
	point := slices.Clone(p.X0)
	lower, upper := p.bounds()
	for i := 0; i < len(point) && failures > 0; i++ {
		x := point[i]
		step := math.Pow10(failures-6) * cmp.Or(math.Abs(x), 1)
		if x-lower[i] > upper[i]-x {
			step = -step
		}
		point[i] = min(max(x+step, lower[i]), upper[i])
	}
	if p.Variables == nil {
		return point
	}
	// The point is within the bounds of a checked problem, so this cannot fail.
	onSteps, _ := interpret(optim.Problem{Lower: p.Lower, Upper: p.Upper, Variables: p.Variables}, point, []float64{0})
	return onSteps.X
}
