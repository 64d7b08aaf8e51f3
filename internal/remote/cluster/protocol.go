// Package cluster spreads evaluations over machines through a NATS JetStream work queue.
//
// A Run puts a small ticket in the queue for each point. The worker that draws the ticket talks
// to the run directly: it claims the job and gets the point, in as many pieces as the server's
// message limit needs, reports that it is still at work, and answers. So the run alone decides
// what is still wanted. Tickets may be lost, duplicated or left by a dead run without harm.
//
// Subjects, for a queue Q:
//
//	bfml.Q.jobs.PROGRAM.RUN   tickets, kept in the stream BFML_Q
//	bfml.Q.run.RUN            requests from workers to a run
//	bfml.Q.ended.RUN          the run is over
//	bfml.Q.who                a roll call of workers
//
// Version 2 adds a run's [program.Form], which a worker fetches as it does a point, and answers of
// many numbers. Only runs with a form use it. They put "-2" after PROGRAM, so that a worker of
// version 1 never draws their tickets and goes on serving other runs. Version 3 does the same for forms
// with choices, or with braces in a name.
//
// No message holds a command. A program is named by a hash of its command line.
package cluster

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
)

const (
	// DefaultQueue is the queue of runs and workers that name none.
	DefaultQueue = "default"
	// DefaultLease is how long a silent worker keeps a job.
	DefaultLease = 10 * time.Second
	// MinLease leaves time for a heartbeat to cross a network.
	MinLease = 200 * time.Millisecond
	// MaxDim bounds the memory that a ticket can make a worker allocate.
	MaxDim = 10_000_000

	plainVersion, formVersion, choicesVersion = 1, 2, 3
	// maxFormBytes leaves room for the largest template in base64, and its variables' names.
	maxFormBytes = 64 << 20

	beatsPerLease  = 5
	requestTimeout = 2 * time.Second
	retryPause     = 200 * time.Millisecond
)

// Lower case only, because the server makes a folder of a stream's name.
var validName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,63}$`)

// ProgramID names a program in the queue without showing its command, which may hold secrets.
type ProgramID string

// Identify returns the id of a command, or "" for an empty one.
func Identify(command string) ProgramID {
	command = strings.TrimSpace(command)
	if command == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(command))
	return ProgramID(hex.EncodeToString(sum[:8]))
}

// inVersion names the program's tickets of one version.
func (id ProgramID) inVersion(version int) ProgramID {
	if version == plainVersion {
		return id
	}
	return ProgramID(fmt.Sprintf("%s-%d", id, version))
}

// CheckQueue reports whether name can name a queue.
func CheckQueue(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%q is no queue name: use up to 64 lower-case letters, digits, - and _", name)
	}
	return nil
}

type queue string

func (q queue) stream() string { return "BFML_" + string(q) }

func (q queue) subject(tokens ...string) string {
	return "bfml." + string(q) + "." + strings.Join(tokens, ".")
}

func (q queue) tickets(id ProgramID, run string) string { return q.subject("jobs", string(id), run) }
func (q queue) desk(run string) string                  { return q.subject("run", run) }
func (q queue) farewell(run string) string              { return q.subject("ended", run) }
func (q queue) rollCall() string                        { return q.subject("who") }

type ticket struct {
	Version int           `json:"version"`
	Run     string        `json:"run"`
	Job     uint64        `json:"job"`
	Dim     int           `json:"dim"`
	Lease   time.Duration `json:"lease_ns"`
	Timeout time.Duration `json:"timeout_ns,omitempty"`
	// FormBytes is the length of the run's form in JSON, or zero without one.
	FormBytes int `json:"form_bytes,omitempty"`
}

func (t ticket) valid() bool {
	return validName.MatchString(t.Run) && t.Dim > 0 && t.Dim <= MaxDim && t.Lease >= MinLease &&
		t.FormBytes >= 0 && t.FormBytes <= maxFormBytes
}

type action string

const (
	actionClaim   action = "claim"   // take the job, and get the point from Offset on
	actionBeat    action = "beat"    // still at work
	actionRelease action = "release" // leaving; give the job to another
	actionForm    action = "form"    // get the run's form from Offset on
	actionOutputs action = "outputs" // a piece of an answer that is to follow
	actionAnswer  action = "answer"
)

// request goes from a worker to a run.
type request struct {
	Action action  `json:"action"`
	Job    uint64  `json:"job"`
	Worker string  `json:"worker"`
	Offset int     `json:"offset,omitempty"`
	Answer *answer `json:"answer,omitempty"`
	// Outputs are an answer's numbers from Offset on. Parcel keeps the pieces of rival answers apart.
	Outputs []byte `json:"outputs,omitempty"`
	Parcel  string `json:"parcel,omitempty"`
}

type answerKind string

const (
	answerValue  answerKind = "value"
	answerFailed answerKind = "failed" // this evaluation failed
	answerUnfit  answerKind = "unfit"  // the worker cannot run the program, and leaves
	answerFatal  answerKind = "fatal"  // the program's values cannot be trusted
)

type answer struct {
	Kind    answerKind    `json:"kind"`
	Bits    uint64        `json:"bits,omitempty"`
	Elapsed time.Duration `json:"elapsed_ns,omitempty"`
	Startup bool          `json:"startup,omitempty"`
	Reason  string        `json:"reason,omitempty"`
	Stderr  string        `json:"stderr,omitempty"`

	outputs []float64 // they travel in the requests
}

// verdict is the first byte of a run's reply. A piece of the point or the form may follow it.
type verdict byte

const (
	verdictGoOn     verdict = 'y'
	verdictUnwanted verdict = 'n'
	verdictTaken    verdict = 't' // another worker holds the job and is alive
)

// offer is a worker's reply to the roll call.
type offer struct {
	Version int       `json:"version"`
	Worker  string    `json:"worker"`
	HF      ProgramID `json:"hf,omitempty"`
	LF      ProgramID `json:"lf,omitempty"`
	// Newest is the highest version that the worker knows, where that is above Version.
	Newest int `json:"newest,omitempty"`
}

func (o offer) serves(id ProgramID) bool { return o.HF == id || o.LF == id }
func (o offer) knows(version int) bool   { return version <= max(o.Version, o.Newest) }

const bytesPerValue = 8

func appendValues(data []byte, values []float64) []byte {
	for _, value := range values {
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(value))
	}
	return data
}

func appendDecoded(values []float64, data []byte) []float64 {
	for ; len(data) >= bytesPerValue; data = data[bytesPerValue:] {
		values = append(values, math.Float64frombits(binary.LittleEndian.Uint64(data)))
	}
	return values
}
