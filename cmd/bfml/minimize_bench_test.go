//go:build unix

package main

import (
	"fmt"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/testkit/natstest"
)

// BenchmarkMinimizeWorkers times runs on a 50 ms objective, with 1 worker and with 8, for three evaluations per variable.
func BenchmarkMinimizeWorkers(b *testing.B) {
	oneShot := []string{"--hf", `sleep 0.05; awk '{ for (i = 1; i <= NF; i++) s += i * (($i - 1)^2 + ($i - 1)^4); printf "%.17g\n", s / NF }'`}
	persistent := []string{"--hf", simulator{Sleep: 50 * time.Millisecond}.command(), "--persistent"}
	for _, c := range []struct {
		method, mode string
		program      []string
		dim          int
	}{
		{"auto", "persistent", persistent, 100}, {"auto", "one-shot", oneShot, 100}, {"gd-ls", "persistent", persistent, 100},
		{"auto", "persistent", persistent, 1000}, {"auto", "one-shot", oneShot, 1000},
	} {
		name := fmt.Sprintf("%s/%s/dim=%d", c.method, c.mode, c.dim)
		flags := []string{"minimize", "--dim", strconv.Itoa(c.dim), "--budget", strconv.Itoa(3 * c.dim), "--json", "--method", c.method}
		b.Run(name+"/local", func(b *testing.B) {
			compareWorkers(b, func(workers int) results.Run {
				return startSubprocess(b, slices.Concat(flags, c.program, []string{"--workers", strconv.Itoa(workers)})...).result(b)
			})
		})
		b.Run(name+"/nats", func(b *testing.B) {
			compareWorkers(b, func(workers int) results.Run {
				server := []string{"--nats", natstest.Start(b).URL()}
				for range workers {
					defer startSubprocess(b, slices.Concat([]string{"worker"}, server, c.program)...).end(syscall.SIGTERM)
				}
				return startSubprocess(b, slices.Concat(flags, server)...).result(b)
			})
		})
	}
}

func compareWorkers(b *testing.B, run func(workers int) results.Run) {
	var one, eight results.Run
	for b.Loop() {
		one, eight = run(1), run(8)
	}
	if !slices.Equal(one.X, eight.X) {
		b.Fatal("the number of workers changed the result")
	}
	b.ReportMetric(one.Seconds, "s/1-worker")
	b.ReportMetric(eight.Seconds, "s/8-workers")
	b.ReportMetric(one.Seconds/eight.Seconds, "speed-up")
}

// BenchmarkMinimizeOverhead divides a whole process's time by its evaluations, at 1,000 variables
// and with the journal on. That includes the method's and the program's own work.
func BenchmarkMinimizeOverhead(b *testing.B) {
	persistent := []string{"--hf", simulator{}.command(), "--persistent"}
	run := func(b *testing.B, flags ...string) {
		evaluations := 0
		for b.Loop() {
			evaluations += startSubprocess(b, append([]string{"minimize", "--dim", "1000", "--json", "--out", b.TempDir()}, flags...)...).result(b).HFEvals
		}
		b.ReportMetric(float64(b.Elapsed())/float64(time.Millisecond)/float64(evaluations), "ms/evaluation")
	}
	b.Run("persistent", func(b *testing.B) { run(b, append(persistent, "--budget", "10000")...) })
	b.Run("one-shot", func(b *testing.B) { run(b, "--hf", "echo $$", "--budget", "1000", "--method", "spsa") })
	b.Run("nats", func(b *testing.B) {
		server := []string{"--nats", natstest.Start(b).URL()}
		startSubprocess(b, slices.Concat([]string{"worker"}, server, persistent)...)
		run(b, slices.Concat(server, persistent[:2], []string{"--budget", "5000"})...)
	})
}
