package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	rollCallWindow = 250 * time.Millisecond
	// How long a run waits for workers before it says so.
	patienceForWorkers = 3 * time.Second
)

// Programs are the two objectives of a run. LF may be empty.
type Programs struct{ HF, LF ProgramID }

// Discover waits for workers on the queue and fills in the empty ids of known with what they
// run: always HF, and LF if needLF is set or a worker offers one. It refuses to choose between
// different commands, since they may be different objectives.
func (r *Run) Discover(ctx context.Context, known Programs, needLF bool) (Programs, error) {
	ctx, cancel := r.link.whileUsable(ctx)
	defer cancel(nil)
	defer time.AfterFunc(patienceForWorkers, func() { r.link.notify(r.waitingNotice(0)) }).Stop()
	for {
		offers := r.rollCall(ctx)
		hf, hfErr := r.agreed(known.HF, offers, "hf", func(o offer) ProgramID { return o.HF })
		lf, lfErr := r.agreed(known.LF, offers, "lf", func(o offer) ProgramID { return o.LF })
		switch {
		case hfErr != nil:
			return Programs{}, hfErr
		case lfErr != nil:
			return Programs{}, lfErr
		case hf != "" && (lf != "" || !needLF):
			return Programs{HF: hf, LF: lf}, nil
		case !pause(ctx, retryPause):
			return Programs{}, context.Cause(ctx)
		}
	}
}

func (r *Run) agreed(known ProgramID, offers []offer, flag string, pick func(offer) ProgramID) (ProgramID, error) {
	if known != "" {
		return known, nil
	}
	var found ProgramID
	for _, o := range offers {
		id := pick(o)
		if !validName.MatchString(string(id)) {
			continue
		}
		if found != "" && found != id {
			return "", fmt.Errorf("the workers on the queue %q run different --%s commands: name yours with --%s, or give each objective its own --queue", r.link.queue, flag, flag)
		}
		found = id
	}
	return found, nil
}

func (r *Run) rollCall(ctx context.Context) []offer {
	inbox := nats.NewInbox()
	replies, err := r.link.conn.SubscribeSync(inbox)
	if err != nil {
		return nil
	}
	defer func() { _ = replies.Unsubscribe() }()
	if r.link.conn.PublishRequest(r.link.queue.rollCall(), inbox, nil) != nil {
		return nil
	}
	var offers []offer
	// The first reply may have far to go; the rest come soon after it.
	for wait := requestTimeout; ; wait = rollCallWindow {
		limited, cancel := context.WithTimeout(ctx, wait)
		message, err := replies.NextMsgWithContext(limited)
		cancel()
		if errors.Is(err, nats.ErrSlowConsumer) {
			continue
		}
		if err != nil {
			return offers
		}
		var o offer
		if json.Unmarshal(message.Data, &o) == nil && o.Version == plainVersion {
			offers = append(offers, o)
		}
	}
}

func (r *Run) hasOtherWorker(ctx context.Context, id ProgramID, except string) bool {
	return slices.ContainsFunc(r.rollCall(ctx), func(o offer) bool { return o.serves(id) && o.knows(r.version) && o.Worker != except })
}

// reportMissingWorkers says, once for each time it comes about, that jobs wait with nobody to take them.
func (r *Run) reportMissingWorkers(ctx context.Context) {
	var previous *job
	reported := ""
	for pause(ctx, patienceForWorkers/2) {
		jobs := r.desk.unattended()
		if len(jobs) == 0 || !r.link.conn.IsConnected() {
			continue
		}
		if oldest := jobs[0]; oldest != previous {
			previous, reported = oldest, ""
			continue
		}
		offers := r.rollCall(ctx)
		able := false
		for _, o := range offers {
			able = able || o.serves(previous.program) && o.knows(r.version)
			if o.serves(previous.program) && !o.knows(r.version) {
				r.link.complain("some workers have a bfml that is too old for this run's template, outputs or choices, and get no jobs from this run: update them")
			}
		}
		if ctx.Err() != nil || able {
			continue
		}
		others := slices.DeleteFunc(offers, func(o offer) bool { return o.serves(previous.program) })
		if notice := r.waitingNotice(len(others)); notice != reported {
			r.link.notify(notice)
			reported = notice
		}
	}
}

func (r *Run) waitingNotice(otherWorkers int) string {
	if otherWorkers > 0 {
		return fmt.Sprintf("waiting for a worker: those on the queue %q run other commands; give bfml worker the same --hf and --lf as this run, or leave both out here", r.link.queue)
	}
	return fmt.Sprintf("waiting for a worker on the queue %q: start one with bfml worker", r.link.queue)
}
