package link

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
)

func requestFrame(text string) []byte {
	return frame{kind: kindRequest, payload: []byte(text)}.appendTo(nil)
}

func answerFrame(index int, values ...float64) []byte {
	return frame{kind: kindAnswer, index: index, payload: appendNumbers(nil, values...)}.appendTo(nil)
}

// oneVariable starts at 1.
const oneVariable = `{"minimize":{"x0":"AAAAAAAA8D8="},"settings":{"budget":3,"method":"gd"}}`

// serve reads the ending as an interrupted caller does, from the end.
func serve(t *testing.T, in io.Reader) (end ending) {
	t.Helper()
	var out bytes.Buffer
	if err := Serve(t.Context(), "1", in, &out, nil); err != nil {
		t.Fatal(err)
	}
	rest, trailer := out.Bytes()[:out.Len()-8], out.Bytes()[out.Len()-8:]
	if err := json.Unmarshal(rest[len(rest)-int(binary.LittleEndian.Uint64(trailer)):], &end); err != nil {
		t.Fatal(err)
	}
	return end
}

// leftOpen is an input whose writer stays for as long as the test.
func leftOpen(t *testing.T, frames ...[]byte) io.Reader {
	silence, writer := io.Pipe()
	t.Cleanup(func() { _ = writer.Close() })
	return io.MultiReader(bytes.NewReader(slices.Concat(frames...)), silence)
}

func TestJobRunsToItsBudget(t *testing.T) {
	end := serve(t, leftOpen(t, requestFrame(oneVariable), answerFrame(0, 5), answerFrame(0, 4), answerFrame(0, math.NaN())))
	if r := end.Minimize; end.Error != "" || r.Value[0] != 4 || r.HFEvals != 3 || r.FailedEvals != 1 {
		t.Errorf("ending = %+v with %+v", end, r)
	}
}

func TestAnswersSentBeforeAStopAreKept(t *testing.T) {
	in, writer := io.Pipe()
	ctx, c := listen(t.Context(), in, io.Discard)
	go func() {
		_, _ = writer.Write(slices.Concat(answerFrame(2, 7), answerFrame(0, 5), answerFrame(1, 6)[:11]))
	}()
	got := make([]float64, 3)
	err := c.ask(ctx, nil, 3, func(i int, values []float64) error {
		_ = writer.Close()
		<-ctx.Done()
		got[i] = values[0]
		return nil
	})
	if !errors.Is(err, context.Canceled) || !slices.Equal(got, []float64{5, 0, 7}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for cause, frames := range map[string][][]byte{
		"not from the Python package": {[]byte("0.5 0.25 1\n")},
		"above the limit":             {[]byte("R\x00\x00\x00\x00\xff\xff\xff\xff")},
		"in place of":                 {answerFrame(0, 1)},
		"one job":                     {requestFrame(`{}`)},
		`unknown field "later"`:       {requestFrame(`{"later":1}`)},
		"seed must be":                {requestFrame(`{"minimize":{},"settings":{"seed":-1}}`)},
		`no option "x0"`:              {requestFrame(`{"minimize":{},"settings":{"x0":"file"}}`)},
		`no option "batch"`:           {requestFrame(`{"attack":{},"settings":{"batch":2}}`)},
		"not awaited":                 {requestFrame(oneVariable), answerFrame(1, 5)},
		"no whole count":              {requestFrame(oneVariable), frame{kind: kindAnswer, payload: []byte{1}}.appendTo(nil)},
	} {
		if end := serve(t, leftOpen(t, frames...)); !strings.Contains(end.Error, cause) || end.Stopped {
			t.Errorf("ending = %+v; want an error with %q", end, cause)
		}
	}
}

// FuzzInput parses frames and requests, and makes of each job all that precedes its run.
func FuzzInput(f *testing.F) {
	f.Add(slices.Concat(requestFrame(oneVariable), answerFrame(3, 1, math.Inf(-1))))
	f.Add(requestFrame(`{"minimize":{"x0":"AAAAAAAA8D8=","lf":true,"lf_cost":1,"linear":["AAAAAAAA8D8="],"variables":[{"log":true}]}}`))
	f.Add([]byte(`{"attack":{"shape":[1,1,2],"pixels":"AAAAAAAA8D8=","labels":[1],"model":{"own":true,"classes":2}}}`))
	f.Add([]byte("A\x00\x00\x00\x00\xff\xff\xff\x3f"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var again []byte
		for in := bytes.NewReader(data); ; {
			read, err := readFrame(in, nil)
			if err != nil {
				break
			}
			if again = read.appendTo(again); !bytes.HasPrefix(data, again) {
				t.Fatalf("the frame %+v is not what was sent", read)
			}
			if values, err := parseNumbers(read.payload); err == nil && !bytes.Equal(appendNumbers(nil, values...), read.payload) {
				t.Fatalf("%x was read as %v", read.payload, values)
			}
			prepare(read.payload)
		}
		// A change of length spoils a frame, so requests are also tried bare.
		prepare(data)
	})
}

func prepare(payload []byte) {
	r, err := parseRequest(payload)
	if err != nil {
		return
	}
	if r.Attack != nil {
		_, _ = r.Attack.config(nil)
	} else if problem, _, err := r.Minimize.problem(&objectives{}, r.Settings); err == nil {
		_ = problem.Validate()
	}
}
