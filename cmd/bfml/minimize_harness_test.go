//go:build unix

package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"hash/crc32"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/remote/program"
	"github.com/bfml/bfml/internal/run/results"
)

const actingFlag = "-test.run=^TestActingAsAnotherProgram$"

// TestActingAsAnotherProgram is how other tests start this binary as bfml or as a simulator.
func TestActingAsAnotherProgram(t *testing.T) {
	switch flag.Arg(0) {
	case "bfml":
		os.Args = flag.Args()
		main()
	case "simulator":
		var s simulator
		if err := json.Unmarshal([]byte(flag.Arg(1)), &s); err != nil {
			t.Fatal(err)
		}
		s.serve()
		syscall.Exit(0)
	default:
		t.Skip("only runs as a subprocess")
	}
}

// simulator is a program whose value is a bowl with its minimum of 0 where every coordinate is 1.
type simulator struct {
	// Dir, if set, gets a file of the points received and one of the process ids.
	Dir   string
	Sleep time.Duration
	// Faulty makes one point in ten give nan, crash or hang.
	Faulty bool
	// Shift is added to the minimum's coordinates.
	Shift float64
	// Prints is empty for the value, "terms" for a residual per coordinate, or "constraint" for the value and a limit on the sum.
	Prints string `json:",omitempty"`
}

func (s simulator) command() string {
	settings, _ := json.Marshal(s)
	binary, _ := os.Executable()
	return fmt.Sprintf("'%s' '%s' simulator '%s'", binary, actingFlag, settings)
}

func (s simulator) serve() {
	s.record("pids", strconv.Itoa(os.Getpid()))
	input := bufio.NewScanner(os.Stdin)
	input.Buffer(nil, 1<<24)
	for input.Scan() {
		s.record("points", input.Text())
		time.Sleep(s.Sleep)
		switch s.faultAt(input.Text()) {
		case 1:
			fmt.Println("nan")
		case 2:
			fmt.Fprintln(os.Stderr, "the mesh is tangled")
			syscall.Exit(3)
		case 3:
			time.Sleep(time.Hour)
		default:
			_, _ = os.Stdout.Write(program.FormatLine(s.outputsAt(input.Text())))
		}
	}
}

func (s simulator) outputsAt(point string) []float64 {
	x, _ := program.ParseNumbers(point)
	switch s.Prints {
	case "terms":
		for i := range x {
			x[i] = math.Sinh(x[i]-1-s.Shift) + 0.3*math.Sin(x[(i+1)%len(x)])
		}
		return append(x, 0.1*floats.Sum(x)-1)
	case "constraint":
		return []float64{s.valueAt(point), floats.Dot(x, x) - float64(len(x))/2}
	}
	return []float64{s.valueAt(point)}
}

func (s simulator) faultAt(point string) int {
	if lot := int(crc32.ChecksumIEEE([]byte(point)) % 30); s.Faulty && lot < 3 {
		return lot + 1
	}
	return 0
}

func (s simulator) valueAt(point string) (value float64) {
	words := strings.Fields(point)
	for i, word := range words {
		x, _ := strconv.ParseFloat(word, 64)
		x -= 1 + s.Shift
		value += float64(i+1) / float64(len(words)) * (x*x + x*x*x*x)
	}
	return value
}

func (s simulator) record(name, line string) {
	if s.Dir == "" {
		return
	}
	if file, err := os.OpenFile(filepath.Join(s.Dir, name), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600); err == nil {
		fmt.Fprintln(file, line)
		_ = file.Close()
	}
}

func (s simulator) recorded(name string) []string {
	content, _ := os.ReadFile(filepath.Join(s.Dir, name))
	return strings.FieldsFunc(string(content), func(r rune) bool { return r == '\n' })
}

func (s simulator) awaitPoints(tb testing.TB, count int) {
	tb.Helper()
	awaitCondition(tb, fmt.Sprint(count, " evaluations"), func() bool { return len(s.recorded("points")) >= count })
}

func (s simulator) awaitNoneLeft(tb testing.TB) {
	tb.Helper()
	for _, id := range s.recorded("pids") {
		pid, _ := strconv.Atoi(id)
		awaitCondition(tb, "process "+id+" to end", func() bool {
			// In a container nobody may collect an orphan's remains.
			stat, _ := os.ReadFile("/proc/" + id + "/stat")
			return syscall.Kill(pid, 0) != nil || bytes.Contains(stat, []byte(") Z "))
		})
	}
}

func awaitCondition(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// subprocess is bfml in a process of its own, so that it can be signalled.
type subprocess struct {
	*exec.Cmd
	stdout, stderr bytes.Buffer
}

func startSubprocess(tb testing.TB, args ...string) *subprocess {
	tb.Helper()
	return startSubprocessWith(tb, nil, args...)
}

func startSubprocessWith(tb testing.TB, env []string, args ...string) *subprocess {
	tb.Helper()
	binary, _ := os.Executable()
	p := &subprocess{Cmd: exec.Command(binary, append([]string{actingFlag, "bfml"}, args...)...)}
	p.Stdout, p.Stderr, p.Env = &p.stdout, &p.stderr, append(os.Environ(), env...)
	if err := p.Start(); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { p.end(syscall.SIGKILL) })
	return p
}

// end signals the process and returns its exit status.
func (p *subprocess) end(signal syscall.Signal) int {
	_ = p.Process.Signal(signal)
	_ = p.Wait()
	return p.ProcessState.ExitCode()
}

// result waits for a run with --json to succeed.
func (p *subprocess) result(tb testing.TB) results.Run {
	tb.Helper()
	var document results.Document
	if err := p.Wait(); err != nil || json.Unmarshal(p.stdout.Bytes(), &document) != nil {
		tb.Fatalf("%v: %s%s", err, &p.stdout, &p.stderr)
	}
	return document.Runs[0]
}
