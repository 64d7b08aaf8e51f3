package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/bfml/bfml/internal/remote/program"
)

// MaxInFlight is how many jobs of one program a run has queued or under way at once.
const MaxInFlight = 4096

// noTicket is a place in the stream that is never reached.
const noTicket = math.MaxInt64

// Terms are what a run asks of the workers that take its jobs.
type Terms struct {
	// Lease is how long a silent worker keeps a job. Zero means DefaultLease.
	Lease time.Duration
	// Timeout bounds one evaluation, from when a worker starts it. Zero means no limit.
	Timeout time.Duration
	// Form says how the workers speak to their programs.
	Form program.Form
}

// Run hands evaluations to workers. It is safe for concurrent use.
type Run struct {
	link  *link
	id    string
	terms Terms
	desk  *desk
	// version is the lowest that can carry the run's jobs.
	version int

	stopUpkeep context.CancelFunc
	upkeep     sync.WaitGroup
}

// Open connects a new run to the queue. Call Close when done.
func Open(ctx context.Context, server Server, terms Terms) (*Run, error) {
	if terms.Lease == 0 {
		terms.Lease = DefaultLease
	}
	if terms.Lease < MinLease {
		return nil, fmt.Errorf("a lease must be at least %s", MinLease)
	}
	version, form := plainVersion, []byte(nil)
	if !terms.Form.IsZero() {
		if version = formVersion; terms.Form.Choices != nil || strings.Contains(strings.Join(terms.Form.Names, ""), "{") {
			version = choicesVersion
		}
		if form, _ = json.Marshal(terms.Form); len(form) > maxFormBytes {
			return nil, fmt.Errorf("the template and the names take more than the %d MiB that workers accept", maxFormBytes>>20)
		}
	}
	l, err := connect(ctx, server, "minimize")
	if err != nil {
		return nil, err
	}
	r := &Run{link: l, id: strings.ToLower(rand.Text()), terms: terms, desk: newDesk(l, terms.Lease, form), version: version}
	if _, err := l.conn.Subscribe(l.queue.desk(r.id), r.desk.serve); err != nil {
		l.conn.Close()
		return nil, err
	}
	ctx, r.stopUpkeep = context.WithCancel(context.WithoutCancel(ctx))
	r.upkeep.Go(func() { r.keepTicketsQueued(ctx) })
	r.upkeep.Go(func() { r.reportMissingWorkers(ctx) })
	return r, nil
}

// Close withdraws the run's jobs and disconnects. It must follow the last evaluation.
func (r *Run) Close() {
	// This comes first, or a worker freed by the farewell could claim the next job.
	r.desk.close()
	r.stopUpkeep()
	r.upkeep.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	// Both are courtesies: workers find out by themselves that a run is gone.
	_ = r.link.conn.Publish(r.link.queue.farewell(r.id), nil)
	if stream, err := r.link.js.Stream(ctx, r.link.queue.stream()); err == nil {
		_ = stream.Purge(ctx, jetstream.WithPurgeSubject(r.link.queue.tickets("*", r.id)))
	}
	r.link.conn.Close()
}

// Function is a program that the workers have. It is a program.Source.
type Function struct {
	run *Run
	id  ProgramID
}

// Function prepares the queue for the jobs of one program.
func (r *Run) Function(ctx context.Context, id ProgramID) (Function, error) {
	if err := untilAnswered(ctx, func() error { return r.prepare(ctx, id) }); err != nil {
		return Function{}, fmt.Errorf("cannot open the queue %q: %w", r.link.queue, err)
	}
	return Function{run: r, id: id}, nil
}

func (r *Run) prepare(ctx context.Context, id ProgramID) error {
	if _, err := r.link.ensureStream(ctx); err != nil {
		return err
	}
	_, err := r.link.js.CreateOrUpdateConsumer(ctx, r.link.queue.stream(), r.link.consumerConfig(id.inVersion(r.version)))
	return err
}

// Workers is how many evaluations may be asked for at once.
func (Function) Workers() int { return MaxInFlight }

// Crew knows the paces of the workers that have answered.
func (f Function) Crew() *program.Crew { return f.run.desk.crewOf(f.id) }

// Value waits, through any loss of workers or of the server, until a worker has evaluated point.
func (f Function) Value(ctx context.Context, point []float64) (program.Outcome, error) {
	if len(point) == 0 || len(point) > MaxDim {
		return program.Outcome{}, fmt.Errorf("workers take points of 1 to %d numbers, not %d", MaxDim, len(point))
	}
	ctx, cancel := f.run.link.whileUsable(ctx)
	defer cancel(nil)
	for {
		a, worker, err := f.run.submit(ctx, f.id, point)
		if err != nil {
			return program.Outcome{}, err
		}
		reason := program.Printable(a.Reason + " (worker " + worker + ")")
		if f.run.version == plainVersion {
			a.outputs = []float64{math.Float64frombits(a.Bits)}
		}
		switch {
		case a.Kind == answerValue && len(a.outputs) > 0 && !slices.ContainsFunc(a.outputs, notFinite):
			return program.Outcome{Value: a.outputs[0], Outputs: a.outputs, Elapsed: a.Elapsed, Startup: a.Startup}, nil
		case a.Kind == answerFailed:
			return program.Outcome{}, &program.Failure{Reason: reason, Stderr: a.Stderr}
		case a.Kind == answerUnfit && f.run.hasOtherWorker(ctx, f.id, worker):
			f.run.link.notify("going on without a worker that " + reason)
		case ctx.Err() != nil:
			return program.Outcome{}, context.Cause(ctx)
		default:
			return program.Outcome{}, errors.New(reason)
		}
	}
}

func notFinite(value float64) bool { return math.IsNaN(value) || math.IsInf(value, 0) }

func (r *Run) submit(ctx context.Context, id ProgramID, point []float64) (answer, string, error) {
	j := r.desk.add(id, point)
	defer r.desk.remove(j)
	for {
		if err := r.enqueue(ctx, j); err != nil {
			return answer{}, "", err
		}
		select {
		case reply := <-j.answered:
			return *reply.Answer, reply.Worker, nil
		case <-j.declined:
		case <-ctx.Done():
			return answer{}, "", context.Cause(ctx)
		}
	}
}

func (r *Run) ticketFor(j *job) []byte {
	data, _ := json.Marshal(ticket{
		Version: r.version, Run: r.id, Job: j.id, Dim: len(j.point), Lease: r.terms.Lease, Timeout: r.terms.Timeout, FormBytes: len(r.desk.form),
	})
	return data
}

// enqueue tries until the server has stored the ticket or the job is answered.
func (r *Run) enqueue(ctx context.Context, j *job) error {
	for {
		err := r.publish(ctx, j)
		if err == nil || len(j.answered) > 0 {
			return nil
		}
		if refusal, ok := errors.AsType[*jetstream.APIError](err); ok {
			r.link.complain("NATS refuses a job; trying again: " + refusal.Description)
		}
		if !pause(ctx, retryPause) {
			return context.Cause(ctx)
		}
	}
}

func (r *Run) publish(ctx context.Context, j *job) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	ack, err := r.link.js.Publish(ctx, r.link.queue.tickets(j.program.inVersion(r.version), r.id), r.ticketFor(j))
	r.link.noteStream(err)
	if err == nil {
		j.sequence.Store(ack.Sequence)
	}
	return err
}

// keepTicketsQueued replaces the tickets that a server lost in a restart, those that workers
// threw away while this run could not be reached, and those of workers that have fallen silent.
func (r *Run) keepTicketsQueued(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.link.reconnected:
		case <-time.After(min(r.terms.Lease/beatsPerLease, requestTimeout)):
		}
		if r.link.conn.IsConnected() {
			// What fails now is tried again in the next round.
			_ = r.replaceLostTickets(ctx)
		}
	}
}

func (r *Run) replaceLostTickets(ctx context.Context) error {
	jobs := r.desk.unattended()
	if len(jobs) == 0 {
		return nil
	}
	stream, err := r.link.js.Stream(ctx, r.link.queue.stream())
	r.link.noteStream(err)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		if err = r.prepare(ctx, jobs[0].program); err == nil {
			stream, err = r.link.js.Stream(ctx, r.link.queue.stream())
		}
	}
	if err != nil {
		return err
	}
	for _, j := range jobs {
		sequence := j.sequence.Load()
		if sequence == 0 {
			continue // enqueue is still trying
		}
		if r.desk.takeBack(j) {
			// The silent worker's ticket does not count, also if this one cannot be stored.
			j.sequence.Store(noTicket)
			if err := r.publish(ctx, j); err != nil {
				return err
			}
			continue
		}
		stored, err := stream.GetMsg(ctx, sequence)
		if errors.Is(err, jetstream.ErrMsgNotFound) || err == nil && !bytes.Equal(stored.Data, r.ticketFor(j)) {
			err = r.publish(ctx, j)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
