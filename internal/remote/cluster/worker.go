package cluster

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/bfml/bfml/internal/remote/program"
)

const (
	// How long one request for a ticket waits at the server.
	drawWait = 2 * time.Second
	// A worker on a broken machine fails fast, and so would draw most of the queue. It leaves
	// after this many failures without a success.
	failuresBeforeLeaving = 20
)

var errIdle = errors.New("idle")

// Worker says what one bfml worker process offers.
type Worker struct {
	// HF and LF are the only commands that the worker runs. One may be empty.
	HF, LF     string
	Persistent bool
	// Slots is how many evaluations run at once, HF and LF together. Zero means one.
	Slots int
	// Timeout bounds one evaluation, as the run's own time-out does. Zero means no limit.
	Timeout time.Duration
	// IdleExit makes Serve return after this long without a job. Zero means never.
	IdleExit time.Duration
}

// Served counts a worker's evaluations.
type Served struct{ Evaluations, Failed int64 }

// lane is one of a worker's programs.
type lane struct {
	program.Function
	worked   atomic.Bool
	failures atomic.Int64
}

// shift is a worker's time on a queue.
type shift struct {
	link  *link
	name  string
	slots chan struct{} // holds a token for each job under way
	jobs  sync.WaitGroup
	end   context.CancelCauseFunc
	forms formCache

	activeAt            atomic.Int64 // Unix nanoseconds
	evaluations, failed atomic.Int64
}

// Serve evaluates jobs until ctx ends, and then hands back those under way.
// It returns nil only after IdleExit.
func (w Worker) Serve(ctx context.Context, server Server) (Served, error) {
	l, err := connect(ctx, server, "worker")
	if err != nil {
		return Served{}, err
	}
	defer l.conn.Close()
	ctx, end := l.whileUsable(ctx)
	defer end(nil)
	s := &shift{link: l, name: workerName(), slots: make(chan struct{}, max(w.Slots, 1)), end: end}
	s.markActive()

	presence, _ := json.Marshal(offer{Version: plainVersion, Newest: choicesVersion, Worker: s.name, HF: Identify(w.HF), LF: Identify(w.LF)})
	if _, err := l.conn.Subscribe(l.queue.rollCall(), func(call *nats.Msg) {
		if ctx.Err() == nil {
			_ = call.Respond(presence)
		}
	}); err != nil {
		return Served{}, err
	}
	l.notify(fmt.Sprintf("worker %s is serving the queue %q, %d at a time", s.name, l.queue, cap(s.slots)))

	var lanes sync.WaitGroup
	for id, command := range map[ProgramID]string{Identify(w.HF): w.HF, Identify(w.LF): w.LF} {
		if id == "" {
			continue
		}
		function := program.NewFunction(program.Config{Command: command, Persistent: w.Persistent, Workers: w.Slots, Timeout: w.Timeout, Notify: l.notify})
		defer function.Close()
		own := &lane{Function: function}
		for _, version := range []int{plainVersion, formVersion, choicesVersion} {
			lanes.Go(func() { s.drawTickets(ctx, own, id.inVersion(version)) })
		}
	}
	if w.IdleExit > 0 {
		lanes.Go(func() { s.endWhenIdle(ctx, w.IdleExit) })
	}
	lanes.Wait()
	s.jobs.Wait()
	_ = l.conn.FlushTimeout(requestTimeout)
	served := Served{Evaluations: s.evaluations.Load(), Failed: s.failed.Load()}
	if err := context.Cause(ctx); !errors.Is(err, errIdle) {
		return served, err
	}
	return served, nil
}

func workerName() string {
	host, _ := os.Hostname()
	return host + "-" + strings.ToLower(rand.Text()[:8])
}

func (s *shift) markActive() { s.activeAt.Store(time.Now().UnixNano()) }

func (s *shift) endWhenIdle(ctx context.Context, limit time.Duration) {
	for pause(ctx, min(limit, time.Second)) {
		if len(s.slots) == 0 && time.Since(time.Unix(0, s.activeAt.Load())) >= limit {
			s.end(errIdle)
		}
	}
}

// drawTickets asks for one ticket whenever a slot is free, so that no job waits at a busy
// worker while another is idle.
func (s *shift) drawTickets(ctx context.Context, l *lane, id ProgramID) {
	var consumer jetstream.Consumer
	for s.awaitFreeSlot(ctx) {
		var message jetstream.Msg
		var err error
		if consumer == nil {
			consumer, err = s.openConsumer(ctx, id)
		}
		if err == nil {
			message, err = draw(ctx, consumer)
		}
		if err != nil {
			// After a restart the server may no longer have the consumer.
			consumer = nil
			if refusal, ok := errors.AsType[*jetstream.APIError](err); ok && !leaderless(err) {
				s.link.complain("NATS refuses this worker; trying again: " + refusal.Description)
			}
			if !errors.Is(err, nats.ErrTimeout) && !errors.Is(err, context.DeadlineExceeded) {
				pause(ctx, retryPause)
			}
			continue
		}
		select {
		case s.slots <- struct{}{}:
			s.jobs.Go(func() { s.handle(ctx, l, message) })
		default:
			// Another ticket took the slot meanwhile.
			_ = message.Nak()
		}
	}
}

func (s *shift) awaitFreeSlot(ctx context.Context) bool {
	select {
	case <-ctx.Done():
	case s.slots <- struct{}{}:
		<-s.slots
	}
	return ctx.Err() == nil
}

func draw(ctx context.Context, consumer jetstream.Consumer) (jetstream.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, drawWait)
	defer cancel()
	return consumer.Next(jetstream.FetchContext(ctx))
}

// openConsumer creates what is missing.
func (s *shift) openConsumer(ctx context.Context, id ProgramID) (jetstream.Consumer, error) {
	consumer, err := s.link.js.Consumer(ctx, s.link.queue.stream(), string(id))
	if !errors.Is(err, jetstream.ErrConsumerNotFound) && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return consumer, err
	}
	if _, err := s.link.ensureStream(ctx); err != nil {
		return nil, err
	}
	return s.link.js.CreateConsumer(ctx, s.link.queue.stream(), s.link.consumerConfig(id))
}
