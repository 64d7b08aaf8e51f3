package program

import (
	"errors"
	"strconv"
	"strings"
	"sync"
	"unicode"
)

const (
	stderrBytes = 4096
	stderrLines = 20
	quotedRunes = 80
)

// ErrCannotRun marks a command that the shell cannot find or start.
var ErrCannotRun = errors.New("cannot run")

// Failure is one question that got no usable answer: a crash, a time-out or an unreadable line.
type Failure struct {
	Reason string
	// Stderr is the end of the program's error output.
	Stderr string
	exit   exitStatus
}

// Error gives the reason, then the error output, indented.
func (f *Failure) Error() string {
	if f.Stderr == "" {
		return Printable(f.Reason)
	}
	return Printable(f.Reason + "; its error output:\n  " + strings.ReplaceAll(f.Stderr, "\n", "\n  "))
}

// Printable drops the control characters by which foreign text could drive a terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return -1
		}
		return r
	}, text)
}

func quote(line string) string {
	for offset := range line {
		if offset >= quotedRunes {
			return strconv.Quote(line[:offset]) + "..."
		}
	}
	return strconv.Quote(line)
}

// tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	kept []byte
}

func (t *tail) Write(text []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.kept = append(t.kept, text...)
	if excess := len(t.kept) - stderrBytes; excess > 0 {
		t.kept = append(t.kept[:0], t.kept[excess:]...)
	}
	return len(text), nil
}

// take returns the last lines written, and forgets them.
func (t *tail) take() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	lines := strings.FieldsFunc(string(t.kept), isLineEnd)
	t.kept = t.kept[:0]
	return strings.Join(lines[max(len(lines)-stderrLines, 0):], "\n")
}

func isLineEnd(r rune) bool { return r == '\n' || r == '\r' }
