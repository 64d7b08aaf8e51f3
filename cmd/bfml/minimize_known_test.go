//go:build unix

package main

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/testkit/natstest"
)

func TestChoicesAndSeedsReachProgramsAndTemplates(t *testing.T) {
	t.Parallel()
	dir, broker := t.TempDir(), natstest.Start(t)
	hf := `read line; echo "$line" >>` + dir + `/lines; [ "$line" = "$(cat "$BFML_INPUT")" ] && echo "$line" | awk '{ print ($1 - 2)^2 + ($2 != "tanh") }'`
	flags := []string{
		"minimize", "--hf", hf, "--seeded", "--method", "compass", "--budget", "30", "--template", inputFile(t, "deck", "{{k_{on}}} {{kind}} {{seed}}"),
		"--variables", inputFile(t, "v.csv", "name,start,lower,upper,choices\nk_{on},1,0,4,\nkind,gelu,,,relu|gelu|tanh\n"),
	}
	run := mustOptimize(t, append(flags, "--out", dir)...).Runs[0]
	if first := strings.Fields(fileText(t, dir+"/lines")); first[1] != "gelu" || run.FailedEvals > 0 || run.Variables["kind"].Word != "tanh" || run.X[1] != 2 {
		t.Errorf("the first line is %q, and the run %+v", first[:3], run.MinimizeRun)
	}
	expectWords(t, fileText(t, dir+"/evaluations.csv"), ",gelu\n", ",tanh\n")
	startSubprocess(t, "worker", "--nats", broker.URL(), "--hf", hf)
	expectSameRun(t, mustOptimize(t, append(flags, "--nats", broker.URL())...).Runs[0], run)

	reordered := inputFile(t, "w.csv", "name,start,lower,upper,choices\nk_{on},1,0,4,\nkind,gelu,,,tanh|gelu|relu\n")
	if err := os.Rename(reordered, flags[len(flags)-1]); err != nil {
		t.Fatal(err)
	}
	mustRefuse(t, exitFailure, "changed settings", append(flags, "--out", dir, "--resume")...)
}

func TestKnownEvaluationsFromAnEarlierRun(t *testing.T) {
	t.Parallel()
	for prints, combine := range map[string][]string{"": nil, "terms": {"--combine", "squares"}} {
		first, second, sim := t.TempDir(), t.TempDir(), simulator{Dir: t.TempDir(), Prints: prints, Sleep: 20 * time.Millisecond}
		flags := append([]string{"minimize", "--persistent", "--dim", "3", "--lf", simulator{Shift: 0.1, Prints: prints}.command()}, combine...)
		earlier := mustOptimize(t, append(flags, "--hf", simulator{Prints: prints}.command(), "--lf-cost", "0.1", "--budget", "60", "--out", first)...).Runs[0]

		flags = append(flags, "--hf", sim.command(), "--known", first, "--known-lf", first, "--lower", "-5", "--budget", "20", "--resume")
		got := mustOptimize(t, append(flags, "--out", second)...)
		run, log := got.Runs[0], loggedColumns(t, second)
		if run.Best > earlier.Best || run.HFEvals != len(sim.recorded("points")) || got.Problem.KnownEvals != earlier.HFEvals || run.Known != slices.Equal(run.X, earlier.X) {
			t.Errorf("%q: from %v to %v, with %d known and %d paid for in %d calls", prints, earlier.Best, run.Best, got.Problem.KnownEvals, run.HFEvals, len(sim.recorded("points")))
		}
		if known := log["known"]; known[0] != 1 || len(known)-slices.Index(known, 0) != run.HFEvals {
			t.Errorf("%q: the log marks %v", prints, known)
		}
		expectSameRun(t, mustOptimize(t, append(flags, "--out", second)...).Runs[0], run)
		mustRefuse(t, exitUsage, "same folder", append(flags, "--out", first)...)
	}
}

func TestReportOfARunThatIsUnderWayOrKilled(t *testing.T) {
	t.Parallel()
	sim, out := simulator{Dir: t.TempDir()}, t.TempDir()
	flags := []string{"minimize", "--dim", "4", "--budget", "50", "--out", out, "--resume", "--hf",
		"[ -e " + sim.Dir + "/open ] || [ $(cat " + sim.Dir + "/points | wc -l) -lt 12 ] || sleep 600; " + sim.command()}
	p := startSubprocess(t, flags...)
	awaitCondition(t, "the progress", func() bool {
		document, err := results.LoadLatest(out)
		return err == nil && document.Cost() == 12
	})
	for range 2 {
		mustRun(t, "report", out)
		expectWords(t, fileText(t, filepath.Join(out, "report.html")), "unfinished", "<svg")
		p.end(syscall.SIGKILL)
	}
	if err := os.WriteFile(sim.Dir+"/open", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	mustOptimize(t, flags...)
	if _, err := os.Stat(filepath.Join(out, results.ProgressFile)); err == nil || strings.Contains(fileText(t, filepath.Join(out, "report.html")), "unfinished") {
		t.Error("the finished run still shows as unfinished")
	}
}

func TestNoisyRunsAreComparedOnFreshMeans(t *testing.T) {
	t.Parallel()
	const noisy = `echo $(($(od -An -N1 -tu1 /dev/urandom)))`
	flags := []string{"minimize", "--hf", noisy, "--dim", "2", "--method", "spsa", "--trials", "4", "--budget", "20", "--out", t.TempDir(), "--resume"}
	got := mustOptimize(t, flags...)
	for i, run := range mustOptimize(t, flags...).Runs {
		if expectSameRun(t, run, got.Runs[i]); run.Noise == nil || run.Noise.Repeats != 4 || math.IsNaN(float64(run.Noise.Error)) {
			t.Errorf("seed %d reports %v with %+v", run.Seed, run.Best, run.Noise)
		}
	}
	if got.Problem.RemeasuredEvals != 16 {
		t.Errorf("%d evaluations beyond the budgets are reported", got.Problem.RemeasuredEvals)
	}
}
