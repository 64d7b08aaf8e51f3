package cluster

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/bfml/bfml/internal/remote/program"
)

const (
	// A worker gives up a job once its run has been away for this many leases.
	leasesBeforeAbandoning = 3
	// envelopeBytes is room for all of a request but its texts and numbers.
	envelopeBytes = 512
)

var (
	errUnwanted = errors.New("the run no longer wants the job")
	errTaken    = errors.New("another worker has the job")
)

// assignment is one ticket in a worker's hands.
type assignment struct {
	*shift
	lane    *lane
	ticket  ticket
	message jetstream.Msg
}

// handle sees a ticket through, and frees the slot that was taken for it.
func (s *shift) handle(ctx context.Context, l *lane, message jetstream.Msg) {
	freeSlot := sync.OnceFunc(func() {
		s.markActive()
		<-s.slots
	})
	defer freeSlot()
	a := assignment{shift: s, lane: l, message: message}
	err := json.Unmarshal(message.Data(), &a.ticket)
	if err == nil && a.ticket.Version > choicesVersion {
		s.link.complain("leaving a job from a newer bfml in the queue: update this worker")
		_ = message.NakWithDelay(DefaultLease)
		return
	}
	if err != nil || !a.ticket.valid() {
		s.link.complain("dropping a message that is not a job")
		_ = message.Ack()
		return
	}
	switch err := a.carryOut(ctx, freeSlot); {
	case err == nil || errors.Is(err, errUnwanted):
		_ = message.Ack()
	case errors.Is(err, errTaken):
		_ = message.NakWithDelay(min(a.ticket.Lease, DefaultLease) / beatsPerLease)
	case ctx.Err() != nil:
		_, _ = a.tell(context.WithoutCancel(ctx), request{Action: actionRelease})
		_ = message.Nak()
	default:
		_, _ = a.tell(ctx, request{Action: actionRelease})
		_ = message.NakWithDelay(retryPause)
	}
}

func (a assignment) carryOut(ctx context.Context, freeSlot func()) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	farewell, err := a.link.conn.Subscribe(a.link.queue.farewell(a.ticket.Run), func(*nats.Msg) { cancel(errUnwanted) })
	if err != nil {
		return err
	}
	defer func() { _ = farewell.Unsubscribe() }()

	point, err := a.fetch(ctx, actionClaim, a.ticket.Dim, bytesPerValue)
	if err != nil {
		return err
	}
	go func() { cancel(a.keepLease(ctx)) }()
	var outcome program.Outcome
	form, err := a.form(ctx)
	if _, unusable := errors.AsType[*program.Failure](err); err != nil && !unusable {
		return err
	}
	if err == nil {
		outcome, err = a.evaluate(ctx, form, appendDecoded(nil, point))
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	result := a.describe(outcome, err)
	if result.Kind == answerUnfit || result.Kind == answerFatal {
		// Ending first takes this worker off the roll before the run looks for another.
		a.end(err)
		_, _ = a.tell(context.WithoutCancel(ctx), request{Action: actionAnswer, Answer: &result})
		return err
	}
	// An answer that cannot be delivered yet must not keep the program idle.
	freeSlot()
	return a.deliver(ctx, result)
}

func (a assignment) evaluate(ctx context.Context, form program.Form, point []float64) (program.Outcome, error) {
	outcome, err := a.lane.With(form).ValueWithin(ctx, point, a.ticket.Timeout)
	failure, failed := errors.AsType[*program.Failure](err)
	switch {
	case err == nil:
		a.evaluations.Add(1)
		a.lane.worked.Store(true)
	case failed && !a.lane.worked.Load() && a.lane.failures.Add(1) > failuresBeforeLeaving:
		return outcome, fmt.Errorf("%w the program: it failed %d times and never worked, lately: %s", program.ErrCannotRun, failuresBeforeLeaving, failure.Error())
	case failed:
		a.evaluations.Add(1)
		if a.failed.Add(1) <= program.FailuresShown {
			a.link.notify(fmt.Sprintf("an evaluation failed: %v", failure))
		}
	}
	return outcome, err
}

// fetch gets count items of a size from the run, piece by piece.
func (a assignment) fetch(ctx context.Context, what action, count, size int) ([]byte, error) {
	var data []byte
	for len(data) < count*size {
		if len(data) > 0 {
			_ = a.message.InProgress()
		}
		piece, err := a.tell(ctx, request{Action: what, Offset: len(data) / size})
		if errors.Is(err, nats.ErrNoResponders) || err == nil && (len(piece) == 0 || len(piece)%size != 0) {
			// A run that is only out of reach will queue the job again.
			return nil, errUnwanted
		}
		if err != nil {
			return nil, err
		}
		data = append(data, piece...)
	}
	return data[:count*size], nil
}

// keepLease returns when there is no more reason to work on the job.
func (a assignment) keepLease(ctx context.Context) error {
	heard := time.Now()
	for pause(ctx, min(a.ticket.Lease/beatsPerLease, DefaultLease/beatsPerLease)) {
		_ = a.message.InProgress()
		beat, cancel := context.WithTimeout(ctx, a.ticket.Lease/beatsPerLease)
		_, err := a.tell(beat, request{Action: actionBeat})
		cancel()
		switch {
		case errors.Is(err, errUnwanted):
			return err
		case !errors.Is(err, nats.ErrNoResponders):
			// Only the server's word that nobody listens counts against the run.
			heard = time.Now()
		case time.Since(heard) > leasesBeforeAbandoning*a.ticket.Lease:
			return errUnwanted
		}
	}
	return ctx.Err()
}

func (a assignment) describe(outcome program.Outcome, err error) answer {
	// JSON spends up to six bytes on a character, and there are two texts.
	room := max(int(a.link.conn.MaxPayload())-envelopeBytes, 0) / 12
	failure, failed := errors.AsType[*program.Failure](err)
	switch {
	case err == nil && a.ticket.Version >= formVersion:
		return answer{Kind: answerValue, outputs: outcome.Outputs, Elapsed: outcome.Elapsed, Startup: outcome.Startup}
	case err == nil:
		return answer{Kind: answerValue, Bits: math.Float64bits(outcome.Value), Elapsed: outcome.Elapsed, Startup: outcome.Startup}
	case failed:
		return answer{Kind: answerFailed, Reason: head(failure.Reason, room), Stderr: failure.Stderr[max(len(failure.Stderr)-room, 0):]}
	case errors.Is(err, program.ErrCannotRun):
		return answer{Kind: answerUnfit, Reason: head(err.Error(), room)}
	}
	return answer{Kind: answerFatal, Reason: head(err.Error(), room)}
}

func head(text string, length int) string { return text[:min(len(text), length)] }

// deliver keeps the answer through an outage, until the run has it or keepLease gives up.
func (a assignment) deliver(ctx context.Context, result answer) error {
	parcel := ""
	if result.outputs != nil {
		parcel = rand.Text()
	}
	for {
		// A finished answer is worth one try even while the worker shuts down.
		err := a.send(context.WithoutCancel(ctx), result, parcel)
		if err == nil || errors.Is(err, errUnwanted) {
			return nil
		}
		if !pause(ctx, retryPause) {
			return context.Cause(ctx)
		}
	}
}

// send gives the run an answer, after those of its numbers that do not fit in one message with it.
func (a assignment) send(ctx context.Context, result answer, parcel string) error {
	// Base64 makes four bytes of three.
	fits := max((a.link.pieceBytes()-envelopeBytes)*3/4/bytesPerValue, 1)
	for sent := 0; ; sent += fits {
		rest := result.outputs[sent:]
		req := request{Action: actionOutputs, Parcel: parcel, Offset: sent, Outputs: appendValues(nil, rest[:min(fits, len(rest))])}
		if len(rest) <= fits {
			req.Action, req.Answer = actionAnswer, &result
		}
		if _, err := a.tell(ctx, req); err != nil || req.Answer != nil {
			return err
		}
	}
}

// tell sends one request to the run, and returns what follows the verdict.
func (a assignment) tell(ctx context.Context, req request) ([]byte, error) {
	req.Job, req.Worker = a.ticket.Job, a.name
	data, _ := json.Marshal(req)
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	reply, err := a.link.conn.RequestWithContext(ctx, a.link.queue.desk(a.ticket.Run), data)
	switch {
	case err != nil:
		return nil, err
	case len(reply.Data) == 0 || verdict(reply.Data[0]) == verdictUnwanted:
		return nil, errUnwanted
	case verdict(reply.Data[0]) == verdictTaken:
		return nil, errTaken
	}
	return reply.Data[1:], nil
}
