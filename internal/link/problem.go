package link

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/optim"
)

// A CommandLine runs a built-in problem's command with its flags, and with a method from outside.
type CommandLine func(ctx context.Context, name string, flags []string, method job.OutsideMethod, notice func(string)) (*job.Result, error)

// problemRequest turns the roles round: the caller chooses the points, and a built-in problem answers.
type problemRequest struct {
	Name   string       `json:"name"`
	Flags  []string     `json:"flags"`
	Method optim.Method `json:"method"`
}

type problemResult struct {
	// Document is result.json, and Text what the command prints.
	Document json.RawMessage `json:"document"`
	Text     string          `json:"text"`
	// Incomplete says that the caller left before the last run.
	Incomplete bool `json:"incomplete"`
}

// runStart opens a run, whose starting point has been paid for, as for every method.
type runStart struct {
	X0     numbers `json:"x0"`
	Lower  numbers `json:"lower"`
	Upper  numbers `json:"upper"`
	Cost   float64 `json:"cost"`
	LFCost float64 `json:"lf_cost"`
	Budget float64 `json:"budget"`
	Seed   uint64  `json:"seed"`
	Image  *int    `json:"image"`
}

// stopReturned ends a run whose method asked for no more points.
const stopReturned optim.Stop = "returned"

var errCallerLeft = errors.New("the caller makes no more runs")

func (r *problemRequest) run(ctx context.Context, c *caller, commandLine CommandLine) (*problemResult, error) {
	result, err := commandLine(ctx, r.Name, r.Flags, &callersMethod{caller: c, name: r.Method}, c.notify)
	if result == nil {
		return nil, err
	}
	var text strings.Builder
	var document bytes.Buffer
	result.Print(&text)
	if writeErr := result.Document.WriteJSON(&document); writeErr != nil {
		return nil, errors.Join(err, writeErr)
	}
	found := &problemResult{Document: document.Bytes(), Text: text.String(), Incomplete: errors.Is(err, errCallerLeft)}
	// A folder that could not be saved is a failure all the same.
	if found.Incomplete && err.Error() == errCallerLeft.Error() {
		err = nil
	}
	return found, err
}

// callersMethod evaluates the points that the caller sends.
type callersMethod struct {
	*caller
	name    optim.Method
	image   *int
	hasLeft bool
}

func (m *callersMethod) Info() optim.SolverInfo {
	return optim.SolverInfo{Name: m.name, Revision: 1, UsesLF: true}
}

func (m *callersMethod) BeginRun(image *int) error {
	if m.image = image; m.hasLeft {
		return errCallerLeft
	}
	return nil
}

func (m *callersMethod) Solve(e *optim.Evaluator) optim.Verdict {
	if m.hasLeft { // an attack comes back for each smaller radius
		return optim.Verdict{Stop: stopReturned}
	}
	if err := m.serveRun(e); err != nil {
		m.stop(err)
		return optim.Verdict{Stop: optim.StopCancelled}
	}
	return optim.Verdict{Stop: stopReturned}
}

func (m *callersMethod) serveRun(e *optim.Evaluator) error {
	x0, first := e.Best()
	start := runStart{X0: x0, Cost: e.Cost(), LFCost: e.LFCost(), Budget: e.Settings().Budget, Seed: e.Settings().Seed, Image: m.image}
	start.Lower, start.Upper = e.Bounds()
	payload, err := json.Marshal(start)
	if err != nil {
		return err
	}
	m.send(frame{kind: kindRunStart, payload: payload})
	startIsOwed, coordinates := true, numbers(nil)
	for {
		f, err := m.receive(kindHF, kindLF, kindRunEnd)
		if err != nil || f.kind == kindRunEnd {
			m.hasLeft = f.index == 1
			return err
		}
		coordinates, err = parseNumbersInto(coordinates, f.payload)
		if err != nil || len(coordinates) != f.index*len(x0) {
			return fmt.Errorf("%d bytes are not %d points of %d coordinates", len(f.payload), f.index, len(x0))
		}
		select {
		case m.spare <- f.payload[:0]:
		default:
		}
		points, fidelity, owed := slices.Collect(slices.Chunk([]float64(coordinates), len(x0))), optim.Low, -1
		if f.kind == kindHF {
			fidelity = optim.High
		}
		// The built-in methods read the value at the start without paying again, and so may this one.
		if fidelity == optim.High && startIsOwed {
			owed = slices.IndexFunc(points, func(x []float64) bool { return slices.Equal(x, x0) })
		}
		if owed >= 0 {
			points, startIsOwed = slices.Delete(points, owed, owed+1), false
		}
		values := make([]float64, len(points))
		if len(points) > 0 {
			e.Values(fidelity, points, values)
		}
		if owed >= 0 {
			values = slices.Insert(values, owed, first.Value)
		}
		reply := frame{kind: kindValues, payload: appendNumbers(appendNumbers(nil, e.Cost()), values...)}
		if !e.Running() {
			reply.index = 1
		}
		m.send(reply)
	}
}
