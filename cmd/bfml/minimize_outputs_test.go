//go:build unix

package main

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/format/pointfile"
	"github.com/bfml/bfml/internal/job/minimize"
	"github.com/bfml/bfml/internal/run/results"
)

func inputFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// loggedColumns reads evaluations.csv by heading.
func loggedColumns(t *testing.T, out string) map[string][]float64 {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(fileText(t, filepath.Join(out, minimize.LogFile)))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	columns := map[string][]float64{}
	for _, row := range rows[1:] {
		for i, cell := range row {
			value, _ := strconv.ParseFloat(cell, 64)
			columns[rows[0][i]] = append(columns[rows[0][i]], value)
		}
	}
	return columns
}

func expectWords(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is missing from:\n%.3000s", word, text)
		}
	}
}

func TestMinimizeInTheUsersNamesUnitsAndSign(t *testing.T) {
	t.Parallel()
	variables := inputFile(t, "parts.csv", "name,start,lower,upper,scale,step\ncost,1e-9,1e-12,1e-3,log\n=n,2.2,0,9,,1\n")
	template := inputFile(t, "deck.awk", `BEGIN { printf "gain = %.17g dB\nbye\n", 40 - log({{cost}} / 1e-6)^2 - ({{=n}} - 3)^2 }`)
	out := t.TempDir()
	args := []string{"minimize", "--hf", `awk -f "$BFML_INPUT"`, "--variables", variables, "--template", template, "--output", "gain", "--maximize", "--out", out, "--resume"}
	expectWords(t, mustRun(t, append(args, "--stop-at", "30")...), "maximized", "target", "cost ", "best value: 3")
	run := mustOptimize(t, append(args, "--stop-at", "38.9")...).Runs[0]
	if run.Stop != "target" || run.Best < 38.9 || run.Best > 40 || math.Abs(math.Log(run.Variables["cost"].Number/1e-6)) > 1.1 {
		t.Errorf("%s with %v at %v", run.Stop, run.Best, run.Variables)
	}
	log := loggedColumns(t, out)
	if len(log["cost"]) != run.HFEvals || slices.Max(log["value"]) != float64(run.Best) || log["cost_"][0] != 1e-9 || log["'=n"][0] != 2 {
		t.Errorf("the log of %d evaluations is %v", run.HFEvals, log)
	}
	if err := os.WriteFile(template, []byte("{{cost}} {{=n}}"), 0o600); err != nil {
		t.Fatal(err)
	}
	mustRefuse(t, exitFailure, "changed settings", args...)
	if diff := cmp.Diff(log, loggedColumns(t, out)); diff != "" {
		t.Errorf("a refused resume changed the log: %s", diff)
	}
}

func TestMinimizeRefusesBeforeAnythingIsPaidFor(t *testing.T) {
	t.Parallel()
	variables, paid := inputFile(t, "v.csv", "name,start\nR,1\n"), filepath.Join(t.TempDir(), "paid")
	for cause, flags := range map[string][]string{
		`"{{L}}"`:                 {"--template", inputFile(t, "deck", "{{R}} {{L}}")},
		"log scale":               {"--variables", inputFile(t, "v.csv", "name,start,lower,scale\nR,1,0,log\n")},
		"no multiple of its step": {"--variables", inputFile(t, "v.csv", "name,lower,upper,step\nR,1.2,1.8,1\n")},
		"--output names 2 values": {"--output", "a,b"},
		"named twice":             {"--output", "a,a", "--combine", "sum"},
		`not "median"`:            {"--combine", "median"},
		"cannot take constraints": {"--constraints", "1", "--method", "auto,gd"},
		"--tolerance is for":      {"--tolerance", "1e-3"},
		"--x0 has 2 values":       {"--x0", "1,2"},
		"--template is empty":     {"--template", ""},
		"--batch must be":         {"--batch", "0"},
	} {
		mustRefuse(t, exitUsage, cause, append([]string{"minimize", "--hf", "touch " + paid, "--variables", variables, "--out", paid}, flags...)...)
	}
	if _, err := os.Stat(paid); err == nil {
		t.Error("the program ran, or a folder was left")
	}
}

// line is a + b·t at t = 0 to 3, one number to a line.
const line = `awk '{ for (t = 0; t < 4; t++) printf "%.17g\n", $1 + $2 * t }'`

func TestMinimizeFitsAStraightLine(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	printed := mustRun(t, "minimize", "--hf", line, "--variables", inputFile(t, "v.csv", "name,start\na,0\nb,0\nidle,1\n"),
		"--observed", inputFile(t, "data.csv", "t,y,sigma\n0,1,0.5\n1,2,0.5\n2,2,0.5\n3,4,0.5\n"), "--budget", "100", "--out", out)
	document, err := results.Load(out)
	if err != nil {
		t.Fatal(err)
	}
	// By the normal equations a = b = 0.9, and the squares of the residuals sum to 0.7.
	run := document.Runs[0]
	if !floats.EqualApprox(run.X[:2], []float64{0.9, 0.9}, 1e-3) || math.Abs(float64(run.Best)-0.7/0.25) > 1e-4 || math.Abs(float64(run.Fit.Residuals[2])-1.4) > 1e-2 {
		t.Errorf("%v at %v, with %+v", run.Best, run.X, run.Fit)
	}
	// The variances are σ²·0.7 and σ²/5.
	if errors := run.Fit.StandardErrors; math.Abs(float64(errors[0])-0.4183) > 1e-3 || math.Abs(float64(errors[1])-0.2236) > 1e-3 || !slices.Equal(run.Fit.Undetermined, []int{2}) {
		t.Errorf("%+v", run.Fit)
	}
	expectWords(t, printed, "in units of sigma", "(number 3)", "standard error", "The data do not determine idle.")
	expectWords(t, fileText(t, filepath.Join(out, "report.html")), "against the data", "residual / sigma")
}

func TestMinimizeNamesTheConstraintsThatBind(t *testing.T) {
	t.Parallel()
	const hf = `awk '{ printf "area = %.17g\nfence = %.17g\nwall = %.17g\nshape = %.17g\n", $1 * $2, $1 + $2 - 3, $1 - 9, $1 - 2 * $2 }'`
	out := t.TempDir()
	printed := mustRun(t, "minimize", "--hf", hf, "--output", "area,wall,fence,shape", "--constraints", "2", "--equalities", "1", "--maximize", "--x0", "4,4", "--lower", "0", "--budget", "60", "--out", out)
	expectWords(t, printed, "The point is feasible within 1e-06. Binding: fence.")
	document, err := results.Load(out)
	if err != nil {
		t.Fatal(err)
	}
	run := document.Runs[0]
	if !run.Feasible || !slices.Equal(run.Binding, []int{1}) || math.Abs(float64(run.Best)-2) > 1e-4 || run.Trace[len(run.Trace)-1].Best > 2.001 || run.Trace[0].Cost == 1 {
		t.Errorf("%v at %v, with %+v and the trace %v", run.Best, run.X, run.ConstrainedRun, run.Trace)
	}
}

func TestMinimizeSaysWhenNothingIsFeasible(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	args := []string{"minimize", "--hf", `awk '{ printf "%.17g %.17g -1\n", $1, 2 + $1 * $1 }'`, "--dim", "1", "--constraints", "2", "--method", "all", "--budget", "10", "--out", out, "--resume"}
	expectWords(t, mustRun(t, args...), "No feasible point was found. The least violation is 2,", "Violated: constraint 1.")
	expectWords(t, mustRun(t, append(args, "--json")...), `"best":null`, `"feasible":false`, `"violation":2,`)
	expectWords(t, fileText(t, filepath.Join(out, "report.html")), `"warning">No feasible point`, "misses a constraint")
	if log := loggedColumns(t, out); log["violation"][0] != 2 || log["constraint 2"][0] != -1 {
		t.Errorf("the log is %v", log)
	}
}

func TestMinimizeLosesNothingToAWrongCountOfOutputs(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	broken := filepath.Join(dir, "broken")
	hf := `read x; echo >>` + dir + `/calls; if [ -e ` + broken + ` ] && [ $(wc -l <` + dir + `/calls) -gt 2 ]; then echo 1 2; else echo $x | ` + line + `; fi`
	args := []string{"minimize", "--hf", hf, "--x0", "3,4", "--combine", "squares", "--budget", "6"}
	if err := os.WriteFile(broken, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	mustRefuse(t, exitFailure, "2 numbers after returning 4", append(args, "--out", dir)...)
	if err := os.Remove(broken); err != nil {
		t.Fatal(err)
	}
	resumed := mustOptimize(t, append(args, "--out", dir, "--resume")...).Runs[0]
	if calls := len(fileText(t, filepath.Join(dir, "calls"))); calls != resumed.HFEvals+1 {
		t.Errorf("%d calls for %d evaluations", calls, resumed.HFEvals)
	}
	expectSameRun(t, resumed, mustOptimize(t, args...).Runs[0])

	expectWords(t, bfml(t, "minimize", "--hf", "echo 1 2 3", "--dim", "1").stderr, "3 numbers where one is expected", "--combine")
	expectWords(t, bfml(t, "minimize", "--hf", "echo 1 nan 3", "--dim", "1", "--combine", "sum").stderr, "NaN as number 2 of 3")
	mustRefuse(t, exitFailure, "there are 2 observed values", "minimize", "--hf", line, "--lf", line, "--dim", "2", "--observed", "1,2")
	mustRefuse(t, exitFailure, "LF returned 2 numbers and HF 4", "minimize", "--hf", line, "--lf", "echo 1 2", "--lf-cost", "0.01", "--x0", "3,4", "--combine", "squares", "--method", "bf-ssd")
}

func TestTheRunThatUsesTheLFPaysForTimingIt(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	runs := mustOptimize(t, "minimize", "--hf", simulator{Sleep: 2 * time.Millisecond}.command(), "--lf", simulator{}.command(), "--persistent",
		"--dim", "5", "--method", "gd,bf-ssd", "--budget", "20", "--out", out).Runs
	if runs[0].LFEvals != 0 || runs[0].HFEvals != 20 || runs[1].LFEvals < 4 {
		t.Errorf("%+v", runs)
	}
	costs := loggedColumns(t, out)["cost"]
	if len(costs) != runs[0].HFEvals+runs[1].HFEvals || !slices.IsSorted(costs[20:]) || costs[len(costs)-1] > runs[1].Cost+1e-9 {
		t.Errorf("the log has the costs %v", costs)
	}
}

func TestBestPointAndLogAreCurrentDuringTheRun(t *testing.T) {
	t.Parallel()
	sim, out := simulator{Dir: t.TempDir(), Sleep: 10 * time.Millisecond}, t.TempDir()
	p := startSubprocess(t, "minimize", "--hf", sim.command(), "--persistent", "--dim", "3", "--method", "gd", "--budget", "1e6", "--out", out)
	awaitCondition(t, "a better point in best.txt", func() bool {
		best, err := pointfile.Read(filepath.Join(out, minimize.BestTextFile))
		return err == nil && sim.valueAt(pointLine(best.Values)) < 3.5
	})
	p.end(syscall.SIGKILL)
	if values := loggedColumns(t, out)["value"]; values[0] != 4 || slices.Min(values) >= 3.5 {
		t.Errorf("the log has %v", values)
	}
}
