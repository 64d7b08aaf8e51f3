// Package progress shows how far long work has come: a bar on a terminal, and
// an occasional plain line in a log or pipe.
package progress

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const (
	barSteps = 1000
	// Work shorter than logInterval leaves no progress line in a log.
	logInterval = 10 * time.Second
)

// Meter follows one piece of work. It is safe for concurrent use.
type Meter struct {
	mu         sync.Mutex
	out        io.Writer
	title      string
	total      float64
	bar        *progressbar.ProgressBar // nil unless out is a terminal
	start      time.Time
	lastShown  time.Time
	showPeriod time.Duration
}

// New starts a meter that is complete at total.
func New(out io.Writer, title string, total float64) *Meter {
	now := time.Now()
	m := &Meter{out: out, title: title, total: total, start: now, lastShown: now, showPeriod: logInterval}
	if IsTerminal(out) {
		m.showPeriod = 100 * time.Millisecond
		m.bar = progressbar.NewOptions(barSteps,
			progressbar.OptionSetWriter(out),
			progressbar.OptionSetWidth(20),
			progressbar.OptionSetPredictTime(true),
			progressbar.OptionClearOnFinish())
	}
	return m
}

// Set reports that done of the total is complete, with a short status such as "best 0.31".
func (m *Meter) Set(done float64, status string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if now.Sub(m.lastShown) < m.showPeriod || done <= 0 || m.total <= 0 {
		return
	}
	m.lastShown = now
	fraction := min(done/m.total, 1)
	if status != "" {
		status = ", " + status
	}
	if m.bar != nil {
		m.bar.Describe(m.title + status)
		_ = m.bar.Set(min(int(fraction*barSteps), barSteps-1))
		return
	}
	elapsed := now.Sub(m.start)
	left := time.Duration(float64(elapsed) * (1 - fraction) / fraction)
	fmt.Fprintf(m.out, "%s: %.0f%%%s, ETA %s\n", m.title, 100*fraction, status, left.Round(time.Second))
	// A run of days should not fill its log.
	m.showPeriod = max(logInterval, elapsed/10)
}

// Close erases the bar.
func (m *Meter) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.bar != nil {
		_ = m.bar.Clear()
	}
}

// IsTerminal reports whether w is a terminal that can redraw a line.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

// UseColor reports whether colour codes may be written to w.
func UseColor(w io.Writer) bool {
	return IsTerminal(w) && os.Getenv("NO_COLOR") == ""
}
