package program

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"
)

const (
	// Longer lines are cut, and so are never a valid answer.
	maxLineBytes = 16 << 20
	// How long a program has to clean up between being asked to end and being killed.
	stopGrace = time.Second
	// How long a persistent program has to exit by itself once its input ends.
	finishGrace = 2 * time.Second
	// How long to wait for pipes that a detached descendant keeps open.
	drainGrace = time.Second
)

var errEnded = errors.New("the program ended")

// process is one running copy of a program, with all that it starts.
type process struct {
	group  *group
	stdin  io.WriteCloser
	lines  chan string // non-empty lines of standard output; closed at its end
	stderr tail
	exited chan struct{} // closed once exit is set and the group is dead
	exit   exitStatus
	// input is the path in $BFML_INPUT, or empty. Its folder lasts as long as the process.
	input  string
	closed chan struct{} // closed once the pipes are drained too
}

func startProcess(command string, s *seat, file *inputFile) (*process, error) {
	input := ""
	if file != nil {
		var err error
		if input, err = s.newInputPath(file.name); err != nil {
			return nil, err
		}
		if err := file.write(input); err != nil {
			return nil, err
		}
	}
	p, err := launch(command, s, input)
	if err != nil {
		return nil, fmt.Errorf("%w the program: %w", ErrCannotRun, err)
	}
	return p, nil
}

func launch(command string, s *seat, input string) (*process, error) {
	cmd := shellCommand(command)
	// Python and Fortran hold output to a pipe in a buffer, unless told otherwise.
	cmd.Env = append([]string{"PYTHONUNBUFFERED=1", "GFORTRAN_UNBUFFERED_PRECONNECTED=y"}, os.Environ()...)
	cmd.Env = append(cmd.Env, "BFML_WORKER="+strconv.Itoa(s.index))
	if input != "" {
		cmd.Env = append(cmd.Env, "BFML_INPUT="+input)
	}

	// The output pipes are our own because cmd.Wait would close its pipes with lines still unread.
	stdout, childStdout, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer closeAll(childStdout)
	stderr, childStderr, err := os.Pipe()
	if err != nil {
		closeAll(stdout)
		return nil, err
	}
	defer closeAll(childStderr)
	cmd.Stdout, cmd.Stderr = childStdout, childStderr

	p := &process{input: input, lines: make(chan string, 16), exited: make(chan struct{}), closed: make(chan struct{})}
	if p.stdin, err = cmd.StdinPipe(); err == nil {
		p.group, err = startGroup(cmd, &s.guard)
	}
	if err != nil {
		closeAll(stdout, stderr)
		return nil, err
	}
	var readers sync.WaitGroup
	readers.Go(func() { sendLines(stdout, p.lines) })
	readers.Go(func() { _, _ = io.Copy(&p.stderr, stderr) })
	go func() {
		_ = cmd.Wait()
		p.exit = exitStatus{cmd.ProcessState}
		p.group.kill()
		close(p.exited)
		giveUp := time.AfterFunc(drainGrace, func() { closeAll(stdout, stderr) })
		readers.Wait()
		giveUp.Stop()
		closeAll(stdout, stderr)
		if input != "" {
			_ = os.RemoveAll(filepath.Dir(input))
		}
		close(p.closed)
	}()
	return p, nil
}

// lastLine waits for the process to exit and returns the last line it printed. Take sees every line.
func (p *process) lastLine(ctx context.Context, take func(line string) bool) (last string, err error) {
	for {
		select {
		case <-ctx.Done():
			return last, context.Cause(ctx)
		case line, open := <-p.lines:
			if !open {
				return last, p.awaitExit(ctx)
			}
			last = line
			take(line)
		}
	}
}

// exchange sends one line, and passes the lines printed to take until that has enough.
func (p *process) exchange(ctx context.Context, question []byte, take func(line string) bool) error {
	// The write blocks for as long as the program does not read.
	written := make(chan struct{})
	go func() {
		_, _ = p.stdin.Write(question)
		close(written)
	}()
	for complete := false; !complete; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case line, open := <-p.lines:
			if !open {
				return p.whyClosed()
			}
			complete = take(line)
		}
	}
	select {
	case <-written:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(finishGrace):
		return errors.New("answered without reading its input")
	}
}

func (p *process) whyClosed() error {
	select {
	case <-p.exited:
		return errEnded
	case <-time.After(stopGrace):
		return errors.New("closed its standard output")
	}
}

// serves reports whether the process was started with a path for this file, or with none for none.
func (p *process) serves(file *inputFile) bool {
	if file == nil {
		return p.input == ""
	}
	return p.input != "" && filepath.Base(p.input) == file.name
}

func (p *process) awaitExit(ctx context.Context) error {
	select {
	case <-p.exited:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// finish ends the input, lets the process exit by itself, and returns the last line not yet read.
func (p *process) finish() string {
	_ = p.stdin.Close()
	ctx, cancel := context.WithTimeout(context.Background(), finishGrace)
	defer cancel()
	last, _ := p.lastLine(ctx, func(string) bool { return true })
	p.stop()
	return last
}

// stop returns once the process and its group are gone.
func (p *process) stop() {
	go func() {
		for range p.lines {
		}
	}()
	select {
	case <-p.exited:
	default:
		p.group.terminate(stopGrace)
	}
	<-p.closed
}

// sendLines takes a carriage return for a line end too, as progress bars use it so.
func sendLines(output io.Reader, lines chan<- string) {
	defer close(lines)
	skipping := false // inside the rest of a line that was cut
	searched := 0     // how much of an unfinished line is known to hold no line end
	scanner := bufio.NewScanner(output)
	scanner.Buffer(nil, 2*maxLineBytes)
	scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		end := indexLineEnd(data, searched)
		searched = 0
		switch {
		case skipping && end < 0:
			return len(data), nil, nil
		case skipping:
			skipping = false
			return end + 1, data[:0], nil
		case end >= 0 && end <= maxLineBytes:
			return end + 1, data[:end], nil
		case len(data) > maxLineBytes:
			skipping = true
			return maxLineBytes, []byte("(a line of more than 16 MiB)"), nil
		case atEOF && len(data) > 0:
			return len(data), data, nil
		}
		searched = len(data)
		return 0, nil, nil
	})
	for scanner.Scan() {
		if line := bytes.TrimSpace(scanner.Bytes()); len(line) > 0 {
			lines <- string(line)
		}
	}
}

func indexLineEnd(data []byte, from int) int {
	if end := bytes.IndexAny(data[from:], "\r\n"); end >= 0 {
		return from + end
	}
	return -1
}

func closeAll(files ...*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}

// exitStatus says how a process ended. The zero value is for one that we ended ourselves.
type exitStatus struct{ *os.ProcessState }

func (e exitStatus) success() bool { return e.ProcessState != nil && e.Success() }

func (e exitStatus) String() string { return "ended with " + e.ProcessState.String() }
