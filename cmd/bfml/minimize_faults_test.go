//go:build unix

package main

import (
	"flag"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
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
	sameNumber := cmp.Comparer(func(a, b results.Number) bool { return a == b || math.IsNaN(float64(a)) && math.IsNaN(float64(b)) })
	if diff := cmp.Diff(want, got, sameNumber); diff != "" {
		t.Errorf("the run differs from an undisturbed one:\n%s", diff)
	}
}

var kills = flag.Int("kills", 6, "kills of each kind of run in TestMinimizeSurvivesKills")

func TestMinimizeSurvivesKills(t *testing.T) {
	t.Parallel()
	for prints, flags := range map[string][]string{"": nil, "terms": {"--combine", "squares"}, "constraint": {"--constraints", "1"}} {
		t.Run(prints, func(t *testing.T) {
			t.Parallel()
			rng := rand.New(rand.NewPCG(1, 2))
			const killsOfOneRun = 6
			for round := 0; round*killsOfOneRun < *kills; round++ {
				survivesKills(t, rng, killsOfOneRun, prints, append([]string{"--seed", strconv.Itoa(round + 1)}, flags...))
			}
		})
	}
}

// survivesKills kills a run at random moments, from its start to the writing of its report.
func survivesKills(t *testing.T, rng *rand.Rand, kills int, prints string, flags []string) {
	const workers = 2
	flags = append([]string{"minimize", "--persistent", "--dim", "8", "--budget", "80", "--json", "--resume", "--template", inputFile(t, "deck", "{{x1}}")}, flags...)
	unbroken, out, scratch := t.TempDir(), t.TempDir(), t.TempDir()
	want := mustOptimize(t, append(flags, "--hf", simulator{Prints: prints}.command(), "--out", unbroken)...).Runs[0]

	sim := simulator{Dir: t.TempDir(), Sleep: time.Millisecond, Prints: prints}
	flags = append(flags, "--hf", sim.command(), "--workers", strconv.Itoa(workers), "--out", out)
	for range kills {
		target := len(sim.recorded("points")) + rng.IntN(2*want.HFEvals/kills+1)
		p := startSubprocessWith(t, []string{"TMPDIR=" + scratch}, flags...)
		sim.awaitPoints(t, min(target, want.HFEvals))
		time.Sleep(time.Duration(math.Pow(10, 4.7*rng.Float64())) * time.Microsecond)
		p.end(syscall.SIGKILL)
	}
	expectSameRun(t, startSubprocess(t, flags...).result(t), want)
	if repeats := len(sim.recorded("points")) - want.HFEvals; repeats < 0 || repeats > kills*workers {
		t.Errorf("%d of %d evaluations were repeated", repeats, want.HFEvals)
	}
	got, wanted := folderContent(t, out), folderContent(t, unbroken)
	for path, content := range got {
		name := strings.TrimPrefix(path, out)
		if other, ok := wanted[unbroken+name]; !ok || len(got) != len(wanted) {
			t.Errorf("the folder holds %v", slices.Collect(maps.Keys(got)))
			break
		} else if slices.Contains([]string{".csv", ".txt", ".npy"}, filepath.Ext(name)) && filepath.Dir(name) == "/" && content != other {
			t.Errorf("%s differs from an unbroken run's", name)
		}
	}
	sim.awaitNoneLeft(t)
	awaitCondition(t, "the template's copies to go", func() bool {
		left, _ := os.ReadDir(scratch)
		return len(left) == 0
	})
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

func TestTemplatesAndManyOutputsGoThroughNATS(t *testing.T) {
	t.Parallel()
	const hf = `awk -f "$BFML_INPUT"`
	flags := []string{
		"minimize", "--variables", inputFile(t, "v.csv", "name,start,scale\nR,2,log\nC,1,\n"), "--output", "sum,product", "--observed", "5,6", "--budget", "12",
		"--template", inputFile(t, "deck.awk", `BEGIN { printf "product = %.17g\nsum = %.17g\n", {{R}} * ({{C}}), {{R}} + ({{C}}) }`),
	}
	broker := natstest.Start(t)
	startSubprocess(t, "worker", "--nats", broker.URL(), "--hf", hf)
	expectSameRun(t, mustOptimize(t, append(flags, "--nats", broker.URL())...).Runs[0], mustOptimize(t, append(flags, "--hf", hf)...).Runs[0])
}
