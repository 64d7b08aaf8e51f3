//go:build unix

package main

import (
	"slices"
	"testing"
	"time"

	"github.com/bfml/bfml/internal/testkit/natstest"
)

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
