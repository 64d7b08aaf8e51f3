package progress

import (
	"strings"
	"testing"
	"time"
)

func TestLogGetsOccasionalPlainLines(t *testing.T) {
	var log strings.Builder
	meter := New(&log, "training", 200)
	meter.start = meter.start.Add(-time.Hour)
	meter.lastShown = meter.start
	meter.Set(50, "loss 0.3")
	meter.Set(51, "too soon")
	meter.Close()
	got := log.String()
	if !strings.HasPrefix(got, "training: 25%, loss 0.3, ETA 3h0m") || strings.Count(got, "\n") != 1 || strings.ContainsAny(got, "\r\x1b") {
		t.Fatalf("log = %q", got)
	}
}
