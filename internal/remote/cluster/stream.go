package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// The server forgets the consumer of a command that nobody has used for this long.
	consumerLifetime = 7 * 24 * time.Hour
	// A cluster elects a new leader within ten seconds.
	electionPatience = 30 * time.Second
	// How long a stream may be silent before the user is told.
	streamPatience = 3 * time.Second

	codeClusterUnavailable jetstream.ErrorCode = 10008
	codeStreamOffline      jetstream.ErrorCode = 10118
)

// openStream is ensureStream for a process that starts, which is told what its queue can survive.
func (l *link) openStream(ctx context.Context) error {
	return untilAnswered(ctx, func() error {
		stream, err := l.ensureStream(ctx)
		if err == nil && l.clustered() && stream.CachedInfo().Config.Replicas < 3 {
			l.notify(fmt.Sprintf("the stream %[1]s has fewer than three replicas, so work stops while a server that holds it is down; "+
				"on a cluster of three or more, run: nats stream edit %[1]s --replicas 3", l.queue.stream()))
		}
		return err
	})
}

func (l *link) clustered() bool { return l.conn.ConnectedClusterName() != "" }

// untilAnswered repeats a request that a cluster without a leader, or a busy server, leaves unanswered.
func untilAnswered(ctx context.Context, request func() error) error {
	for deadline := time.Now().Add(electionPatience); ; {
		err := request()
		if !leaderless(err) || time.Now().After(deadline) || !pause(ctx, retryPause) {
			return err
		}
	}
}

func leaderless(err error) bool {
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok {
		return refusal.ErrorCode == codeClusterUnavailable || refusal.ErrorCode == codeStreamOffline
	}
	return errors.Is(err, context.DeadlineExceeded) || errors.Is(err, nats.ErrTimeout) || errors.Is(err, jetstream.ErrNoStreamResponse)
}

// ensureStream leaves an existing stream as its owner made it.
func (l *link) ensureStream(ctx context.Context) (jetstream.Stream, error) {
	ctx, cancel := l.whileUsable(ctx)
	defer cancel(nil)
	stream, err := l.js.Stream(ctx, l.queue.stream())
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return stream, err
	}
	for _, config := range l.streamConfigs() {
		if stream, err = l.js.CreateStream(ctx, config); err == nil || leaderless(err) {
			return stream, err
		}
		// Another process may have been creating it at the same moment.
		if stream, again := l.js.Stream(ctx, l.queue.stream()); again == nil {
			return stream, nil
		}
	}
	return nil, err
}

// streamConfigs lists what to ask for, best first. A cluster may be too small for three replicas,
// and an account may demand a size limit that fits its quota.
func (l *link) streamConfigs() []jetstream.StreamConfig {
	replicas := []int{1}
	if l.clustered() {
		replicas = slices.Insert(replicas, 0, 3)
	}
	var configs []jetstream.StreamConfig
	for _, count := range replicas {
		for _, size := range []int64{-1, 16 << 20, 1 << 20, 64 << 10} {
			configs = append(configs, jetstream.StreamConfig{
				Name: l.queue.stream(), Subjects: []string{l.queue.subject("jobs", ">")},
				Retention: jetstream.WorkQueuePolicy, Discard: jetstream.DiscardNew, Replicas: count, MaxBytes: size,
			})
		}
	}
	return configs
}

// consumerConfig is the same for all runs of a program. Each run's desk enforces its own lease.
func (l *link) consumerConfig(id ProgramID) jetstream.ConsumerConfig {
	return jetstream.ConsumerConfig{
		Durable:           string(id),
		FilterSubject:     l.queue.tickets(id, "*"),
		AckPolicy:         jetstream.AckExplicitPolicy,
		AckWait:           DefaultLease,
		MaxAckPending:     -1,
		MaxWaiting:        1 << 16,
		InactiveThreshold: consumerLifetime,
	}
}

// streamWatch tells the user when the server is there and the stream is not.
type streamWatch struct {
	mu          sync.Mutex
	silentSince time.Time
	reported    bool
}

// noteStream takes the outcome of a request to the stream.
func (l *link) noteStream(err error) {
	w := &l.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case err == nil:
		if w.reported {
			l.notify("the stream " + l.queue.stream() + " answers again")
		}
		w.silentSince, w.reported = time.Time{}, false
	case !leaderless(err) || !l.conn.IsConnected():
	case w.silentSince.IsZero():
		w.silentSince = time.Now()
	case !w.reported && time.Since(w.silentSince) > streamPatience:
		w.reported = true
		l.notify("the stream " + l.queue.stream() + " does not answer: a server that holds it may be down; waiting until it is back or has a new leader")
	}
}
