package program

import (
	"context"
	"fmt"
	"math"
	"time"
)

// Outcome is one successful evaluation.
type Outcome struct {
	// Value is the first of the outputs.
	Value float64
	// Outputs holds every number of the answer. A source may leave it nil where there is only Value.
	Outputs []float64
	// Elapsed is the time the program took, without any wait for a free worker.
	Elapsed time.Duration
	// Startup is set where Elapsed includes starting a persistent process.
	Startup bool
}

// Numbers returns the outputs, or else the value.
func (o Outcome) Numbers() []float64 {
	if len(o.Outputs) == 0 {
		return []float64{o.Value}
	}
	return o.Outputs
}

// Function is a program that maps a point to numbers.
type Function struct {
	*Pool[[]float64]
	form Form
}

// NewFunction prepares the program, and starts nothing yet. Call Close when done.
func NewFunction(config Config) Function {
	return Function{Pool: NewPool(config, ParseNumbers)}
}

// With returns the same processes, spoken to in a form that has passed its Check.
func (f Function) With(form Form) Function { return Function{f.Pool, form} }

// Value evaluates one point. Errors are those of Ask; a number that is not finite is a *Failure.
func (f Function) Value(ctx context.Context, point []float64) (Outcome, error) {
	return f.ValueWithin(ctx, point, 0)
}

// ValueWithin is Value with a second time-out. The shorter one applies; zero is none.
func (f Function) ValueWithin(ctx context.Context, point []float64, timeout time.Duration) (Outcome, error) {
	if own := f.config.Timeout; own > 0 && (timeout <= 0 || own < timeout) {
		timeout = own
	}
	r, err := f.ask(ctx, question[[]float64]{
		line: f.form.Line(point), file: f.form.fill(point), newReader: f.form.newReader, amongLogs: len(f.form.Outputs) > 0,
	}, timeout)
	if err != nil {
		return Outcome{}, err
	}
	for i, value := range r.answer {
		if math.IsNaN(value) || math.IsInf(value, 0) {
			return Outcome{}, &Failure{Reason: fmt.Sprintf("answered %v%s", value, f.place(i, len(r.answer))), Stderr: r.stderr}
		}
	}
	return Outcome{Value: r.answer[0], Outputs: r.answer, Elapsed: r.elapsed, Startup: r.startup}, nil
}

// place says which of several outputs is meant.
func (f Function) place(i, count int) string {
	switch count {
	case 1:
		return ""
	case len(f.form.Outputs):
		return " for " + f.form.Outputs[i]
	}
	return fmt.Sprintf(" as number %d of %d", i+1, count)
}
