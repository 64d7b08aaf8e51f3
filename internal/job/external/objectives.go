package external

import (
	"context"
	"fmt"
	"time"

	"github.com/bfml/bfml/internal/remote/cluster"
	"github.com/bfml/bfml/internal/remote/program"
)

// The methods step around a failing LF for ever, so one that has never worked is stopped here.
const lfFailuresBeforeGivingUp = 40

// Setup says which programs are the objectives, and where they run.
type Setup struct {
	// HF and LF are shell commands. With a Server they only choose among the workers, and may be empty.
	HF, LF string
	// NeedLF makes a run that takes its commands from the workers wait for one that has an LF.
	NeedLF     bool
	Persistent bool
	Workers    int
	Timeout    time.Duration
	Retries    int
	// Server has an empty URL where the programs run on this machine.
	Server cluster.Server
	Lease  time.Duration
	Notify func(message string)
}

// Objectives are a user's programs, ready to evaluate.
type Objectives struct {
	// LF is nil if there is none.
	HF, LF *program.Objective

	programs cluster.Programs
	setup    Setup
	closers  []func()
}

// Open prepares the objectives, and connects to the server if there is one. Call Close when done.
func (s Setup) Open(ctx context.Context) (_ *Objectives, err error) {
	o := &Objectives{setup: s, programs: cluster.Programs{HF: cluster.Identify(s.HF), LF: cluster.Identify(s.LF)}}
	var hf, lf program.Source
	if s.Server.URL == "" {
		hf, lf = o.local(s.HF), o.local(s.LF)
	} else if hf, lf, err = o.remote(ctx); err != nil {
		o.Close()
		return nil, err
	}
	o.HF = &program.Objective{Name: "HF", Source: hf, Retries: s.Retries, Notify: s.Notify}
	if o.programs.LF != "" {
		o.LF = &program.Objective{Name: "LF", Source: lf, Retries: s.Retries, Notify: s.Notify, GiveUpAfter: lfFailuresBeforeGivingUp}
	}
	return o, nil
}

func (o *Objectives) local(command string) program.Source {
	s := o.setup
	function := program.NewFunction(program.Config{Command: command, Persistent: s.Persistent, Workers: s.Workers, Timeout: s.Timeout, Notify: s.Notify})
	o.closers = append(o.closers, function.Close)
	return function
}

func (o *Objectives) remote(ctx context.Context) (hf, lf program.Source, err error) {
	s := o.setup
	s.Server.Notify = s.Notify
	run, err := cluster.Open(ctx, s.Server, cluster.Terms{Lease: s.Lease, Timeout: s.Timeout})
	if err != nil {
		return nil, nil, err
	}
	o.closers = append(o.closers, run.Close)
	if o.programs.HF == "" || o.programs.LF == "" && s.NeedLF {
		if o.programs, err = run.Discover(ctx, o.programs, s.NeedLF); err != nil {
			return nil, nil, err
		}
	}
	if hf, err = run.Function(ctx, o.programs.HF); err == nil && o.programs.LF != "" {
		lf, err = run.Function(ctx, o.programs.LF)
	}
	return hf, lf, err
}

// Close ends the programs, or withdraws the jobs from the workers.
func (o *Objectives) Close() {
	for _, closer := range o.closers {
		closer()
	}
}

// report tells the user what the result will not: the retries, and the failure behind an error.
func (o *Objectives) report(runFailed bool) {
	for _, objective := range []*program.Objective{o.HF, o.LF} {
		if objective == nil {
			continue
		}
		if runFailed {
			objective.ShowLastFailure()
		}
		if retried := objective.TakeRetried(); retried > 0 {
			o.setup.Notify(fmt.Sprintf("%s evaluations were tried again %d times; those tries are not in the cost", objective.Name, retried))
		}
	}
}
