package step

import (
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// axisSearch is the compass search along one variable.
type axisSearch struct {
	variable     int
	step, least  float64
	level        int     // how often the step has shrunk
	rise         float64 // of both neighbours together, at the level before
	varies, done bool
}

// Compass steps each way along some variables, in one batch, from long steps down to short ones. It compares
// values and nothing else. Unless it is thorough, it returns once it has gained and the gains dwindle.
func Compass(s *Search, variables []int, thorough bool) Outcome {
	first, least, reach := s.Here.Value, s.Steps(s.Here.X), s.Units.Reach(s.Here.X, 1)
	var axes []*axisSearch
	for _, j := range variables {
		axes = append(axes, &axisSearch{variable: j, step: reach[j], least: least[j]})
	}
	seen := Outcome{End: Level}
	for polls := 0; len(axes) > 0 && polls < 4*tuned.CompassLevels && s.Running(); polls++ {
		before := s.Here.Value
		s.poll(axes, &seen)
		if !thorough && s.IsBelow(first) && before-s.Here.Value < (first-s.Here.Value)/10 {
			return Outcome{End: s.ended(Slowed)}
		}
		axes = slices.DeleteFunc(axes, func(a *axisSearch) bool { return a.done })
	}
	slices.Sort(seen.Idle)
	seen.End, seen.Cusp = s.ended(seen.End), seen.Cusp && s.Dim > 1
	return seen
}

// poll tries both neighbours on each axis, and then all the better ones together.
func (s *Search) poll(axes []*axisSearch, seen *Outcome) {
	from, failures := s.Current(), s.Failures
	move := func(k int, x []float64) {
		a := axes[k/2]
		x[a.variable] = from.X[a.variable] + float64(1-2*(k%2))*max(a.step, a.least)
		s.Confine(x)
	}
	values := s.Values(history.HF, 2*len(axes), func(k int, x []float64) {
		copy(x, from.X)
		move(k, x)
	})
	noise := 3 * s.Noise()
	together, gains, margin := slices.Clone(from.X), 0, max(noise, s.Rule.Target(from.Value)/float64(s.Dim))
	for k, a := range axes {
		ahead, behind := values[2*k]-from.Value, values[2*k+1]-from.Value
		a.varies = a.varies || !(math.Abs(ahead)+math.Abs(behind) <= noise)
		side := 2 * k
		if behind < ahead || dense.Failed(ahead) {
			side++
		}
		if !(values[side] < from.Value-margin) {
			a.shrink(ahead+behind, margin, s.AtBound(from.X, a.variable), s.Failures > failures, seen)
			continue
		}
		gains++
		move(side, together)
		if values[side] < s.Here.Value {
			s.MoveTo(history.Point{X: from.X, Value: values[side]})
			move(side, s.Here.X)
		}
		if a.level == 0 {
			a.step *= 2
		}
	}
	if gains > 1 {
		s.moveIfLower(history.Point{X: together, Value: s.valueAt(together)})
	}
}

// shrink follows a step that gained nothing either way. After the last it notes what the rises showed.
func (a *axisSearch) shrink(rise, margin float64, atBound, hfFailed bool, seen *Outcome) {
	seen.Ridge = seen.Ridge || a.level > 0 && rise > a.rise+margin
	a.level++
	if a.level < tuned.CompassLevels && a.step > a.least && !(math.Abs(rise) <= margin) {
		a.step, a.rise = a.step/tuned.CompassShrink, rise
		return
	}
	a.done = true
	switch {
	case !a.varies:
		seen.Idle = append(seen.Idle, a.variable)
	case atBound || a.least > 0:
	case hfFailed && dense.Failed(rise) && dense.Failed(a.rise):
		seen.End = Wall
	// At a smooth minimum the rise falls with the square of the step.
	case seen.End != Wall && rise > margin && rise > a.rise/(2*tuned.CompassShrink):
		seen.End, seen.Cusp = Kink, seen.Cusp || rise > a.rise/(0.75*tuned.CompassShrink)
	}
}
