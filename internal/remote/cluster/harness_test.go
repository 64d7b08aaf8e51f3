//go:build unix

package cluster

import (
	"context"
	"flag"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/testkit/natstest"
)

const testLease = 300 * time.Millisecond

func TestMain(m *testing.M) {
	natstest.ServeIfNode()
	// These tests wait far more than they compute.
	_ = flag.Set("test.parallel", "8")
	m.Run()
}

// gatedProgram logs its point, waits until the gate is opened, and prints the point back.
type gatedProgram struct{ dir string }

func newGatedProgram(t *testing.T) gatedProgram { return gatedProgram{t.TempDir()} }

func (g gatedProgram) command() string {
	return `cd ` + g.dir + `; read x; echo $x >>log; until [ -e open ]; do sleep 0.02; done; echo $x; echo $x >>finished`
}

func (g gatedProgram) words(file string) []string {
	content, _ := os.ReadFile(filepath.Join(g.dir, file))
	return strings.Fields(string(content))
}

func (g gatedProgram) awaitStarts(t *testing.T, count int) {
	t.Helper()
	eventually(t, "evaluations to start", func() bool { return len(g.words("log")) >= count })
}

func (g gatedProgram) open(t *testing.T) {
	t.Helper()
	check(t, os.WriteFile(filepath.Join(g.dir, "open"), nil, 0o600))
}

func (g gatedProgram) expectStarts(t *testing.T, want ...string) {
	t.Helper()
	if got := slices.Sorted(slices.Values(g.words("log"))); !slices.Equal(got, want) {
		t.Errorf("evaluated %v; want %v", got, want)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// startWorker returns a function that stops the worker and gives what Serve returned.
func startWorker(t *testing.T, server Server, w Worker) (stop func() (Served, error)) {
	ctx, cancel := context.WithCancel(t.Context())
	serve := sync.OnceValues(func() (Served, error) { return w.Serve(ctx, server) })
	go func() { _, _ = serve() }()
	stop = func() (Served, error) {
		cancel()
		return serve()
	}
	t.Cleanup(func() {
		if served, err := stop(); t.Failed() {
			t.Logf("a worker served %+v and ended with: %v", served, err)
		}
	})
	return stop
}

func openRun(t *testing.T, server Server, terms Terms) *Run {
	t.Helper()
	run, err := Open(t.Context(), server, terms)
	check(t, err)
	t.Cleanup(run.Close)
	return run
}

func functionOf(t *testing.T, run *Run, command string) Function {
	t.Helper()
	function, err := run.Function(t.Context(), Identify(command))
	check(t, err)
	return function
}

// startBatch evaluates points of one number each, and returns a function that waits for the values.
func startBatch(t *testing.T, function Function, xs ...float64) (await func() []float64) {
	points, values := slices.Collect(slices.Chunk(xs, 1)), make([]float64, len(xs))
	ctx, cancel := context.WithTimeout(t.Context(), 45*time.Second)
	ended := make(chan error, 1)
	go func() { ended <- (&program.Objective{Source: function}).Evaluate(ctx, points, values) }()
	return func() []float64 {
		t.Helper()
		defer cancel()
		check(t, <-ended)
		return values
	}
}

func expectValues(t *testing.T, got []float64, want ...float64) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("values = %v; want %v", got, want)
	}
}

// cable is a TCP relay to the server that a test can cut and mend.
type cable struct {
	listener net.Listener
	mu       sync.Mutex
	broken   bool
	conns    []net.Conn
}

func newCable(t *testing.T, serverURL string) *cable {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	c := &cable{listener: listener}
	t.Cleanup(func() {
		_ = listener.Close()
		c.setBroken(true)
	})
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			c.relay(client, strings.TrimPrefix(serverURL, "nats://"))
		}
	}()
	return c
}

func (c *cable) relay(client net.Conn, address string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.broken {
		_ = client.Close()
		return
	}
	server, err := net.Dial("tcp", address)
	if err != nil {
		_ = client.Close()
		return
	}
	c.conns = append(c.conns, client, server)
	go func() { _, _ = io.Copy(client, server) }()
	go func() { _, _ = io.Copy(server, client) }()
}

func (c *cable) url() string { return "nats://" + c.listener.Addr().String() }

func (c *cable) setBroken(broken bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.broken = broken
	for _, conn := range c.conns {
		_ = conn.Close()
	}
	c.conns = nil
}
