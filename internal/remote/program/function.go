package program

import (
	"context"
	"fmt"
	"math"
	"time"
)

// Outcome is one successful evaluation.
type Outcome struct {
	Value float64
	// Elapsed is the time the program took, without any wait for a free worker.
	Elapsed time.Duration
	// Startup is set where Elapsed includes starting a persistent process.
	Startup bool
}

// Function is a program that maps a point to one value.
type Function struct {
	*Pool[float64]
}

// NewFunction prepares the program, and starts nothing yet. Call Close when done.
func NewFunction(config Config) Function {
	return Function{NewPool(config, ParseNumber)}
}

// Value evaluates one point. Errors are those of Ask; a value that is not finite is a *Failure.
func (f Function) Value(ctx context.Context, point []float64) (Outcome, error) {
	return f.ValueWithin(ctx, point, 0)
}

// ValueWithin is Value with a second time-out. The shorter one applies; zero is none.
func (f Function) ValueWithin(ctx context.Context, point []float64, timeout time.Duration) (Outcome, error) {
	if own := f.config.Timeout; own > 0 && (timeout <= 0 || own < timeout) {
		timeout = own
	}
	r, err := f.ask(ctx, FormatLine(point), timeout)
	if err != nil {
		return Outcome{}, err
	}
	if math.IsNaN(r.answer) || math.IsInf(r.answer, 0) {
		return Outcome{}, &Failure{Reason: fmt.Sprintf("answered %v", r.answer), Stderr: r.stderr}
	}
	return Outcome{Value: r.answer, Elapsed: r.elapsed, Startup: r.startup}, nil
}
