package optim_test

import (
	"math"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/optim"
)

// walker is a method whose revision a test can change. Each revision first asks for the points of the one before.
type walker struct{ revision *int }

var walkerRevision = 1

func init() { optim.Register(walker{&walkerRevision}) }

func (w walker) Info() optim.SolverInfo {
	return optim.SolverInfo{Name: "walker", Revision: *w.revision, UsesLF: true}
}

func (w walker) Solve(e *optim.Evaluator) optim.Verdict {
	for k := 1; k <= 3**w.revision; k++ {
		x := slices.Repeat([]float64{float64(k) / 100}, len(e.Steps(nil)))
		e.Value(optim.High, x)
		e.Value(optim.Low, x)
	}
	for e.Running() {
		x, _ := e.Best()
		x[e.Rand().IntN(len(x))] += e.Rand().NormFloat64() / float64(*w.revision)
		e.Value(optim.High, x)
	}
	return optim.Verdict{}
}

func TestAnotherRevisionLosesAndRepeatsNothing(t *testing.T) {
	defer func() { walkerRevision = 1 }()
	for _, compact := range []bool{false, true} {
		var hf, lf witness
		var notices []string
		problem := gentleProblem(4)
		problem.HF, problem.LF = hf.watch(flaky(gentle(1))), lf.watch(problem.LF)
		settings := optim.Settings{
			Method: "walker", Journal: filepath.Join(t.TempDir(), "journal"), Resume: true, CompactJournal: compact,
			Notice: func(notice string) { notices = append(notices, notice) },
		}
		var last optim.Result
		for stage, revision := range []int{1, 2, 2, 3} {
			var observed []float64
			walkerRevision, settings.Budget = revision, 40*float64(stage+1)
			settings.Observe = func(e optim.Evaluation) error {
				observed = append(observed, e.X...)
				return nil
			}
			got := minimize(t, problem, settings)
			lowest := slices.Min(slices.DeleteFunc(slices.Clone(hf.values), func(v float64) bool { return math.IsNaN(v - v) }))
			if got.HFEvals != len(hf.values) || got.LFEvals != len(lf.values) || got.Value != lowest || got.Value != gentle(1)(got.X) {
				t.Fatalf("compact %v, stage %d: %+v after %d and %d calls, the lowest being %g", compact, stage, got, len(hf.values), len(lf.values), lowest)
			}
			if !slices.Equal(got.Trace[:len(last.Trace)], last.Trace) || !compact && !slices.Equal(observed, slices.Concat(hf.points...)) {
				t.Errorf("compact %v, stage %d: the trace or the log has changed", compact, stage)
			}
			if last = got; !reflect.DeepEqual(minimize(t, problem, settings), got) {
				t.Errorf("compact %v, stage %d: a replay differs", compact, stage)
			}
		}
		for _, points := range [][][]float64{hf.points, lf.points} {
			paid := map[uint64]bool{}
			for _, x := range points {
				paid[journal.Key(x)] = true
			}
			if len(paid) != len(points) {
				t.Errorf("compact %v: %d evaluations at %d points", compact, len(points), len(paid))
			}
		}
		if len(notices) != 2 || !strings.Contains(notices[0], "revision 1 of walker, and this is revision 2") {
			t.Errorf("notices: %q", notices)
		}
	}
}

// firstAuto stands for the revision of Auto before this one.
type firstAuto struct{ walker }

func (firstAuto) Info() optim.SolverInfo { return optim.SolverInfo{Name: optim.Auto, Revision: 1} }

func TestAutoTakesOverWithoutRepeatingAPoint(t *testing.T) {
	var hf witness
	problem := gentleProblem(4)
	problem.HF = hf.watch(gentle(1))
	settings := optim.Settings{Solver: firstAuto{walker{new(1)}}, Budget: 30, Journal: filepath.Join(t.TempDir(), "journal"), Resume: true}
	first := minimize(t, problem, settings)
	settings.Solver, settings.Budget = nil, 60
	got := minimize(t, problem, settings)
	slices.SortFunc(hf.points, slices.Compare)
	if distinct := len(slices.CompactFunc(hf.points, slices.Equal)); distinct != len(hf.values) || got.HFEvals != distinct || got.Value > first.Value/100 {
		t.Errorf("%g after %d evaluations, of %d calls at %d points", got.Value, got.HFEvals, len(hf.values), distinct)
	}
}
