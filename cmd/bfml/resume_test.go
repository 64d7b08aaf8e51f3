//go:build unix

package main

import (
	"archive/zip"
	"encoding/json"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/run/results"
)

// storedResult is nil if the archive has no such file.
func storedResult(t *testing.T, archive fs.FS, name string) (document *results.Document) {
	t.Helper()
	text, err := fs.ReadFile(archive, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := errors.Join(err, json.Unmarshal(text, &document)); err != nil {
		t.Fatal(err)
	}
	return document
}

// testdata/resume-v1.sh wrote the archive, and says what is in it.
func TestRunsOfTheFirstReleaseResume(t *testing.T) {
	needStoredRounding(t)
	archive, err := zip.OpenReader("testdata/resume-v1.zip")
	if err != nil {
		t.Fatal(err)
	}
	defer archive.Close()
	emptyCaches(t)
	commandLines, _ := fs.Glob(archive, "*.args")
	if len(commandLines) != 16 {
		t.Fatalf("the archive holds %v", commandLines)
	}
	for _, commandLine := range commandLines {
		name := strings.TrimSuffix(commandLine, ".args")
		t.Run(name, func(t *testing.T) {
			if testing.Short() && !strings.HasPrefix(name, "worst") {
				t.Skip("runs models and programs")
			}
			out, hf := filepath.Join(t.TempDir(), "run"), simulator{Dir: t.TempDir()}
			t.Setenv("HF", hf.command())
			t.Setenv("LF", simulator{Shift: 0.1}.command())
			folder, _ := fs.Sub(archive, name)
			text, err := fs.ReadFile(archive, commandLine)
			if err := errors.Join(err, os.CopyFS(out, folder)); err != nil {
				t.Fatal(err)
			}
			args := append(strings.Split(strings.TrimSpace(string(text)), "\n"), "--resume", "--out", out)
			got, want, before := mustOptimize(t, args...), storedResult(t, archive, name+".json"), storedResult(t, archive, name+".before.json")
			if len(got.Runs) != len(want.Runs) {
				t.Fatalf("%d runs, want %d", len(got.Runs), len(want.Runs))
			}
			paid := 0
			for i, run := range got.Runs {
				expectContinued(t, run, want.Runs[i], args[0])
				if before == nil {
					continue
				}
				old := before.Runs[i]
				if paid += run.HFEvals - old.HFEvals; run.Cost < old.Cost || run.Best > old.Best {
					t.Errorf("%s had %v at a cost of %v, and has %v at %v", run.Method, old.Best, old.Cost, run.Best, run.Cost)
				}
			}
			// An interrupted run's count leaves out the answers that came out of turn.
			if calls := len(hf.recorded("points")); args[0] == "minimize" && before != nil && (calls > paid || calls < paid-3) {
				t.Errorf("the program ran %d times for %d more evaluations", calls, paid)
			}
		})
	}
}

// expectContinued holds the paper's methods to the first release's result. Auto is free to improve.
func expectContinued(t *testing.T, got, want results.Run, command string) {
	t.Helper()
	if got.Method == "auto" && want.Method == "auto" {
		if got.Cost > got.Budget || got.Stop == want.Stop && got.Cost < want.Cost/2 || math.IsNaN(float64(got.Best)) {
			t.Errorf("auto ends with %v at a cost of %v; it was %v at %v", got.Best, got.Cost, want.Best, want.Cost)
		}
		return
	}
	// The last bits of models and of the kernel matrix depend on the processor.
	tolerance := 1e-3
	if command == "worst" || command == "minimize" {
		tolerance = 1e-9
	}
	if got.Method != want.Method || got.HFEvals != want.HFEvals || got.LFEvals != want.LFEvals ||
		!(math.Abs(float64(got.Best-want.Best)) <= tolerance*max(math.Abs(float64(want.Best)), 1)) {
		t.Errorf("%s ends with %v after %d HF and %d LF evaluations; want %s with %v after %d and %d",
			got.Method, got.Best, got.HFEvals, got.LFEvals, want.Method, want.Best, want.HFEvals, want.LFEvals)
	}
}

// testdata/resume-v2.sh wrote the archive, and says what is in it. Every problem has its optimum at 3, 2, 1.
func TestUnfinishedRunsOfTheSecondReleaseResume(t *testing.T) {
	archive, err := zip.OpenReader("testdata/resume-v2.zip")
	if err != nil {
		t.Fatal(err)
	}
	defer archive.Close()
	for _, name := range []string{"auto-killed", "auto-fit-killed", "trust-killed", "trust-outage"} {
		t.Run(name, func(t *testing.T) {
			folder, _ := fs.Sub(archive, name)
			if t.Chdir(t.TempDir()); os.CopyFS(".", folder) != nil {
				t.Fatal("the archive lacks it")
			}
			lines := func(path string) []string { return strings.Split(strings.TrimSpace(fileText(t, path)), "\n") }
			paid, args := lines("points"), append(lines("args"), "--resume")
			run := mustOptimize(t, args...).Runs[0]
			all := lines("points")
			if run.HFEvals != len(all) || !floats.EqualApprox(run.X, []float64{3, 2, 1}, 1e-3) {
				t.Errorf("it ends at %v with %d evaluations, after %d calls", run.X, run.HFEvals, len(all))
			}
			if i := slices.IndexFunc(all[len(paid):], func(point string) bool { return slices.Contains(paid, point) }); i >= 0 {
				t.Errorf("%s was paid for twice", all[len(paid)+i])
			}
			if expectSameRun(t, mustOptimize(t, args...).Runs[0], run); len(lines("points")) != len(all) {
				t.Error("a second resume evaluated more")
			}
		})
	}
}
