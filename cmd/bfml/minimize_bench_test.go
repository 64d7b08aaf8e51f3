//go:build unix

package main

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/testkit/natstest"
)

// BenchmarkMinimizeWorkers compares the evaluations per second of 8 workers with those of 1, on a 50 ms objective.
func BenchmarkMinimizeWorkers(b *testing.B) {
	program := []string{"--hf", simulator{Sleep: 50 * time.Millisecond}.command(), "--persistent"}
	flags := []string{"minimize", "--dim", "100", "--budget", "600", "--json"}
	one := startSubprocess(b, slices.Concat(flags, program)...).result(b)
	for _, batch := range []string{"1", "8"} {
		flags := append(slices.Clip(flags), "--batch", batch)
		compare := func(b *testing.B, flags []string) {
			var eight results.Run
			for b.Loop() {
				eight = startSubprocess(b, flags...).result(b)
			}
			b.ReportMetric(one.Seconds/one.Cost*eight.Cost/eight.Seconds, "speed-up")
			b.ReportMetric(float64(eight.Best), "best")
			b.ReportMetric(float64(one.Best), "best/1-worker")
		}
		b.Run("local/batch="+batch, func(b *testing.B) { compare(b, slices.Concat(flags, program, []string{"--workers", "8"})) })
		b.Run("nats/batch="+batch, func(b *testing.B) {
			server := []string{"--nats", natstest.Start(b).URL()}
			for range 8 {
				defer startSubprocess(b, slices.Concat([]string{"worker"}, server, program)...).end(syscall.SIGTERM)
			}
			compare(b, slices.Concat(flags, server))
		})
	}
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
