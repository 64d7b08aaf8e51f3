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

	replayedLogFile = LogFile + ".replayed"
)

// logHeadings are those of the log's own columns.
var logHeadings = []string{"cost", "value", "violation", "known", "method", "seed"}

// evaluationLog writes evaluations.csv, and keeps best.txt current. A resume writes the log anew from the evaluations
// that it replays, under another name until it has come as far as the earlier one. A nil log does nothing.
type evaluationLog struct {
	dir                                string
	problem                            *results.MinimizeProblem
	constrained, hasKnown, severalRuns bool
	// variables and outputs are the headings of those columns. The outputs are an answer's last numbers.
	variables, outputs []string

	// These are nil before the first evaluation, so that a refused resume touches nothing.
	file     *os.File
	rows     *csv.Writer
	newBest  chan []float64
	finished chan error

	// owed counts, by run, the rows of the earlier log that this one lacks. It is nil once this one has taken its place.
	owed  map[string]int
	best  results.Standing
	bestX []float64
}

func newEvaluationLog(dir string, p *Problem, severalRuns bool, notify func(string)) *evaluationLog {
	l := &evaluationLog{dir: dir, problem: p.describe().MinimizeProblem, constrained: p.constrained(), severalRuns: severalRuns}
	l.best, l.hasKnown = results.Standing{Value: math.NaN()}, l.problem.KnownEvals > 0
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

func (l *evaluationLog) path(name string) string { return filepath.Join(l.dir, name) }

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

func (l *evaluationLog) ownHeadings() []string {
	present := map[string]bool{"cost": true, "value": true, "violation": l.constrained, "known": l.hasKnown, "method": l.severalRuns, "seed": l.severalRuns}
	return slices.DeleteFunc(slices.Clone(logHeadings), func(heading string) bool { return !present[heading] })
}

func (l *evaluationLog) header() []string {
	taken := map[string]bool{}
	header := slices.Concat(l.ownHeadings(), l.variables, l.outputs)
	for i, name := range header {
		for taken[name] {
			name += "_"
		}
		taken[name], header[i] = true, results.TextCell(name)
	}
	return header
}

// runOf tells the rows of several runs apart.
func (l *evaluationLog) runOf(row []string) string {
	if !l.severalRuns {
		return ""
	}
	end := len(l.ownHeadings())
	return row[end-2] + " " + row[end-1]
}

// countEarlierRows leaves out the failures, since a resume need not repeat those of an outage.
func (l *evaluationLog) countEarlierRows() map[string]int {
	counts := map[string]int{}
	file, err := os.Open(l.path(LogFile))
	if err != nil {
		return counts
	}
	defer file.Close()
	rows := csv.NewReader(file)
	rows.ReuseRecord, rows.FieldsPerRecord = true, len(l.header())
	for row, err := rows.Read(); err == nil; row, err = rows.Read() {
		if row[0] != "cost" && row[1] != "NaN" {
			counts[l.runOf(row)]++
		}
	}
	return counts
}

func (l *evaluationLog) start() (err error) {
	l.owed = l.countEarlierRows()
	if l.file, err = os.Create(l.path(replayedLogFile)); err != nil {
		return err
	}
	l.rows, l.newBest, l.finished = csv.NewWriter(l.file), make(chan []float64, 1), make(chan error)
	go func() {
		var err error
		for x := range l.newBest {
			err = pointfile.WriteText(l.path(BestTextFile), x)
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
	row := l.row(settings, e)
	_ = l.rows.Write(row)
	if l.rows.Flush(); l.rows.Error() != nil {
		return l.rows.Error()
	}
	standing := results.Standing{Value: e.Value, Violation: e.Violation}
	improved := l.problem.Better(standing, l.best)
	if improved {
		l.best, l.bestX = standing, slices.Clone(e.X)
	}
	if l.owed == nil {
		l.saveBestIf(improved)
		return nil
	}
	if run := l.runOf(row); !math.IsNaN(e.Value) {
		if l.owed[run]--; l.owed[run] <= 0 {
			delete(l.owed, run)
		}
	}
	if len(l.owed) > 0 {
		return nil
	}
	// A saved result has chosen best.txt with more care than the log can.
	_, err := os.Stat(l.path(results.ResultFile))
	l.saveBestIf(err != nil && l.bestX != nil)
	return l.replaceEarlier()
}

func (l *evaluationLog) saveBestIf(wanted bool) {
	if !wanted {
		return
	}
	select {
	case <-l.newBest:
	default:
	}
	l.newBest <- l.bestX
}

// replaceEarlier closes the file for a moment, since Windows renames none that is open.
func (l *evaluationLog) replaceEarlier() (err error) {
	l.owed = nil
	if err := errors.Join(l.file.Close(), os.Rename(l.path(replayedLogFile), l.path(LogFile))); err != nil {
		return err
	}
	file, err := os.OpenFile(l.path(LogFile), os.O_WRONLY|os.O_APPEND, 0)
	if err == nil {
		l.file, l.rows = file, csv.NewWriter(file)
	}
	return err
}

func (l *evaluationLog) row(settings *optim.Settings, e optim.Evaluation) []string {
	row := []string{strconv.FormatFloat(e.Cost, 'g', 12, 64), results.NumberCell(e.Value)}
	if math.IsNaN(e.Value) {
		e.Violation = math.NaN()
	}
	if l.constrained {
		row = append(row, results.NumberCell(e.Violation))
	}
	if l.hasKnown {
		row = append(row, map[bool]string{false: "0", true: "1"}[e.Known])
	}
	if l.severalRuns {
		row = append(row, string(settings.Method), strconv.FormatUint(settings.Seed, 10))
	}
	for i, x := range e.X[:len(l.variables)] {
		row = append(row, l.problem.Cell(i, x))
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

// close may be called again. A log that is behind the earlier one is dropped, unless its runs are complete.
func (l *evaluationLog) close(complete bool) (err error) {
	if l == nil || l.file == nil {
		return nil
	}
	if l.owed != nil && complete {
		err = l.replaceEarlier()
	}
	close(l.newBest)
	err = errors.Join(err, <-l.finished, l.file.Close())
	if l.file = nil; l.owed != nil {
		err = errors.Join(err, os.Remove(l.path(replayedLogFile)))
	}
	return err
}
