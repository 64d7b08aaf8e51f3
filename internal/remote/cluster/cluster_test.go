//go:build unix

package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/testkit/natstest"
)

func startServer(t *testing.T, changes ...func(*server.Options)) Server {
	t.Helper()
	t.Parallel()
	return Server{URL: natstest.Start(t, changes...).URL()}
}

func ticketsStored(t *testing.T, run *Run) uint64 {
	t.Helper()
	stream, err := run.link.js.Stream(t.Context(), run.link.queue.stream())
	check(t, err)
	return stream.CachedInfo().State.Msgs
}

func TestWorkersJoinLateAndShareABatch(t *testing.T) {
	at, g := startServer(t), newGatedProgram(t)
	run := openRun(t, at, Terms{})
	await := startBatch(t, functionOf(t, run, g.command()), 1, 2, 3, 4, 5)
	eventually(t, "the tickets", func() bool { return ticketsStored(t, run) == 5 })
	startWorker(t, at, Worker{HF: g.command(), Slots: 2})
	startWorker(t, at, Worker{HF: g.command()})
	g.awaitStarts(t, 3)
	g.open(t)
	expectValues(t, await(), 1, 2, 3, 4, 5)
	g.expectStarts(t, "1", "2", "3", "4", "5")
	eventually(t, "an empty queue", func() bool { return ticketsStored(t, run) == 0 })
}

func TestPointLargerThanTheMessageLimitKeepsEveryBit(t *testing.T) {
	at := startServer(t, func(o *server.Options) { o.MaxPayload = 2048 })
	seen := filepath.Join(t.TempDir(), "seen")
	command := "cat >" + seen + "; echo 0.1"
	startWorker(t, at, Worker{HF: command})
	point, rng := make([]float64, 5000), rand.New(rand.NewPCG(1, 2))
	for i := range point {
		point[i] = rng.NormFloat64()
	}
	outcome, err := functionOf(t, openRun(t, at, Terms{}), command).Value(t.Context(), point)
	check(t, err)
	line, err := os.ReadFile(seen)
	check(t, err)
	if got, _ := program.ParseNumbers(string(line)); outcome.Value != 0.1 || !slices.Equal(got, point) {
		t.Fatalf("value %v; the program saw %d numbers, the same: %v", outcome.Value, len(got), slices.Equal(got, point))
	}
}

func TestFailuresAndTimeOutsComeBackWithTheirOutput(t *testing.T) {
	at := startServer(t, func(o *server.Options) { o.MaxPayload = 2048 })
	const command = `read x; [ $x = 2 ] && sleep 60; yes '<<<<<<<<' | head -c 9000 | tr -d '\n' >&2; echo mesh tangled >&2; exit 3`
	startWorker(t, at, Worker{HF: command})
	for x, c := range map[float64]struct {
		timeout time.Duration
		want    string
	}{1: {0, "mesh tangled"}, 2: {50 * time.Millisecond, "timed out after 50ms"}} {
		_, err := functionOf(t, openRun(t, at, Terms{Timeout: c.timeout}), command).Value(t.Context(), []float64{x})
		if _, failed := errors.AsType[*program.Failure](err); !failed || !strings.Contains(err.Error(), c.want) {
			t.Errorf("error = %v; want a failure with %q", err, c.want)
		}
	}
}

func TestLongJobKeepsItsLease(t *testing.T) {
	at, g := startServer(t), newGatedProgram(t)
	const lease = time.Second
	startWorker(t, at, Worker{HF: g.command()})
	startWorker(t, at, Worker{HF: g.command()})
	await := startBatch(t, functionOf(t, openRun(t, at, Terms{Lease: lease}), g.command()), 7)
	g.awaitStarts(t, 1)
	time.Sleep(5 * lease / 2)
	g.open(t)
	expectValues(t, await(), 7)
	g.expectStarts(t, "7")
}

func TestJobOfASilentWorkerGoesToAnotherAndCountsOnce(t *testing.T) {
	at, g := startServer(t), newGatedProgram(t)
	wire := newCable(t, at.URL)
	stopFirst := startWorker(t, Server{URL: wire.url()}, Worker{HF: g.command()})
	function := functionOf(t, openRun(t, at, Terms{Lease: testLease}), g.command())
	await := startBatch(t, function, 1)
	g.awaitStarts(t, 1)
	wire.setBroken(true)
	stopSecond := startWorker(t, at, Worker{HF: g.command()})
	g.awaitStarts(t, 2)
	g.open(t)
	expectValues(t, await(), 1)
	eventually(t, "both evaluations", func() bool { return len(g.words("finished")) == 2 })

	// The first worker comes back with its stale answer while another job is open.
	_, _ = stopSecond()
	await = startBatch(t, function, 2)
	wire.setBroken(false)
	expectValues(t, await(), 2)
	if served, _ := stopFirst(); served.Evaluations != 2 {
		t.Errorf("the first worker served %+v", served)
	}
}

func TestEachRunKeepsItsOwnLease(t *testing.T) {
	at, g := startServer(t), newGatedProgram(t)
	wire := newCable(t, at.URL)
	startWorker(t, Server{URL: wire.url()}, Worker{HF: g.command(), Slots: 2})
	// A lease of a minute would outlast the test, if it applied to the first run.
	hasty := startBatch(t, functionOf(t, openRun(t, at, Terms{Lease: time.Second}), g.command()), 1)
	patient := startBatch(t, functionOf(t, openRun(t, at, Terms{Lease: time.Minute}), g.command()), 2)
	g.awaitStarts(t, 2)
	wire.setBroken(true)
	startWorker(t, at, Worker{HF: g.command(), Slots: 2})
	g.awaitStarts(t, 3)
	g.open(t)
	expectValues(t, hasty(), 1)
	wire.setBroken(false)
	expectValues(t, patient(), 2)
	g.expectStarts(t, "1", "1", "2")
}

func TestSecondAnswerIsRefused(t *testing.T) {
	d := newDesk(&link{}, testLease, nil)
	j := d.add("p", []float64{1})
	answerWith := func(value float64) verdict {
		return verdict(d.reply(request{Action: actionAnswer, Job: j.id, Answer: &answer{Kind: answerValue, Bits: math.Float64bits(value)}})[0])
	}
	if first, second := answerWith(3), answerWith(4); first != verdictGoOn || second != verdictUnwanted {
		t.Errorf("verdicts = %c, %c", first, second)
	}
	if got := math.Float64frombits((<-j.answered).Answer.Bits); got != 3 || len(j.answered) != 0 {
		t.Errorf("kept %v", got)
	}
}

func TestStoppedWorkerHandsItsJobBackAtOnce(t *testing.T) {
	at, g := startServer(t), newGatedProgram(t)
	stop := startWorker(t, at, Worker{HF: g.command()})
	await := startBatch(t, functionOf(t, openRun(t, at, Terms{Lease: time.Hour}), g.command()), 1)
	g.awaitStarts(t, 1)
	if served, err := stop(); !errors.Is(err, context.Canceled) || served != (Served{}) {
		t.Errorf("Serve = %+v, %v", served, err)
	}
	g.open(t)
	startWorker(t, at, Worker{HF: g.command()})
	expectValues(t, await(), 1)
}

func TestServerRestartLosesNoWork(t *testing.T) {
	t.Parallel()
	for _, loseStorage := range []bool{false, true} {
		t.Run(fmt.Sprint("storage lost: ", loseStorage), func(t *testing.T) {
			t.Parallel()
			broker, g := natstest.Start(t), newGatedProgram(t)
			at := Server{URL: broker.URL()}
			startWorker(t, at, Worker{HF: g.command(), Slots: 2})
			await := startBatch(t, functionOf(t, openRun(t, at, Terms{Lease: 2 * time.Second}), g.command()), 1, 2, 3, 4)
			g.awaitStarts(t, 2)
			broker.Stop()
			g.open(t)
			eventually(t, "answers with nowhere to go", func() bool { return len(g.words("finished")) == 2 })
			if loseStorage {
				broker.LoseStorage()
			}
			broker.Resume()
			expectValues(t, await(), 1, 2, 3, 4)
			g.expectStarts(t, "1", "2", "3", "4")
		})
	}
}

func TestRunThatWasOutOfReachQueuesItsJobsAgain(t *testing.T) {
	at := startServer(t)
	wire, observer := newCable(t, at.URL), openRun(t, at, Terms{})
	await := startBatch(t, functionOf(t, openRun(t, Server{URL: wire.url()}, Terms{Lease: testLease}), "cat"), 1, 2)
	eventually(t, "the tickets", func() bool { return ticketsStored(t, observer) == 2 })
	wire.setBroken(true)
	startWorker(t, at, Worker{HF: "cat"})
	eventually(t, "the worker to drop them", func() bool { return ticketsStored(t, observer) == 0 })
	wire.setBroken(false)
	expectValues(t, await(), 1, 2)
}

func TestWorkerDropsTheJobsOfARunThatIsGone(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*Run){"closed": (*Run).Close, "killed": func(r *Run) { r.link.conn.Close() }} {
		t.Run(name, func(t *testing.T) {
			at, g := startServer(t), newGatedProgram(t)
			startWorker(t, at, Worker{HF: g.command(), LF: "cat"})
			gone := openRun(t, at, Terms{Lease: testLease})
			startBatch(t, functionOf(t, gone, g.command()), 1, 1, 1)
			g.awaitStarts(t, 1)
			end(gone)
			next := openRun(t, at, Terms{})
			expectValues(t, startBatch(t, functionOf(t, next, "cat"), 5)(), 5)
			eventually(t, "an empty queue", func() bool { return ticketsStored(t, next) == 0 })
			g.expectStarts(t, "1")
		})
	}
}

func TestRunsShareAServer(t *testing.T) {
	at := startServer(t)
	elsewhere := Server{URL: at.URL, Queue: "other"}
	const negate = `read x; echo -$x`
	startWorker(t, at, Worker{HF: "cat", Slots: 2})
	startWorker(t, at, Worker{HF: negate})
	stopElsewhere := startWorker(t, elsewhere, Worker{HF: "cat"})
	first := startBatch(t, functionOf(t, openRun(t, at, Terms{}), "cat"), 1, 2, 3)
	second := startBatch(t, functionOf(t, openRun(t, at, Terms{}), "cat"), 4, 5, 6)
	third := startBatch(t, functionOf(t, openRun(t, at, Terms{}), negate), 1, 2, 3)
	fourth := startBatch(t, functionOf(t, openRun(t, elsewhere, Terms{}), "cat"), 9)
	expectValues(t, slices.Concat(first(), second(), third(), fourth()), 1, 2, 3, 4, 5, 6, -1, -2, -3, 9)
	if served, _ := stopElsewhere(); served.Evaluations != 1 {
		t.Errorf("the other queue's worker served %+v", served)
	}
}

func TestDiscoverTakesTheWorkersCommandsUnlessTheyDiffer(t *testing.T) {
	at := startServer(t)
	run := openRun(t, at, Terms{})
	startWorker(t, at, Worker{HF: "fine"})
	startWorker(t, at, Worker{LF: "coarse"})
	if got, err := run.Discover(t.Context(), Programs{}, true); err != nil || got != (Programs{Identify("fine"), Identify("coarse")}) {
		t.Errorf("Discover = %+v, %v", got, err)
	}
	startWorker(t, at, Worker{HF: "another"})
	eventually(t, "the third worker", func() bool { return len(run.rollCall(t.Context())) == 3 })
	if _, err := run.Discover(t.Context(), Programs{}, false); err == nil || !strings.Contains(err.Error(), "different --hf commands") {
		t.Errorf("error = %v", err)
	}
}

func TestNoCommandTravelsAndAStrangersCommandIsNeverRun(t *testing.T) {
	at := startServer(t)
	marker := filepath.Join(t.TempDir(), "marker")
	notices := make(chan string, 10)
	run := openRun(t, Server{URL: at.URL, Notify: func(message string) { notices <- message }}, Terms{})
	traffic := make(chan *nats.Msg, 10_000)
	_, err := run.link.conn.ChanSubscribe(">", traffic)
	check(t, err)
	startWorker(t, at, Worker{HF: "cat"})
	startBatch(t, functionOf(t, run, "touch "+marker), 1)

	// Messages that are not tickets are dropped, and the worker goes on.
	for _, junk := range []string{"echo >" + marker, `{"version":1,"run":"a.>","job":1,"dim":1,"lease_ns":1000000000}`} {
		_, err := run.link.js.Publish(t.Context(), run.link.queue.tickets(Identify("cat"), "x"), []byte(junk))
		check(t, err)
	}
	expectValues(t, startBatch(t, functionOf(t, run, "cat"), 2)(), 2)
	if notice := <-notices; !strings.Contains(notice, "run other commands") {
		t.Errorf("notice = %q", notice)
	}
	if _, err := os.Stat(marker); err == nil {
		t.Error("the worker ran a command that was not its own")
	}
	if len(traffic) == 0 {
		t.Error("no messages were seen")
	}
	for range len(traffic) {
		if message := <-traffic; strings.Contains(message.Subject+string(message.Data), "touch") {
			t.Errorf("the command travelled in %s: %s", message.Subject, message.Data)
		}
	}
}

func TestWorkerThatCannotRunItsProgramLeaves(t *testing.T) {
	at := startServer(t)
	// The first worker to try finds no program.
	command := `mkdir ` + t.TempDir() + `/tried 2>/dev/null && exec ./no-such-simulator; cat`
	run := openRun(t, at, Terms{})
	startWorker(t, at, Worker{HF: command})
	startWorker(t, at, Worker{HF: command})
	eventually(t, "both workers", func() bool { return len(run.rollCall(t.Context())) == 2 })
	expectValues(t, startBatch(t, functionOf(t, run, command), 1)(), 1)

	stop := startWorker(t, at, Worker{HF: "./no-such-simulator"})
	_, runErr := functionOf(t, run, "./no-such-simulator").Value(t.Context(), []float64{1})
	if _, workerErr := stop(); !errors.Is(workerErr, program.ErrCannotRun) || runErr == nil || !strings.Contains(runErr.Error(), "no-such-simulator") {
		t.Errorf("with no other worker: run %v, worker %v", runErr, workerErr)
	}
}

func TestWorkerWhoseProgramNeverWorksLeaves(t *testing.T) {
	at := startServer(t)
	const command = "echo no licence >&2; exit 1"
	startWorker(t, at, Worker{HF: command})
	function := functionOf(t, openRun(t, at, Terms{}), command)
	for try := range failuresBeforeLeaving + 1 {
		_, err := function.Value(t.Context(), []float64{1})
		if _, failed := errors.AsType[*program.Failure](err); failed != (try < failuresBeforeLeaving) || !strings.Contains(err.Error(), "no licence") {
			t.Fatalf("try %d: %v", try+1, err)
		}
	}
}

func TestIdleWorkerExits(t *testing.T) {
	if _, err := (Worker{HF: "cat", IdleExit: 20 * time.Millisecond}).Serve(t.Context(), startServer(t)); err != nil {
		t.Fatal(err)
	}
}

// Workers and runs of different releases meet on one server.
func TestVersionOneMessages(t *testing.T) {
	expectJSON(t, ticket{plainVersion, "r", 2, 3, 4, 5, 0}, `{"version":1,"run":"r","job":2,"dim":3,"lease_ns":4,"timeout_ns":5}`)
	expectJSON(t, offer{plainVersion, "w", Identify(" cat\n"), "", 0}, `{"version":1,"worker":"w","hf":"77af778b51abd4a3"}`)
	expectJSON(t, request{Action: actionAnswer, Job: 2, Worker: "w", Answer: &answer{Kind: answerValue, Bits: 3, Elapsed: 4}},
		`{"action":"answer","job":2,"worker":"w","answer":{"kind":"value","bits":3,"elapsed_ns":4}}`)
}

func expectJSON[Message ticket | offer | request](t *testing.T, message Message, want string) {
	t.Helper()
	if got, err := json.Marshal(message); err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestClosedDeskGrantsNoClaim(t *testing.T) {
	run := openRun(t, startServer(t), Terms{})
	before := run.desk.add(Identify("cat"), []float64{1})
	run.Close()
	for _, j := range []*job{before, run.desk.add(Identify("cat"), []float64{2})} {
		if got := verdict(run.desk.reply(request{Action: actionClaim, Job: j.id, Worker: "late"})[0]); got != verdictUnwanted {
			t.Errorf("a claim of job %d got the verdict %q", j.id, got)
		}
	}
}
