//go:build unix

package cluster

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/bfml/bfml/internal/remote/program"
)

func TestRunsWithDifferentFormsShareAWorker(t *testing.T) {
	at := startServer(t, func(o *server.Options) { o.MaxPayload = 2048 })
	const command = `cat $BFML_INPUT`
	startWorker(t, at, Worker{HF: command})
	long := strings.Repeat("* a comment, and a byte that is not UTF-8: \xb5\n", 500)
	for _, c := range []struct {
		form program.Form
		want []float64
	}{
		{program.Form{Names: []string{"r"}, TemplateName: "deck.cir", Template: []byte(long + "gain = {{r}}\npower = 3\n"), Outputs: []string{"power", "gain"}, Many: true}, []float64{3, 0.25}},
		{program.Form{Names: []string{"c"}, TemplateName: "in.txt", Template: []byte("-{{c}}\n")}, []float64{-0.25}},
		{program.Form{}, []float64{0.25}},
	} {
		function := functionOf(t, openRun(t, at, Terms{Form: c.form}), command)
		for range 2 {
			expectValues(t, must(function.Value(t.Context(), []float64{0.25})).Outputs, c.want...)
		}
	}
}

func TestOutputsLargerThanTheMessageLimitKeepEveryBit(t *testing.T) {
	at := startServer(t, func(o *server.Options) { o.MaxPayload = 2048 })
	startWorker(t, at, Worker{HF: "cat"})
	function, rng := functionOf(t, openRun(t, at, Terms{Form: program.Form{Many: true}}), "cat"), rand.New(rand.NewPCG(1, 2))
	// One message holds 144 numbers.
	for _, count := range []int{1, 144, 145, 288, 5000} {
		point := make([]float64, count)
		for i := range point {
			point[i] = rng.NormFloat64()
		}
		if got := must(function.Value(t.Context(), point)).Outputs; !slices.Equal(got, point) {
			t.Errorf("sent %d numbers, and got %d that differ", count, len(got))
		}
	}
}

func TestPiecesOfRivalAnswersDoNotMix(t *testing.T) {
	d := newDesk(&link{}, testLease, nil)
	j := d.add("p", []float64{1})
	for _, req := range []request{
		{Action: actionOutputs, Parcel: "a", Outputs: appendValues(nil, []float64{1})},
		{Action: actionOutputs, Parcel: "a", Outputs: appendValues(nil, []float64{1})},
		{Action: actionOutputs, Parcel: "b", Outputs: appendValues(nil, []float64{7})},
		{Action: actionAnswer, Parcel: "a", Offset: 1, Outputs: appendValues(nil, []float64{2}), Answer: &answer{Kind: answerValue}},
	} {
		req.Job = j.id
		d.reply(req)
	}
	expectValues(t, (<-j.answered).Answer.outputs, 1, 2)
}

func TestWorkerRefusesAFormThatFailsItsCheck(t *testing.T) {
	at := startServer(t)
	startWorker(t, at, Worker{HF: "cat"})
	form := program.Form{Names: []string{"x"}, TemplateName: "deck", Template: []byte("{{y}}")}
	_, err := functionOf(t, openRun(t, at, Terms{Form: form}), "cat").Value(t.Context(), []float64{1})
	if _, failed := errors.AsType[*program.Failure](err); !failed || !strings.Contains(err.Error(), "{{y}}") {
		t.Errorf("error = %v", err)
	}
}

func TestWorkerOfVersionOneGetsNoJobWithAFormAndIsReported(t *testing.T) {
	at := startServer(t)
	var board noticeboard
	run := openRun(t, Server{URL: at.URL, Notify: board.add}, Terms{Form: program.Form{Many: true}})
	must(run.link.conn.Subscribe("bfml.default.who", func(call *nats.Msg) {
		_ = call.Respond([]byte(`{"version":1,"worker":"w","hf":"77af778b51abd4a3"}`))
	}))
	old := must(run.link.js.CreateConsumer(t.Context(), "BFML_default", run.link.consumerConfig("77af778b51abd4a3")))
	await := startBatch(t, functionOf(t, run, "cat"), 4)
	board.await(t, "too old")
	if waiting := must(old.Info(t.Context())).NumPending; waiting != 0 {
		t.Errorf("%d tickets wait for the old worker", waiting)
	}
	startWorker(t, at, Worker{HF: "cat"})
	expectValues(t, await(), 4)
}

func TestVersionTwoMessages(t *testing.T) {
	expectJSON(t, ticket{formVersion, "r", 2, 3, 4, 0, 6}, `{"version":2,"run":"r","job":2,"dim":3,"lease_ns":4,"form_bytes":6}`)
	expectJSON(t, offer{plainVersion, "w", "h", "", formVersion}, `{"version":1,"worker":"w","hf":"h","newest":2}`)
	expectJSON(t, request{Action: actionOutputs, Job: 2, Worker: "w", Offset: 3, Outputs: appendValues(nil, []float64{1}), Parcel: "p"},
		`{"action":"outputs","job":2,"worker":"w","offset":3,"outputs":"AAAAAAAA8D8=","parcel":"p"}`)
}
