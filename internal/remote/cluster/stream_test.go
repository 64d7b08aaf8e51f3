//go:build unix

package cluster

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/bfml/bfml/internal/testkit/natstest"
)

type noticeboard struct {
	mu      sync.Mutex
	notices []string
}

func (b *noticeboard) add(message string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.notices = append(b.notices, message)
}

func (b *noticeboard) await(t *testing.T, part string) {
	t.Helper()
	eventually(t, "a notice with "+part, func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return slices.ContainsFunc(b.notices, func(notice string) bool { return strings.Contains(notice, part) })
	})
}

func startCluster(t *testing.T) map[string]natstest.Node {
	t.Helper()
	if testing.Short() {
		t.Skip("an election takes ten seconds")
	}
	t.Parallel()
	return natstest.StartCluster(t, 3)
}

func streamLeader(t *testing.T, nodes map[string]natstest.Node) natstest.Node {
	t.Helper()
	run := must(Open(t.Context(), Server{URL: nodes["node0"].URL}, Terms{}))
	defer run.Close()
	return nodes[must(run.link.ensureStream(t.Context())).CachedInfo().Cluster.Leader]
}

func TestRunSurvivesTheDeathOfTheStreamsLeader(t *testing.T) {
	t.Parallel()
	// A stopped process leaves its sockets open, as a machine does that loses power.
	for name, death := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			nodes, g := startCluster(t), newGatedProgram(t)
			leader := streamLeader(t, nodes)
			for _, node := range nodes {
				startWorker(t, Server{URL: node.URL}, Worker{HF: g.command()})
			}
			function := functionOf(t, openRun(t, Server{URL: leader.URL}, Terms{}), g.command())
			underWay := startBatch(t, function, 1, 2, 3, 4, 5, 6)
			g.awaitStarts(t, 3)
			check(t, leader.Signal(death))
			askedDuringTheElection := startBatch(t, function, 7, 8, 9)
			g.open(t)
			expectValues(t, append(underWay(), askedDuringTheElection()...), 1, 2, 3, 4, 5, 6, 7, 8, 9)
			g.expectStarts(t, "1", "2", "3", "4", "5", "6", "7", "8", "9")
		})
	}
}

func TestStreamWithOneReplicaIsReportedAndSoIsItsLoss(t *testing.T) {
	nodes := startCluster(t)
	conn := must(nats.Connect(nodes["node0"].URL))
	defer conn.Close()
	stream := must(must(jetstream.New(conn)).CreateStream(t.Context(), jetstream.StreamConfig{
		Name: "BFML_default", Subjects: []string{"bfml.default.jobs.>"}, Retention: jetstream.WorkQueuePolicy,
	}))
	holder := stream.CachedInfo().Cluster.Leader
	other := nodes["node0"]
	if holder == "node0" {
		other = nodes["node1"]
	}
	var board noticeboard
	function := functionOf(t, openRun(t, Server{URL: other.URL, Notify: board.add}, Terms{}), "cat")
	board.await(t, "fewer than three replicas")
	check(t, nodes[holder].Kill())
	startBatch(t, function, 1)
	board.await(t, "BFML_default does not answer")
}

func TestOnlyAnUnansweredRequestIsRepeated(t *testing.T) {
	refusal := errors.New("refused")
	outcomes := []error{context.DeadlineExceeded, refusal, nil}
	err := untilAnswered(t.Context(), func() (err error) {
		err, outcomes = outcomes[0], outcomes[1:]
		return err
	})
	if !errors.Is(err, refusal) {
		t.Errorf("error = %v; want the second answer", err)
	}
}
