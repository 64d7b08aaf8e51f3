package optim

import (
	"math"
)

// axisProbe is what a step each way along one coordinate showed, or two steps one way beside a bound or a failure.
type axisProbe struct {
	first, step       float64
	slope, bend       float64 // the parabola is slope·t + bend·t², in steps
	tooShort, tooLong float64
	oneSided          float64 // the sign of the only side that works, or 0
	points            []point
}

const axisRounds = 10

// probeAxes finds, for each coordinate, a step that changes HF about as much as the others' steps do, whatever
// its unit. The yardstick is the most that any one coordinate can gain.
func (s *search) probeAxes() (steps []float64, axes []axisProbe) {
	axes, pending, least := make([]axisProbe, s.dim), span(nil, 0, s.dim), s.Steps(s.x)
	for i, size := range s.typedSizes() {
		if size == 0 {
			size = 3
		}
		first := max(size/2, least[i])
		axes[i] = axisProbe{first: first, step: first, tooLong: math.Inf(1)}
	}
	for round := 1; len(pending) > 0 && s.Running(); round++ {
		s.measureAxes(axes, pending)
		yardstick := 30 * s.hf.noise(s.fx)
		for _, a := range axes {
			if gain := a.gain(); gain > yardstick {
				yardstick = gain
			}
		}
		pending = pending[:0]
		for i := range axes {
			if round < axisRounds && axes[i].adjust(yardstick, s.hf.noise(s.fx), least[i], s.width(i)/3) {
				pending = append(pending, i)
			}
		}
	}
	for i, a := range axes {
		if a.isFlat(s.hf.noise(s.fx)) {
			a.step = a.first
		}
		if steps = append(steps, a.step); len(s.firstSteps) == i {
			s.firstSteps = append(s.firstSteps, a.step*s.unit(i))
		}
	}
	return steps, axes
}

func (s *search) measureAxes(axes []axisProbe, which []int) {
	moves := make([]float64, 0, 2*len(which))
	for _, i := range which {
		a := &axes[i]
		a.step = min(a.step, s.width(i)/3)
		if s.bounded() && s.x[i]-a.step < s.lower[i] {
			a.oneSided = 1
		} else if s.bounded() && s.x[i]+a.step > s.upper[i] {
			a.oneSided = -1
		}
		if a.oneSided == 0 {
			moves = append(moves, a.step, -a.step)
		} else {
			moves = append(moves, a.oneSided*a.step/2, a.oneSided*a.step)
		}
	}
	place := func(k int, x []float64) {
		copy(x, s.x)
		x[which[k/2]] += moves[k]
	}
	values := s.probe(High, len(moves), place)
	for k, i := range which {
		a := &axes[i]
		a.points = nil
		for j := 2 * k; j < 2*k+2 && s.dim <= maxDenseDim; j++ {
			if x := make([]float64, s.dim); !failed(values[j]) {
				place(j, x)
				s.clip(x)
				a.points = append(a.points, point{x, values[j]})
			}
		}
		first, second := values[2*k]-s.fx, values[2*k+1]-s.fx
		if a.slope, a.bend = (first-second)/2, (first+second)/2; a.oneSided != 0 {
			a.slope, a.bend = 4*first-second, 2*(second-2*first)
		} else if failed(first) && !failed(second) {
			a.oneSided = -1
		} else if failed(second) && !failed(first) {
			a.oneSided = 1
		}
	}
}

func (a *axisProbe) isFlat(noise float64) bool { return math.Abs(a.slope)+math.Abs(a.bend) < 10*noise }

// gain is what the parabola promises within a few steps. It is not trusted where the steps overshot.
func (a *axisProbe) gain() float64 {
	slope := math.Abs(a.slope)
	if a.bend > slope {
		return 0
	}
	if a.bend <= slope/2 {
		return slope - max(a.bend, 0)
	}
	return slope * slope / (4 * a.bend)
}

// adjust changes the step if its effect is far from the yardstick, and reports whether it did.
func (a *axisProbe) adjust(yardstick, noise, least, most float64) bool {
	effect := math.Abs(a.slope) + math.Abs(a.bend)
	factor := 1.0
	switch {
	case failed(effect):
		a.tooLong, factor = a.step, 0.1
		if len(a.points) == 1 && a.tooShort == 0 {
			factor = 0.3
		}
	case a.bend > 100*yardstick:
		a.tooLong, factor = a.step, max(math.Sqrt(yardstick/a.bend), 1e-2)
	case effect == 0 && a.step > 1e12*a.first:
	case effect < yardstick/1000, a.isFlat(noise), math.Abs(a.bend) < 10*noise && effect < yardstick/10:
		a.tooShort, factor = a.step, min(yardstick/effect, math.Sqrt(yardstick/math.Abs(a.bend)), 100)
	}
	step := min(max(a.step*factor, least), most)
	if step <= a.tooShort || step >= a.tooLong {
		step = math.Sqrt(a.tooShort * a.tooLong)
	}
	if factor == 1 || !isPositive(step) || step < least || math.Abs(math.Log(step/a.step)) < 0.5 {
		return false
	}
	a.step = step
	return true
}
