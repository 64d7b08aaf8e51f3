package minimize

import (
	"encoding/csv"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/bfml/bfml/internal/format/pointfile"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
)

const (
	// Above these sizes the log leaves out the points, and the objective's own numbers.
	mostLoggedVariables, mostLoggedOutputs = 1000, 100
	// bestPause keeps a quick objective from waiting for the disk at every improvement.
	bestPause = 50 * time.Millisecond
)

// evaluationLog writes evaluations.csv, and keeps best.txt current. A resume writes both anew from
// the evaluations that it replays. A nil log does nothing.
type evaluationLog struct {
	dir         string
	problem     *results.MinimizeProblem
	constrained bool
	severalRuns bool
	// variables and outputs are the headings of those columns. The outputs are an answer's last numbers.
	variables, outputs []string

	// These are nil before the first evaluation, so that a refused resume touches nothing.
	file     *os.File
	rows     *csv.Writer
	newBest  chan []float64
	finished chan error

	best results.Standing
}

func newEvaluationLog(dir string, p *Problem, severalRuns bool, notify func(string)) *evaluationLog {
	l := &evaluationLog{dir: dir, problem: p.describe().MinimizeProblem, constrained: p.constrained(), severalRuns: severalRuns}
	l.best = results.Standing{Value: math.NaN()}
	if len(p.X0) <= mostLoggedVariables {
		l.variables = p.names()
	} else {
		notify(fmt.Sprintf("%s leaves out the points, which have more than %d variables", LogFile, mostLoggedVariables))
	}
	if l.outputs = p.OutputNames; len(l.outputs) < 2 {
		l.outputs = l.problem.ConstraintNames(0)
	}
	if len(l.outputs) > mostLoggedOutputs {
		l.outputs = nil
	}
	return l
}

// follow returns settings whose evaluations are logged.
func (l *evaluationLog) follow(settings optim.Settings) optim.Settings {
	if observe := settings.Observe; l != nil {
		settings.Observe = func(e optim.Evaluation) error {
			if err := l.add(&settings, e); err != nil || observe == nil {
				return err
			}
			return observe(e)
		}
	}
	return settings
}

func (l *evaluationLog) header() []string {
	own := []string{"cost", "value"}
	if l.constrained {
		own = append(own, "violation")
	}
	if l.severalRuns {
		own = append(own, "method", "seed")
	}
	taken := map[string]bool{}
	header := slices.Concat(own, l.variables, l.outputs)
	for i, name := range header {
		for taken[name] {
			name += "_"
		}
		taken[name], header[i] = true, results.TextCell(name)
	}
	return header
}

func (l *evaluationLog) start() (err error) {
	if l.file, err = os.Create(filepath.Join(l.dir, LogFile)); err != nil {
		return err
	}
	l.rows, l.newBest, l.finished = csv.NewWriter(l.file), make(chan []float64, 1), make(chan error)
	go func() {
		var err error
		for x := range l.newBest {
			err = pointfile.WriteText(filepath.Join(l.dir, BestTextFile), x)
			time.Sleep(bestPause)
		}
		l.finished <- err
	}()
	return l.rows.Write(l.header())
}

func (l *evaluationLog) add(settings *optim.Settings, e optim.Evaluation) error {
	if l.file == nil {
		if err := l.start(); err != nil {
			return err
		}
	}
	// The writer keeps its first error. Flushing each row lets the log be read during the run.
	_ = l.rows.Write(l.row(settings, e))
	l.rows.Flush()
	if standing := (results.Standing{Value: e.Value, Violation: e.Violation}); l.problem.Better(standing, l.best) {
		l.best = standing
		select {
		case <-l.newBest:
		default:
		}
		l.newBest <- slices.Clone(e.X)
	}
	return l.rows.Error()
}

func (l *evaluationLog) row(settings *optim.Settings, e optim.Evaluation) []string {
	row := []string{strconv.FormatFloat(e.Cost, 'g', 12, 64), results.NumberCell(e.Value)}
	if math.IsNaN(e.Value) {
		e.Violation = math.NaN()
	}
	if l.constrained {
		row = append(row, results.NumberCell(e.Violation))
	}
	if l.severalRuns {
		row = append(row, string(settings.Method), strconv.FormatUint(settings.Seed, 10))
	}
	for _, x := range e.X[:len(l.variables)] {
		row = append(row, results.NumberCell(x))
	}
	// A name may stand for a list of numbers, and a failed evaluation has none.
	first := len(e.Outputs) - len(l.outputs)
	for i := range l.outputs {
		if first < 0 || first > 0 && len(l.problem.OutputNames) > 1 {
			row = append(row, results.NumberCell(math.NaN()))
		} else {
			row = append(row, results.NumberCell(e.Outputs[first+i]))
		}
	}
	return row
}

// close may be called again.
func (l *evaluationLog) close() error {
	if l == nil || l.file == nil {
		return nil
	}
	close(l.newBest)
	err := errors.Join(<-l.finished, l.file.Close())
	l.file = nil
	return err
}
