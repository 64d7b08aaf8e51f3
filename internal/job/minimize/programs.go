package minimize

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/remote/cluster"
	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/optim"
)

// The methods step around a failing LF for ever, so one that has never worked is stopped here.
const lfFailuresBeforeGivingUp = 40

// seedName is the placeholder of a seeded point's last number.
const seedName = "seed"

// Programs says which programs are the objectives, and where they run.
type Programs struct {
	// HF and LF are shell commands. With a Server they only choose among the workers, and may be empty.
	HF, LF string
	// Template is the path of a file that each evaluation gets a copy of, with its point filled in.
	Template   string
	Persistent bool
	Workers    int
	Timeout    time.Duration
	Retries    int
	// Server has an empty URL where the programs run on this machine.
	Server cluster.Server
	Lease  time.Duration
}

// Run is [Run] with the programs as the problem's objectives.
func (p Programs) Run(ctx context.Context, options job.Options, problem Problem) (*job.Result, error) {
	form, err := p.form(&problem, options.Notify)
	if err != nil {
		return nil, err
	}
	remote := p.Server.URL != ""
	runner, err := open(options, &problem, remote || p.LF != "")
	if err != nil {
		return nil, err
	}
	defer runner.Close()
	if remote && (p.Persistent || p.Workers > 1) {
		options.Notify("--workers and --persistent have no effect here with --nats: give them to bfml worker")
	}

	sources := &sources{Programs: p, form: form, notify: options.Notify, ids: cluster.Programs{HF: cluster.Identify(p.HF), LF: cluster.Identify(p.LF)}}
	defer sources.close()
	needsLF := func(s optim.Settings) bool { return s.Method.Info().NeedsLF }
	hf, lf, err := sources.open(ctx, problem.LFCost > 0 || !options.All && slices.ContainsFunc(runner.Methods, needsLF))
	if err != nil {
		return nil, err
	}
	objective := func(name string, source program.Source) *program.Objective {
		o := &program.Objective{Name: name, Source: source, Retries: p.Retries, Notify: options.Notify, RepeatsOverdue: runner.Methods[0].Batch > 1}
		sources.closers = slices.Insert(sources.closers, 0, o.Close)
		return o
	}
	fillsBatches := func(s optim.Settings) bool { return !slices.Contains(optim.PaperMethods(), s.Method) }
	expensive := objective("HF", hf)
	problem.HF, expensive.AdvisesBatch = expensive, runner.Methods[0].Batch <= 1 && slices.ContainsFunc(runner.Methods, fillsBatches)
	if sources.ids.LF == "" {
		runner.Methods = slices.DeleteFunc(runner.Methods, needsLF)
	} else {
		cheap := objective("LF", lf)
		problem.LF, cheap.GiveUpAfter = cheap, lfFailuresBeforeGivingUp
	}
	if p.LF != "" && !slices.ContainsFunc(runner.Methods, usesLF) {
		users := slices.DeleteFunc(optim.Methods(), func(m optim.Method) bool { return !m.Info().UsesLF })
		options.Notify("--lf is not used: only " + job.JoinMethods(users) + " use it")
	}
	if problem.Identity = fmt.Sprintf("HF %s, LF %s", sources.ids.HF, sources.ids.LF); p.Template != "" {
		problem.Identity += fmt.Sprintf(", template %x", xxhash.Sum64(fmt.Append(slices.Clip(form.Template), form.Names)))
	}
	return (&session{Problem: problem, runner: runner, options: options}).run(ctx)
}

// form says how the programs are spoken to.
func (p Programs) form(problem *Problem, notify func(string)) (program.Form, error) {
	o := problem.Outputs
	form, constraints := program.Form{Outputs: problem.OutputNames, Choices: problem.Choices}, o.Constraints+o.Equalities
	form.Many = o.Combine != "" || o.Observed != nil || constraints > 0
	switch named := len(form.Outputs); {
	case o.Observed != nil:
		form.Count = len(o.Observed) + constraints
	case o.Combine == "" && named > 1+constraints:
		return form, job.Usagef("--output names %d values where %d is expected: say what they are with --combine, --observed, --constraints or --equalities", named, 1+constraints)
	case o.Combine == "" && form.Many:
		form.Count = 1 + constraints
	}
	if p.Template != "" {
		var err error
		if form.Template, err = readTemplate(p.Template); err != nil {
			return form, fmt.Errorf("--template: %w", err)
		}
		form.Names, form.TemplateName = problem.names(), filepath.Base(p.Template)
		if problem.Seeded && slices.Contains(form.Names, seedName) {
			return form, job.Usagef("with --seeded, {{seed}} is the seed: rename the variable of that name")
		} else if problem.Seeded {
			form.Names = append(form.Names, seedName)
		}
	}
	if err := form.Check(max(len(problem.X0), len(form.Names))); err != nil {
		return form, job.UsageError{Err: err}
	}
	if unused := form.Unused(); len(unused) > 0 {
		notify("the template has no placeholder for " + program.Abridge(unused))
	}
	return form, nil
}

// readTemplate reads one byte past the limit, for the form's check to refuse.
func readTemplate(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, program.MaxTemplateBytes+1))
}

// sources are the programs, on this machine or on workers.
type sources struct {
	Programs
	form    program.Form
	notify  func(string)
	ids     cluster.Programs
	closers []func()
}

// open starts nothing, but connects to the server if there is one. With needLF it waits for a worker that has an LF.
func (s *sources) open(ctx context.Context, needLF bool) (hf, lf program.Source, err error) {
	if s.Server.URL == "" {
		return s.local(s.HF), s.local(s.LF), nil
	}
	s.Server.Notify = s.notify
	run, err := cluster.Open(ctx, s.Server, cluster.Terms{Lease: s.Lease, Timeout: s.Timeout, Form: s.form})
	if err != nil {
		return nil, nil, err
	}
	s.closers = append(s.closers, run.Close)
	if s.ids.HF == "" || s.ids.LF == "" && needLF {
		if s.ids, err = run.Discover(ctx, s.ids, needLF); err != nil {
			return nil, nil, err
		}
	}
	if hf, err = run.Function(ctx, s.ids.HF); err == nil && s.ids.LF != "" {
		lf, err = run.Function(ctx, s.ids.LF)
	}
	return hf, lf, err
}

func (s *sources) local(command string) program.Source {
	function := program.NewFunction(program.Config{Command: command, Persistent: s.Persistent, Workers: s.Workers, Timeout: s.Timeout, Notify: s.notify})
	s.closers = append(s.closers, function.Close)
	return function.With(s.form)
}

// close ends the programs, or withdraws the jobs from the workers.
func (s *sources) close() {
	for _, closer := range s.closers {
		closer()
	}
}
