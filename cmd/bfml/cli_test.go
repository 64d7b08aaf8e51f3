package main

import (
	"encoding/json"
	"strings"
	"sync"
	"testing"

	"github.com/bfml/bfml/internal/run/results"
)

// outcome is what one command line did.
type outcome struct {
	status         int
	stdout, stderr string
}

// sharedBuffer takes writes from several goroutines, as a real stream does.
type sharedBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *sharedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

// bfml runs a command line in this process, offline.
func bfml(t *testing.T, args ...string) outcome {
	t.Helper()
	var stdout, stderr sharedBuffer
	status := execute(t.Context(), append([]string{"--offline"}, args...), &stdout, &stderr)
	return outcome{status, stdout.text.String(), stderr.text.String()}
}

// mustRun returns the standard output of a command line that must succeed.
func mustRun(t *testing.T, args ...string) string {
	t.Helper()
	got := bfml(t, args...)
	if got.status != 0 {
		t.Fatalf("bfml %v: exit %d: %s", args, got.status, got.stderr)
	}
	return got.stdout
}

// mustOptimize returns the result of an optimizing command, with its times set to zero.
func mustOptimize(t *testing.T, args ...string) *results.Document {
	t.Helper()
	var document results.Document
	if err := json.Unmarshal([]byte(mustRun(t, append(args, "--json")...)), &document); err != nil {
		t.Fatal(err)
	}
	for i := range document.Runs {
		document.Runs[i].Seconds = 0
	}
	return &document
}

// mustRefuse checks that a command line ends with the status, and a last line of error that names the cause.
func mustRefuse(t *testing.T, status int, cause string, args ...string) {
	t.Helper()
	got := bfml(t, args...)
	lines := strings.Split(strings.TrimSpace(got.stderr), "\n")
	last := lines[len(lines)-1]
	if got.status != status || !strings.HasPrefix(last, "bfml: ") || !strings.Contains(last, cause) {
		t.Errorf("bfml %v: exit %d with %q, want exit %d and a line about %q", args, got.status, got.stderr, status, cause)
	}
}
