package cluster

import (
	"cmp"
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/bfml/bfml/internal/remote/program"
)

// Data travels in pieces of at most this size, so that heartbeats get through between them.
const maxPieceBytes = 512 << 10

// job is an evaluation that a run is waiting for.
type job struct {
	id       uint64
	program  ProgramID
	point    []float64
	sequence atomic.Uint64 // the ticket's place in the stream; zero until it is stored
	answered chan request  // holds the first answer
	declined chan struct{} // asks for a new ticket, since a straggler drew the last
	added    time.Time
	crew     *program.Crew

	// The desk guards these.
	holder  string
	heard   time.Time
	parcels map[string][]float64
}

// collect adds a piece to its parcel, and returns the numbers so far, or nil if some are missing.
func (j *job) collect(req request) []float64 {
	have := j.parcels[req.Parcel]
	if req.Offset < 0 || req.Offset > min(len(have), program.MaxOutputs) {
		return nil
	}
	j.parcels[req.Parcel] = appendDecoded(have[:req.Offset], req.Outputs)
	return j.parcels[req.Parcel]
}

func (l *link) pieceBytes() int { return min(int(l.conn.MaxPayload()), maxPieceBytes) }

// desk keeps a run's open jobs and replies to workers' requests about them.
type desk struct {
	link  *link
	lease time.Duration
	form  []byte

	mu     sync.Mutex
	lastID uint64
	open   map[uint64]*job
	crews  map[ProgramID]*program.Crew
	held   int // jobs that have a holder
	closed bool
}

func newDesk(l *link, lease time.Duration, form []byte) *desk {
	return &desk{link: l, lease: lease, form: form, open: map[uint64]*job{}, crews: map[ProgramID]*program.Crew{}}
}

func (d *desk) crewOf(id ProgramID) *program.Crew {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.crews[id] == nil {
		d.crews[id] = &program.Crew{}
	}
	return d.crews[id]
}

// assign makes a worker the job's holder, or nobody for "".
func (d *desk) assign(j *job, worker string) {
	if j.holder != "" {
		d.held--
	}
	if j.holder, j.heard = worker, time.Now(); worker != "" {
		d.held++
		j.crew.AtWork(d.held)
	}
}

func (d *desk) add(id ProgramID, point []float64) *job {
	j := &job{
		program: id, point: point, added: time.Now(), crew: d.crewOf(id),
		answered: make(chan request, 1), declined: make(chan struct{}, 1), parcels: map[string][]float64{},
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lastID++
	j.id = d.lastID
	d.open[j.id] = j
	return j
}

func (d *desk) remove(j *job) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.assign(j, "")
	delete(d.open, j.id)
}

// close makes every job unwanted.
func (d *desk) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
}

// unattended lists, oldest first, the open jobs that no live worker holds.
func (d *desk) unattended() []*job {
	d.mu.Lock()
	defer d.mu.Unlock()
	var jobs []*job
	for _, j := range d.open {
		if !d.attended(j) {
			jobs = append(jobs, j)
		}
	}
	slices.SortFunc(jobs, func(a, b *job) int { return cmp.Compare(a.id, b.id) })
	return jobs
}

// takeBack reports whether the job had a holder that has fallen silent, and forgets that holder.
func (d *desk) takeBack(j *job) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if j.holder == "" || d.attended(j) {
		return false
	}
	d.assign(j, "")
	return true
}

// attended turns false one heartbeat before the lease ends, which is how often the run looks.
// An outage of our own connection is not held against the holder.
func (d *desk) attended(j *job) bool {
	silence := min(time.Since(j.heard), d.link.sinceReconnect())
	return j.holder != "" && silence < d.lease-d.lease/beatsPerLease
}

func (d *desk) serve(message *nats.Msg) {
	var req request
	if json.Unmarshal(message.Data, &req) != nil {
		return
	}
	if j := d.declinedJob(req); j != nil {
		// The late reply keeps the straggler from drawing the new ticket too.
		time.AfterFunc(min(j.crew.Typical(), requestTimeout/2), func() { _ = message.Respond([]byte{byte(verdictUnwanted)}) })
		select {
		case j.declined <- struct{}{}:
		default:
		}
		return
	}
	_ = message.Respond(d.reply(req))
}

// declinedJob returns the job that a straggler claims, unless that has waited as long as the straggler would take.
func (d *desk) declinedJob(req request) *job {
	d.mu.Lock()
	defer d.mu.Unlock()
	j := d.open[req.Job]
	if j == nil || req.Action != actionClaim || req.Offset != 0 || d.attended(j) {
		return nil
	}
	pace, suits := j.crew.Rate(req.Worker)
	if suits {
		return nil
	}
	if time.Since(j.added) < pace {
		return j
	}
	j.crew.Forget()
	return nil
}

func (d *desk) reply(req request) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	j, open := d.open[req.Job]
	if !open || d.closed {
		return []byte{byte(verdictUnwanted)}
	}
	goOn := []byte{byte(verdictGoOn)}
	switch req.Action {
	case actionClaim:
		// A first claim may be a duplicate ticket in the holder's own hands, so it too must wait.
		if req.Offset == 0 && d.attended(j) {
			return []byte{byte(verdictTaken)}
		}
		d.assign(j, req.Worker)
		rest := j.point[min(max(req.Offset, 0), len(j.point)):]
		return appendValues(goOn, rest[:min((d.link.pieceBytes()-len(goOn))/bytesPerValue, len(rest))])
	case actionForm:
		rest := d.form[min(max(req.Offset, 0), len(d.form)):]
		return append(goOn, rest[:min(d.link.pieceBytes()-len(goOn), len(rest))]...)
	case actionOutputs:
		j.collect(req)
	case actionBeat:
		d.assign(j, req.Worker)
	case actionRelease:
		if j.holder == req.Worker {
			d.assign(j, "")
		}
	case actionAnswer:
		if req.Answer != nil {
			req.Answer.outputs = j.collect(req)
			// Closing the job here is what makes a second answer count for nothing.
			delete(d.open, j.id)
			if d.assign(j, ""); req.Answer.Kind == answerValue {
				j.crew.Record(req.Worker, req.Answer.Elapsed, req.Answer.Startup)
			}
			j.answered <- req
		}
	}
	return goOn
}
