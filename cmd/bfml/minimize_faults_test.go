//go:build unix

package main

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/testkit/natstest"
)

func expectSameRun(t *testing.T, got, want results.Run) {
	t.Helper()
	got.Seconds, want.Seconds = 0, 0
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("the run differs from an undisturbed one:\n%s", diff)
	}
}

func TestMinimizeSurvivesTwentyKills(t *testing.T) {
	t.Parallel()
	const kills, workers = 20, 2
	flags := []string{"minimize", "--persistent", "--dim", "30", "--budget", "400", "--json"}
	want := mustOptimize(t, append(flags, "--hf", simulator{}.command())...).Runs[0]

	sim := simulator{Dir: t.TempDir(), Sleep: time.Millisecond}
	flags = append(flags, "--hf", sim.command(), "--workers", "2", "--out", t.TempDir(), "--resume")
	rng := rand.New(rand.NewPCG(1, 2))
	for range kills {
		target := len(sim.recorded("points")) + rng.IntN(want.HFEvals/kills)
		p := startSubprocess(t, flags...)
		sim.awaitPoints(t, min(target, want.HFEvals))
		time.Sleep(time.Duration(rng.IntN(2000)) * time.Microsecond)
		p.end(syscall.SIGKILL)
	}
	expectSameRun(t, startSubprocess(t, flags...).result(t), want)
	repeats := len(sim.recorded("points")) - want.HFEvals
	if t.Logf("%d of %d evaluations were repeated", repeats, want.HFEvals); repeats < 1 || repeats > kills*workers {
		t.Errorf("want from 1 to %d", kills*workers)
	}
	sim.awaitNoneLeft(t)
}

func TestMinimizeConvergesThoughOneEvaluationInTenFails(t *testing.T) {
	t.Parallel()
	sim := simulator{Dir: t.TempDir(), Faulty: true}
	run := mustOptimize(t, "minimize", "--hf", sim.command(), "--persistent", "--dim", "4", "--budget", "150", "--workers", "4", "--timeout", "1s").Runs[0]
	var faults [4]int
	for _, point := range sim.recorded("points") {
		faults[sim.faultAt(point)]++
	}
	t.Logf("best %g; good, nan, crashed and hung evaluations: %v", run.Best, faults)
	// A stalled machine may add a time-out of its own.
	if injected := faults[1] + faults[2] + faults[3]; run.Best > 1e-3 || injected == 0 || run.FailedEvals < injected || run.FailedEvals > injected+4 {
		t.Errorf("%d failures are reported", run.FailedEvals)
	}
	sim.awaitNoneLeft(t)
}

func TestMinimizeStopsEarlyOnAProgramThatAlwaysFails(t *testing.T) {
	t.Parallel()
	for _, flags := range [][]string{{"--hf", "BROKEN"}, {"--hf", "BROKEN", "--lf", "echo 1"}, {"--hf", "echo 1", "--lf", "BROKEN"}} {
		sim := simulator{Dir: t.TempDir()}
		flags[slices.Index(flags, "BROKEN")] = "cat >>" + filepath.Join(sim.Dir, "points") + "; echo no licence >&2; exit 2"
		got := bfml(t, append([]string{"minimize", "--dim", "3", "--budget", "100000"}, flags...)...)
		if calls := len(sim.recorded("points")); got.status != exitFailure || strings.Count(got.stderr, "no licence") != 1 || calls > 10 {
			t.Errorf("%q: exit %d after %d calls: %s", flags, got.status, calls, got.stderr)
		}
	}
	mustRefuse(t, exitFailure, "no-such-simulator", "minimize", "--dim", "3", "--hf", "./no-such-simulator")
	mustRefuse(t, exitFailure, "LF program failed", "minimize", "--dim", "3", "--hf", simulator{}.command(), "--persistent",
		"--lf", "while read x; do echo nan; done", "--lf-cost", "0.1", "--method", "bf-ssd")
}

func TestMinimizeInterrupted(t *testing.T) {
	t.Parallel()
	sim, out := simulator{Dir: t.TempDir(), Sleep: 20 * time.Millisecond}, t.TempDir()
	flags := []string{"minimize", "--hf", sim.command(), "--persistent", "--dim", "50", "--budget", "100000", "--workers", "2", "--out", out}
	p := startSubprocess(t, flags...)
	sim.awaitPoints(t, 5)
	mustRefuse(t, exitFailure, "in use", append(flags, "--resume")...)
	if status := p.end(syscall.SIGINT); status != exitInterrupted || !strings.Contains(p.stdout.String(), "best value: ") {
		t.Errorf("exit %d: %s%s", status, &p.stdout, &p.stderr)
	}
	document, err := results.Load(out)
	if err != nil || document.Runs[0].FailedEvals != 0 || len(document.Runs[0].X) != 50 {
		t.Errorf("saved %+v, %v", document, err)
	}
	sim.awaitNoneLeft(t)
}

func TestMinimizeThroughNATSSurvivesLostWorkersAndARestart(t *testing.T) {
	t.Parallel()
	flags := []string{"minimize", "--dim", "20", "--budget", "150", "--lf-cost", "0.1", "--method", "bf-ssd", "--subspace", "6", "--json"}
	lf := simulator{Shift: 0.1}.command()
	want := mustOptimize(t, append(flags, "--hf", simulator{}.command(), "--lf", lf, "--persistent")...).Runs[0]

	broker, sim := natstest.Start(t), simulator{Dir: t.TempDir(), Sleep: 10 * time.Millisecond}
	startWorker := func() *subprocess {
		return startSubprocess(t, "worker", "--nats", broker.URL(), "--hf", sim.command(), "--lf", lf, "--persistent", "--workers", "2")
	}
	killed, stopped := startWorker(), startWorker()
	run := startSubprocess(t, append(flags, "--nats", broker.URL(), "--lease", "500ms")...)
	sim.awaitPoints(t, 20)
	killed.end(syscall.SIGKILL)
	sim.awaitPoints(t, 50)
	broker.Stop()
	broker.Resume()
	sim.awaitPoints(t, 80)
	if status := stopped.end(syscall.SIGTERM); status != exitInterrupted {
		t.Errorf("the stopped worker's exit status is %d: %s", status, &stopped.stderr)
	}
	last := startWorker()
	expectSameRun(t, run.result(t), want)
	last.end(syscall.SIGTERM)
	sim.awaitNoneLeft(t)
}
