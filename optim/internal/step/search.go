// Package step decides where to evaluate next. Each exported method is a function that moves
// the current point of a [Search] downhill, and says why it ended.
package step

import (
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Rule says how close to a minimum is close enough. Its gains are those left at a point with the given value.
type Rule interface {
	// Target is the gain left at which the run may end. It is 0 where all digits are wanted.
	Target(value float64) float64
	// Enough is the gain left that most users would call nothing. It is at least Target.
	Enough(value float64) float64
	// IsLoose reports whether the user has said how close is close enough.
	IsLoose() bool
	// LeastMove is the move left, in units, at which the run may end, or 0.
	LeastMove() float64
	// Note is told each estimate of the gain left.
	Note(value, left float64)
}

// Search is what the methods share: a current point, and what has been learnt about HF.
type Search struct {
	*history.History
	Rule  Rule
	Units *measure.Units
	HF    *measure.Gauge
	// Here is the current point. Under random noise its value is an estimate. Methods may change its X in place.
	Here history.Point
	// Rival is the best point that an earlier descent ended at, once the search has restarted.
	Rival *history.Point
	// Slopes are the last ones measured at the end of the best descent, if any were.
	Slopes *Slopes
	// Guided is what the steps on the LF's advice have cost and gained.
	Guided Account

	// top is the highest value that a descent began at, which gives differences in HF a scale.
	top    float64
	scales *measure.Scales
	// handover is a descent that the LF has guided so far.
	handover         *descent
	levelled, uneven bool
	trial, direction []float64 // scratch
}

// Slopes has a row for each output, and says where that came from.
type Slopes struct {
	dense.Matrix
	At history.Point
	// FromLF is set if they are partly the corrected LF's. Error is then about how far standard errors from them are off, or 0 if unknown.
	FromLF bool
	Error  float64
	// Accuracy is the relative error of differences, and Units each variable's unit.
	Accuracy float64
	Units    []float64
	// Multipliers are the slopes of the optimal value in each output, or nil.
	Multipliers []float64
}

// Account is a cost, and how much it lowered HF.
type Account struct{ Cost, Gain float64 }

// End is what a method saw last.
type End int

// The ways to end.
const (
	Stopped    End = iota // the run was stopped from outside
	Slowed                // it no longer gained, which proves nothing
	Level                 // it found no way down, by a test that a smooth minimum passes
	Kink                  // values do not change as those of a smooth function do
	Wall                  // evaluations fail right beside the point
	Noisy                 // the noise hides any further gain
	Flat                  // no output changes with any variable
	Infeasible            // there is no way to lower the violation
	Unbounded
	SetAside // the LF is of no use
	Done     // it had a fixed job, such as to measure
)

// Outcome is how a method ended.
type Outcome struct {
	End End
	// Why completes "the LF was set aside, because".
	Why string
	// Idle lists the variables that changed nothing.
	Idle []int
	// Ridge is set if the value falls again further out, and Binds if a constraint holds the point.
	Ridge, Binds bool
	// Cusp is set at a kink that is sharper than an absolute value's. No method here can follow its ravine.
	Cusp bool
}

// IsRough reports whether the method ended where only comparing values can go on.
func (o Outcome) IsRough() bool { return o.End == Kink || o.End == Wall }

// NewSearch begins at the history's start.
func NewSearch(h *history.History, rule Rule) *Search {
	s := &Search{
		History: h, Rule: rule, Units: measure.NewUnits(h), top: h.Start.Value, scales: measure.NewScales(h),
		trial: make([]float64, h.Dim), direction: make([]float64, h.Dim),
	}
	s.HF = measure.NewGauge(h, history.HF, s.Units)
	s.MoveTo(h.Start)
	return s
}

// Current is a copy of the current point.
func (s *Search) Current() history.Point {
	p := s.Here
	p.X = slices.Clone(p.X)
	return p
}

// MoveTo makes a copy of p the current point.
func (s *Search) MoveTo(p history.Point) {
	p.X = append(s.Here.X[:0], p.X...)
	s.Here = p
	if p.Y == nil {
		s.setValue(p.Value)
	}
}

// setValue follows a change of Here.X by a method that reads only values.
func (s *Search) setValue(value float64) {
	s.Here.Value, s.Here.Y = value, nil
	if s.IsOneNumber() {
		s.Here.Y = []float64{value}
	}
}

func (s *Search) moveIfLower(p history.Point) {
	if p.Value < s.Here.Value {
		s.MoveTo(p)
	}
}

// IsInfeasible reports whether a point misses a constraint. Where only the value was kept, it met them all.
func (s *Search) IsInfeasible(p history.Point) bool { return p.Y != nil && !s.Feasible(p.Y) }

// Restart moves to another start, and keeps the current point as the one to beat.
func (s *Search) Restart(start history.Point) {
	rival := s.Current()
	s.Rival, s.top = &rival, max(s.top, start.Value)
	s.MoveTo(start)
}

// withOutputs is the current point with all its outputs, which it pays for if only the value was kept.
func (s *Search) withOutputs() history.Point {
	if s.Here.Y != nil {
		return s.Current()
	}
	if best := s.Best(); slices.Equal(best.X, s.Here.X) {
		return best
	}
	return s.HF.At(slices.Clone(s.Here.X))
}

// valueAt evaluates HF without rounding x to the variables' steps, so a method sees those as it would the program's own rounding.
func (s *Search) valueAt(x []float64) float64 {
	copy(s.trial, x)
	return s.Value(history.HF, s.trial)
}

// Noise is the error to expect in the current value.
func (s *Search) Noise() float64 { return s.HF.Noise(s.Here.Value) }

// Fall is how far the value has come down from the highest start.
func (s *Search) Fall() float64 { return s.top - s.Here.Value }

// Tolerance is the least difference between values near this one that matters.
func (s *Search) Tolerance(value float64) float64 {
	fall := s.top - value
	return max(3*s.HF.Noise(value), tuned.LeastGain*min(fall, math.Abs(value)), 1e-14*fall, s.Rule.Target(value))
}

// IsBelow reports whether the current value is clearly below another.
func (s *Search) IsBelow(other float64) bool { return other-s.Here.Value > s.Tolerance(s.Here.Value) }

// IsAbove reports whether the current value is above another by more than a slow descent would explain.
func (s *Search) IsAbove(other float64) bool {
	return s.Here.Value-other > max(s.Tolerance(other), tuned.LeastGain*(s.top-other))
}

// cannotBeatRival reports whether a restart has too little left to gain, where values nearby differ by rise.
func (s *Search) cannotBeatRival(rise float64) bool {
	if s.Rival == nil || s.Random || s.Here.Value <= s.Rival.Value {
		return false
	}
	return rise < max(tuned.HopelessRise*(s.Here.Value-s.Rival.Value), s.Tolerance(s.Here.Value), 1e-9*s.Fall())
}

// isResolved reports whether moves of the given size along each variable are too small to matter.
func (s *Search) isResolved(size func(j int) float64) bool {
	for j, x := range s.Here.X {
		if size(j) > max(1e-9*math.Abs(x-s.Start.X[j]), 1e-13*math.Abs(x), 1e-100, s.Rule.LeastMove()*math.Abs(x)) {
			return false
		}
	}
	return true
}

// ended replaces an end with what the run's state says, if that is more.
func (s *Search) ended(end End) End {
	switch {
	case dense.Largest(s.Here.X) > tuned.Runaway:
		return Unbounded
	case !s.Running():
		return Stopped
	}
	return end
}

// keepSlopes stores the slopes at the end of a descent, unless an earlier one ended lower.
func (s *Search) keepSlopes(slopes Slopes) {
	if s.Rival == nil || s.Here.Value < s.Rival.Value {
		slopes.Units = slices.Clone(s.Units.Of)
		s.Slopes = &slopes
	}
}
