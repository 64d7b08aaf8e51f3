//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/format/pointfile"
	"github.com/bfml/bfml/internal/job/minimize"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/results"
)

func pointLine(x []float64) string { return strings.TrimSpace(string(program.FormatLine(x))) }

func TestMinimizePythonExample(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("python3"); err != nil {
		t.Skip("no python3")
	}
	const script = "python3 ../../examples/minimize/spring.py"
	run := mustOptimize(t, "minimize", "--hf", script, "--lf", script+" coarse", "--lf-cost", "0.1", "--persistent", "--dim", "4", "--budget", "400").Runs[0]
	if !floats.EqualApprox(run.X, []float64{0.2, 0.4, 0.6, 0.8}, 1e-2) {
		t.Errorf("the springs rest at %v", run.X)
	}
	if once := mustOptimize(t, "minimize", "--hf", script, "--x0", "0.5", "--dim", "1", "--budget", "1").Runs[0]; once.Best != 0.625 {
		t.Errorf("one-shot value = %v", once.Best)
	}
}

func TestMinimizeShellExample(t *testing.T) {
	t.Parallel()
	run := mustOptimize(t, "minimize", "--hf", "sh ../../examples/minimize/simulator.sh", "--dim", "3", "--lower", "0", "--upper", "2.5", "--workers", "4", "--budget", "50").Runs[0]
	if !floats.EqualApprox(run.X, []float64{1, 2, 2.5}, 0.05) {
		t.Errorf("best point = %v", run.X)
	}
}

func TestMinimizeKeepsToItsBoundsAndSavesTheBestPoint(t *testing.T) {
	t.Parallel()
	sim, out := simulator{Dir: t.TempDir()}, t.TempDir()
	upper := filepath.Join(sim.Dir, "upper.npy")
	if err := pointfile.WriteNPY(upper, []float64{0.3, 5, 0.1}); err != nil {
		t.Fatal(err)
	}
	document := mustOptimize(t, "minimize", "--hf", sim.command(), "--persistent", "--x0", "0.3,0.1,0.1", "--lower", "0.1", "--upper", upper,
		"--method", "all", "--budget", "60", "--out", out)
	points, paid := sim.recorded("points"), 0
	for _, run := range document.Runs {
		paid += run.HFEvals
		if float64(run.Best) != sim.valueAt(pointLine(run.X)) {
			t.Errorf("%s: %v is not the value at %v", run.Method, run.Best, run.X)
		}
	}
	if len(points) != paid || points[0] != "0.3 0.1 0.1" {
		t.Errorf("%d evaluations are counted; the program saw %d, starting with %s", paid, len(points), points[0])
	}
	for _, line := range points {
		if x, _ := program.ParseNumbers(line); slices.Min(x) < 0.1 || x[0] > 0.3 || x[1] > 5 || x[2] != 0.1 {
			t.Fatalf("%v is out of bounds", x)
		}
	}
	lowest := slices.MinFunc(points, func(a, b string) int { return slices.Compare([]float64{sim.valueAt(a)}, []float64{sim.valueAt(b)}) })
	for _, name := range []string{minimize.BestTextFile, minimize.BestArrayFile} {
		if saved, err := pointfile.Read(filepath.Join(out, name)); err != nil || sim.valueAt(pointLine(saved.Values)) != sim.valueAt(lowest) {
			t.Errorf("%s holds %v, %v; the lowest point was %s", name, saved.Values, err, lowest)
		}
	}
}

func TestMinimizeMeasuresTheLFCostOnceAndPaysForIt(t *testing.T) {
	t.Parallel()
	hf, lf, out := simulator{Dir: t.TempDir(), Sleep: 5 * time.Millisecond}, simulator{Dir: t.TempDir(), Shift: 0.1}, t.TempDir()
	flags := []string{"minimize", "--hf", hf.command(), "--lf", lf.command(), "--persistent", "--dim", "20", "--trials", "2", "--out", out, "--resume"}
	var first *results.Document
	for _, budget := range []string{"50", "50", "70"} {
		document := mustOptimize(t, append(flags, "--budget", budget)...)
		if first == nil {
			first = document
		}
		measured, hfEvals, lfEvals := document.Problem.Measured, 0, 0
		if diff := cmp.Diff(first.Problem, document.Problem); diff != "" || measured.HFSeconds < 0.005 {
			t.Errorf("measured %+v; change on resuming: %s", measured, diff)
		}
		if ratio := document.Problem.LFCost * measured.HFSeconds / measured.LFSeconds; ratio < 0.99 || ratio > 1.01 {
			t.Errorf("LF cost %v does not follow from %+v", document.Problem.LFCost, measured)
		}
		for _, run := range document.Runs {
			hfEvals, lfEvals = hfEvals+run.HFEvals, lfEvals+run.LFEvals
			if cost := float64(run.HFEvals) + float64(float64(run.LFEvals)*document.Problem.LFCost); run.Cost != cost || cost > run.Budget {
				t.Errorf("cost %v of a budget of %v; the counts give %v", run.Cost, run.Budget, cost)
			}
		}
		if hfCalls, lfCalls := len(hf.recorded("points")), len(lf.recorded("points")); hfEvals != hfCalls || lfEvals != lfCalls {
			t.Errorf("budget %s: counted %d HF and %d LF evaluations; the programs saw %d and %d", budget, hfEvals, lfEvals, hfCalls, lfCalls)
		}
	}
}

func TestMinimizeKeepsAValueFoundWhileMeasuring(t *testing.T) {
	t.Parallel()
	// The start fails, so the timing moves off it, to the only low point there is.
	const hf = `read x; sleep 0.02; case $x in 0) echo nan;; 1e-05) echo -7;; *) echo 1;; esac`
	run := mustOptimize(t, "minimize", "--hf", hf, "--lf", "echo 1", "--dim", "1", "--budget", "20").Runs[0]
	if run.Best != -7 || !slices.Equal(run.X, []float64{1e-5}) || run.FailedEvals < 1 {
		t.Errorf("best %v at %v, with %d failures", run.Best, run.X, run.FailedEvals)
	}
}

func TestMinimizeResumesOnceABrokenProgramIsMended(t *testing.T) {
	t.Parallel()
	for _, more := range [][]string{nil, {"--lf", "echo 1"}} {
		licence := filepath.Join(t.TempDir(), "licence")
		flags := append([]string{"minimize", "--hf", "sleep 0.01; cat " + licence, "--dim", "2", "--budget", "20", "--out", t.TempDir(), "--resume"}, more...)
		mustRefuse(t, exitFailure, "starting point", flags...)
		if err := os.WriteFile(licence, []byte("4"), 0o600); err != nil {
			t.Fatal(err)
		}
		if run := mustOptimize(t, flags...).Runs[0]; run.Best != 4 {
			t.Errorf("best = %v", run.Best)
		}
	}
}

func TestMinimizeRefusesToResumeAnotherProblem(t *testing.T) {
	t.Parallel()
	start, out := filepath.Join(t.TempDir(), "start.txt"), t.TempDir()
	flags := []string{"minimize", "--hf", "echo 1", "--x0", start, "--budget", "2", "--out", out}
	writeStart := func(x ...float64) {
		if err := pointfile.WriteText(start, x); err != nil {
			t.Fatal(err)
		}
	}
	writeStart(1, 2)
	mustRun(t, flags...)
	mustRefuse(t, exitFailure, "exists already", flags...)
	mustRun(t, append(flags, "--resume", "--workers", "3", "--timeout", "1h", "--retries", "1")...)
	mustRefuse(t, exitFailure, "--hf", append(flags, "--resume", "--hf", "echo 2")...)
	writeStart(1, 3)
	mustRefuse(t, exitFailure, "changed settings", append(flags, "--resume")...)
}

func TestMinimizeStartsInsideItsBounds(t *testing.T) {
	t.Parallel()
	run := mustOptimize(t, "minimize", "--hf", "echo 1", "--lower", "-1,2,3,-inf", "--upper", "5,4,inf,-6", "--budget", "1").Runs[0]
	if want := []float64{0, 3, 3, -6}; !slices.Equal(run.X, want) {
		t.Errorf("start = %v; want %v", run.X, want)
	}
}

func TestMinimizeAndWorkerUsage(t *testing.T) {
	t.Parallel()
	for line, cause := range map[string]string{
		"minimize --dim 2":                                      "--hf",
		"minimize --hf= --dim 2":                                "--hf is empty",
		"minimize --hf cat --dim 2 --nats=":                     "--nats is empty",
		"minimize --hf cat --x0 1":                              "--dim",
		"minimize --hf cat --dim 0":                             "--dim must be positive",
		"minimize --hf cat --dim 2000000":                       "from 1 to 1000000",
		"minimize --hf cat --dim 3 --x0 1,2":                    "--x0 has 2 values, but --dim is 3",
		"minimize --hf cat --x0 1,2 --upper 3,3,3":              "--upper has 3 values, but --x0 has 2",
		"minimize --hf cat --x0 1,2 --upper 1.5":                "variable 2 of --x0 is 2, outside",
		"minimize --hf cat --x0 1,inf":                          "variable 2",
		"minimize --hf cat --dim 2 --lower 2 --upper 1":         "no value between",
		"minimize --hf cat --dim 2 --method bf-ssd":             "needs --lf",
		"minimize --hf cat --dim 2 --lf-cost 0.1":               "needs --lf",
		"minimize --hf cat --lf cat --dim 2 --lf-cost 0":        "--lf-cost must be positive",
		"minimize --hf cat --dim 2 --workers 0":                 "--workers",
		"minimize --hf cat --dim 2 --retries -1":                "--retries",
		"minimize --hf cat --dim 2 --timeout soon":              "90s",
		"minimize --hf cat --dim 2 --queue a":                   "needs --nats",
		"worker --hf cat":                                       "--nats",
		"worker --nats nats://127.0.0.1:0":                      "--hf",
		"worker --nats nats://127.0.0.1:0 --hf cat --queue A.b": "no queue name",
	} {
		mustRefuse(t, exitUsage, cause, strings.Fields(line)...)
	}
	mustRefuse(t, exitFailure, "--budget of at least", "minimize", "--hf", "cat", "--lf", "cat", "--dim", "2", "--budget", "5")
	mustRefuse(t, exitFailure, "nor a file", "minimize", "--hf", "cat", "--x0", "missing.csv")
}
