package optim

import (
	"math"
	"slices"
)

// Compass is a direct search along the coordinates. It compares values and nothing else,
// so kinks, jumps, walls and rounded variables do not mislead it.
const Compass Method = "compass"

func init() { registerSearch(Compass, math.MaxInt, func(s *search) { compassSearch(s, true) }) }

// sighting is what a method saw around the point where it ended.
type sighting struct {
	kink, wall bool
	ridge      bool  // the value falls again further out
	flat       []int // the variables that changed nothing
}

func (s sighting) rough() bool { return s.kink || s.wall }

const (
	compassShrink = 4
	compassLevels = 9
	maxPolls      = 4 * compassLevels
)

// needle is the search along one coordinate.
type needle struct {
	coordinate   int
	step, least  float64
	level        int     // how often the step has shrunk
	rise         float64 // of both neighbours together, at the level before
	varies, done bool
}

// compassSearch steps each way along every coordinate, in one batch, from long steps down to short
// ones. Unless it is thorough, it returns once it has gained and the gains dwindle.
func compassSearch(s *search, thorough bool) (seen sighting) {
	first, least := s.fx, s.Steps(s.x)
	var needles []*needle
	for i, reach := range s.reachTimes(1) {
		needles = append(needles, &needle{coordinate: i, step: reach, least: least[i]})
	}
	for polls := 0; len(needles) > 0 && polls < maxPolls && s.Running(); polls++ {
		from := s.current()
		move := func(k int, x []float64) {
			n := needles[k/2]
			x[n.coordinate] = from.x[n.coordinate] + float64(1-2*(k%2))*max(n.step, n.least)
			s.clip(x)
		}
		values := s.probe(High, 2*len(needles), func(k int, x []float64) {
			copy(x, from.x)
			move(k, x)
		})
		together, gains, margin := slices.Clone(from.x), 0, 3*s.hf.noise(s.fx)
		for k, n := range needles {
			ahead, behind := values[2*k]-from.value, values[2*k+1]-from.value
			n.varies = n.varies || !(math.Abs(ahead)+math.Abs(behind) <= margin)
			side := 2 * k
			if behind < ahead || failed(ahead) {
				side++
			}
			if !(values[side] < from.value-margin) {
				n.shrink(ahead+behind, margin, s.bounded() && s.atBound(from.x, n.coordinate), &seen)
				continue
			}
			if move(side, together); values[side] < s.fx {
				s.moveToPoint(point{from.x, values[side]})
				move(side, s.x)
			}
			if gains++; n.level == 0 {
				n.step *= 2
			}
		}
		if gains > 1 {
			s.moveIfLower(point{together, s.valueAt(together)})
		}
		if !thorough && s.gained(first) && from.value-s.fx < (first-s.fx)/10 {
			return sighting{}
		}
		needles = slices.DeleteFunc(needles, func(n *needle) bool { return n.done })
	}
	slices.Sort(seen.flat)
	return seen
}

// shrink follows a step that gained nothing either way. After the last it notes what the rises showed.
func (n *needle) shrink(rise, margin float64, atBound bool, seen *sighting) {
	seen.ridge = seen.ridge || n.level > 0 && rise > n.rise+margin
	if n.level++; n.level < compassLevels && n.step > n.least && !(math.Abs(rise) <= margin) {
		n.step, n.rise = n.step/compassShrink, rise
		return
	}
	if n.done = true; !n.varies {
		seen.flat = append(seen.flat, n.coordinate)
	}
	if !atBound && n.least == 0 {
		// At a smooth minimum the rise falls with the square of the step.
		seen.kink = seen.kink || rise > margin && rise > n.rise/(2*compassShrink)
		seen.wall = seen.wall || failed(rise) && failed(n.rise)
	}
}
