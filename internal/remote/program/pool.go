// Package program runs users' programs that answer one line of input with one
// line of output, and leaves none of their processes behind.
//
// A Pool is the line protocol. An Objective evaluates batches of points through it.
package program

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// MaxWorkers bounds the copies of one program on one machine.
	MaxWorkers = 1024
	// A persistent program that is silent this long at first may be holding its answer in a buffer.
	silenceBeforeHint = 10 * time.Second
	// A scheduler signals every process of a job, in any order. A program that dies of such a
	// signal has not failed if our own turn comes within this time.
	signalGrace = 300 * time.Millisecond

	flushHint   = "a persistent program must read one line at a time and flush after each answer"
	oneLineHint = "a persistent program must print one line for each line it reads, and its logs on standard error"
)

// Config says how to run a program.
type Config struct {
	// Command is run by /bin/sh, or by cmd.exe on Windows.
	Command string
	// Persistent keeps each process for many questions, one line in and one line out.
	// Otherwise a process gets one line, and its last non-empty line is the answer.
	Persistent bool
	// Workers is how many copies may run at once. Zero means one.
	Workers int
	// Timeout bounds one answer, start-up included. Zero means no limit.
	Timeout time.Duration
	// Notify, if set, receives advice for the user, from any goroutine.
	Notify func(message string)
}

// Pool puts questions to copies of one program, which it starts as they are needed.
// It is safe for concurrent use.
type Pool[Answer any] struct {
	config   Config
	parse    func(line string) (Answer, error)
	crew     Crew
	mu       sync.Mutex
	idle     []*seat
	vacancy  chan struct{} // is closed when a seat comes free
	answered atomic.Bool

	hintFlush, hintOneLine, hintReading sync.Once
}

// seat is the right to run one copy of the program.
type seat struct {
	index   int
	guard   guard
	process *process // nil unless a persistent process is waiting
}

// NewPool returns a pool that reads each answer with parse. Call Close when done.
func NewPool[Answer any](config Config, parse func(line string) (Answer, error)) *Pool[Answer] {
	config.Workers = max(config.Workers, 1)
	if config.Notify == nil {
		config.Notify = func(string) {}
	}
	p := &Pool[Answer]{config: config, parse: parse, vacancy: make(chan struct{})}
	p.crew.AtWork(config.Workers)
	for index := config.Workers - 1; index >= 0; index-- {
		p.release(&seat{index: index, guard: guard{scratch: scratchName()}})
	}
	return p
}

// Workers is how many questions the pool serves at once.
func (p *Pool[Answer]) Workers() int { return p.config.Workers }

// Crew knows the paces of the pool's workers.
func (p *Pool[Answer]) Crew() *Crew { return &p.crew }

// Ask waits for a free worker and sends it line, which must end in a newline.
//
// A *Failure means that this question got no usable answer and the next one may. Any other
// error, the context's included, means that there is no use in going on.
func (p *Pool[Answer]) Ask(ctx context.Context, line []byte) (Answer, error) {
	newReader := func() reader[Answer] { return &lastLineReader[Answer]{parse: p.parse} }
	reply, err := p.ask(ctx, question[Answer]{line: line, newReader: newReader}, p.config.Timeout)
	return reply.answer, err
}

// Close ends the pool's processes. It must follow the last Ask.
func (p *Pool[Answer]) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	var closing sync.WaitGroup
	for _, s := range p.idle {
		closing.Go(func() {
			defer os.RemoveAll(s.guard.scratch)
			defer s.guard.dismiss()
			if s.process == nil {
				return
			}
			if _, err := p.parse(s.process.finish()); err == nil {
				p.adviseOneLine(fmt.Sprintf("%q printed more answers than it was asked for, so its values may belong to other points", p.config.Command))
			}
			s.process = nil
		})
	}
	closing.Wait()
}

type question[Answer any] struct {
	line      []byte
	file      *inputFile // nil without a template
	newReader func() reader[Answer]
	// amongLogs says that the answer is marked, so that a persistent program may print other lines too.
	amongLogs bool
}

type reply[Answer any] struct {
	answer  Answer
	elapsed time.Duration
	startup bool   // elapsed includes starting a persistent process
	stderr  string // what the program wrote to standard error meanwhile
}

func (p *Pool[Answer]) ask(ctx context.Context, q question[Answer], timeout time.Duration) (reply[Answer], error) {
	s, err := p.acquire(ctx)
	if err != nil {
		return reply[Answer]{}, err
	}
	defer p.release(s)
	limited := ctx
	if timeout > 0 {
		var cancel context.CancelFunc
		limited, cancel = context.WithTimeoutCause(ctx, timeout, fmt.Errorf("timed out after %s", timeout))
		defer cancel()
	}
	converse := p.askOnce
	if p.config.Persistent {
		converse = p.askPersistent
	}
	start := time.Now()
	r, err := converse(limited, s, q)
	r.elapsed = time.Since(start)
	if err == nil {
		p.answered.Store(true)
		p.crew.Record(s.name(), r.elapsed, r.startup)
		return r, nil
	}
	failure, failed := errors.AsType[*Failure](err)
	if failed && failure.exit.toldToStop() {
		select {
		case <-ctx.Done():
		case <-time.After(signalGrace):
		}
	}
	if ctx.Err() != nil {
		return r, ctx.Err()
	}
	if failed && failure.exit.notRunnable() && !p.answered.Load() {
		return r, fmt.Errorf("%w the program: %s", ErrCannotRun, strings.ReplaceAll(Printable(cmp.Or(failure.Stderr, failure.Reason)), "\n", "; "))
	}
	return r, err
}

func (p *Pool[Answer]) askOnce(ctx context.Context, s *seat, q question[Answer]) (r reply[Answer], err error) {
	proc, err := startProcess(p.config.Command, s, q.file)
	if err != nil {
		return r, err
	}
	go func() {
		// A program is free to answer without reading.
		_, _ = proc.stdin.Write(q.line)
		_ = proc.stdin.Close()
	}()
	reader := q.newReader()
	last, err := proc.lastLine(ctx, reader.take)
	proc.stop()
	r.stderr = proc.stderr.take()
	switch {
	case err != nil:
		return r, &Failure{Reason: err.Error(), Stderr: r.stderr}
	case !proc.exit.success():
		reason := proc.exit.String()
		if last != "" && r.stderr == "" {
			reason += " after printing " + quote(last)
		}
		return r, &Failure{Reason: reason, Stderr: r.stderr, exit: proc.exit}
	case last == "":
		return r, &Failure{Reason: "printed nothing on standard output", Stderr: r.stderr}
	}
	if r.answer, err = p.read(reader); err != nil {
		return r, &Failure{Reason: err.Error(), Stderr: r.stderr}
	}
	return r, nil
}

func (p *Pool[Answer]) read(reader reader[Answer]) (Answer, error) {
	answer, remark, err := reader.answer()
	if remark != "" {
		p.hintReading.Do(func() { p.config.Notify(remark) })
	}
	return answer, err
}

func (p *Pool[Answer]) askPersistent(ctx context.Context, s *seat, q question[Answer]) (r reply[Answer], err error) {
	if err := p.dropIfUnfit(s, q); err != nil {
		return r, err
	}
	if s.process == nil {
		if s.process, err = startProcess(p.config.Command, s, q.file); err != nil {
			return r, err
		}
		r.startup = true
	} else if q.file != nil {
		if err := q.file.write(s.process.input); err != nil {
			return r, err
		}
	}
	if !p.answered.Load() {
		defer time.AfterFunc(silenceBeforeHint, p.adviseFlush).Stop()
	}
	proc, reader := s.process, q.newReader()
	if err = proc.exchange(ctx, q.line, reader.take); err == nil {
		if r.answer, err = p.read(reader); err == nil {
			r.stderr = proc.stderr.take()
			return r, nil
		}
		err = fmt.Errorf("%w; %s", err, oneLineHint)
	} else if ctx.Err() != nil && !p.answered.Load() {
		err = fmt.Errorf("%w; %s", err, flushHint)
	}
	// Whatever this process prints next could be taken for the answer to another question.
	s.drop()
	if !errors.Is(err, errEnded) {
		return r, &Failure{Reason: err.Error(), Stderr: proc.stderr.take()}
	}
	if proc.exit.success() && !r.startup {
		// It retired in good order after its last answer.
		return p.askPersistent(ctx, s, q)
	}
	return r, &Failure{Reason: proc.exit.String() + " before it answered", Stderr: proc.stderr.take(), exit: proc.exit}
}

// dropIfUnfit ends a waiting process that has exited or has spoken out of turn.
func (p *Pool[Answer]) dropIfUnfit(s *seat, q question[Answer]) error {
	if s.process == nil {
		return nil
	}
	if !s.process.serves(q.file) {
		s.drop()
		return nil
	}
	select {
	case extra, open := <-s.process.lines:
		if open && q.amongLogs && !q.newReader().take(extra) {
			return p.dropIfUnfit(s, q)
		}
		s.drop()
		if !open {
			return nil
		}
		if _, err := p.parse(extra); err == nil || q.amongLogs {
			return fmt.Errorf("the program printed the extra answer %s, so its values may belong to other points: %s", quote(extra), oneLineHint)
		}
		p.adviseOneLine(fmt.Sprintf("restarting %q, which printed the extra line %s", p.config.Command, quote(extra)))
	default:
	}
	return nil
}

func (p *Pool[Answer]) adviseFlush() {
	p.hintFlush.Do(func() {
		p.config.Notify(fmt.Sprintf("still waiting for the first answer from %q; %s", p.config.Command, flushHint))
	})
}

func (p *Pool[Answer]) adviseOneLine(event string) {
	p.hintOneLine.Do(func() { p.config.Notify(event + ": " + oneLineHint) })
}

// acquire waits for the worker that will finish first.
func (p *Pool[Answer]) acquire(ctx context.Context) (*seat, error) {
	for ctx.Err() == nil {
		p.mu.Lock()
		s, vacancy := p.takeQuickest(), p.vacancy
		p.mu.Unlock()
		if s != nil {
			return s, nil
		}
		select {
		case <-ctx.Done():
		case <-vacancy:
		}
	}
	return nil, ctx.Err()
}

// takeQuickest starts no new process while one is waiting, and returns nil if it is better to wait for a busy one.
func (p *Pool[Answer]) takeQuickest() *seat {
	quickest, least := -1, time.Duration(0)
	for i, s := range p.idle {
		pace, suits := p.crew.Rate(s.name())
		if pace = cmp.Or(pace, math.MaxInt64); suits && (quickest < 0 || pace <= least) {
			quickest, least = i, pace
		}
	}
	if quickest < 0 {
		return nil
	}
	s := p.idle[quickest]
	p.idle = slices.Delete(p.idle, quickest, quickest+1)
	return s
}

func (p *Pool[Answer]) release(s *seat) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, s)
	close(p.vacancy)
	p.vacancy = make(chan struct{})
}

func (s *seat) name() string { return strconv.Itoa(s.index) }

func (s *seat) drop() {
	s.process.stop()
	s.process = nil
}
