package step

import (
	"cmp"
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// lineSample is the value at one step along a line; +Inf where the evaluation failed.
type lineSample struct{ step, value float64 }

// parabolicSearch minimizes along a line by fitting parabolas to the samples nearest the best one.
type parabolicSearch struct {
	along func(step float64) float64
	// alongMany, if not nil, tries width steps at once in the time of one.
	alongMany func(steps []float64) []float64
	width     int
	// start is the value at step 0, and slope the derivative there, or NaN if unknown.
	start, slope float64
	noise        float64
	// worth is the part of the decrease so far that one more evaluation must promise.
	worth float64

	samples []lineSample // by step
	// curvature is the second derivative of the last parabola.
	curvature float64
}

// add records a value that is known already.
func (s *parabolicSearch) add(step, value float64) {
	if dense.Failed(value) {
		value = math.Inf(1)
	}
	if s.samples == nil {
		s.samples = append(make([]lineSample, 0, tuned.MostLineSamples), lineSample{0, s.start})
	}
	at, _ := slices.BinarySearchFunc(s.samples, step, func(a lineSample, step float64) int { return cmp.Compare(a.step, step) })
	s.samples = slices.Insert(s.samples, at, lineSample{step, value})
}

// from searches with a first trial step.
func (s *parabolicSearch) from(step float64) lineSample {
	if s.alongMany == nil {
		s.add(step, s.along(step))
		return s.finish()
	}
	// The step itself, then ever further to either side of it.
	steps := make([]float64, s.width)
	for i := range steps {
		distance := float64((i+1)/2) * min(1, 12/float64(s.width))
		steps[i] = step * math.Exp(float64(2*(i%2)-1)*0.2*distance*math.Sqrt(distance))
	}
	for i, value := range s.alongMany(steps) {
		s.add(steps[i], value)
	}
	// One more evaluation would now idle the other workers.
	s.worth *= float64(s.width)
	return s.finish()
}

// finish goes on from the samples added, and returns the best. That is step 0 if nothing was better.
func (s *parabolicSearch) finish() lineSample {
	for {
		best := slices.IndexFunc(s.samples, func(a lineSample) bool { return a.step == 0 })
		for i, sample := range s.samples {
			if sample.value < s.samples[best].value {
				best = i
			}
		}
		step, gain := s.propose(best)
		if gain <= max(s.worth*(s.start-s.samples[best].value), s.noise) || dense.Failed(step) || len(s.samples) >= s.width+tuned.MostLineSamples {
			return s.samples[best]
		}
		s.add(step, s.along(step))
	}
}

// propose returns the next step to try, and the decrease that it promises, which is +Inf where unknown.
func (s *parabolicSearch) propose(best int) (step, gain float64) {
	center, last := s.samples[best], len(s.samples)-1
	span := s.samples[last].step - s.samples[0].step
	lowest, highest := center.step-tuned.MostLineGrowth*span, center.step+tuned.MostLineGrowth*span
	if best > 0 {
		lowest = s.samples[best-1].step
	} else if s.slope < 0 {
		lowest = 0
	}
	if best < last {
		highest = s.samples[best+1].step
	}

	slope, curvature := s.fit(center)
	s.curvature = curvature
	if move := -slope / curvature; curvature > 0 && !dense.Failed(move) {
		vertex := center.step + move
		if vertex > lowest && vertex < highest {
			if center.step == 0 && s.slope < 0 {
				// After a huge overshoot, a parabola says little about how far to go back.
				vertex = max(vertex, tuned.BracketMargin*highest)
			}
			return vertex, -slope * move / 2
		}
		if best == last && move > 0 {
			return highest, math.Inf(1)
		}
		if best == 0 && move < 0 && lowest < center.step {
			return lowest, math.Inf(1)
		}
	}
	if s.isLevel(best) {
		return 0, 0
	}
	// Without a usable parabola: go on where the line is open, or split the longer side.
	switch {
	case best == last && last == 1 && dense.Failed(s.slope):
		return 2 * center.step, math.Inf(1)
	case best == last:
		return center.step + 3*span, math.Inf(1)
	case best == 0 && lowest < center.step && !dense.Failed(s.samples[1].value):
		return center.step - span, math.Inf(1)
	case best > 0 && center.step-lowest > highest-center.step:
		return center.step + 0.3*(lowest-center.step), math.Inf(1)
	}
	return center.step + 0.3*(highest-center.step), math.Inf(1)
}

// isLevel reports whether the best sample's neighbours differ from it by noise alone.
func (s *parabolicSearch) isLevel(best int) bool {
	neighbours := s.samples[max(best-1, 0):min(best+2, len(s.samples))]
	return len(s.samples) > 2 && !slices.ContainsFunc(neighbours, func(a lineSample) bool { return a.value-s.samples[best].value > s.noise })
}

// fit returns the slope at center, and the curvature, of the parabola through
// it and the two nearest facts: values, or the slope at 0. They are NaN without two.
func (s *parabolicSearch) fit(center lineSample) (slope, curvature float64) {
	others := slices.DeleteFunc(slices.Clone(s.samples), func(a lineSample) bool { return a == center || dense.Failed(a.value) })
	slices.SortStableFunc(others, func(a, b lineSample) int {
		return cmp.Compare(math.Abs(a.step-center.step), math.Abs(b.step-center.step))
	})
	if len(others) == 0 {
		return math.NaN(), math.NaN()
	}
	near := others[0]
	secant := (near.value - center.value) / (near.step - center.step)
	switch {
	case !dense.Failed(s.slope) && center.step == 0:
		return s.slope, 2 * (secant - s.slope) / near.step
	case !dense.Failed(s.slope) && near.step == 0:
		return 2*secant - s.slope, 2 * (secant - s.slope) / center.step
	case len(others) == 1:
		return math.NaN(), math.NaN()
	}
	far := others[1]
	half := ((far.value-center.value)/(far.step-center.step) - secant) / (far.step - near.step)
	return secant - half*(near.step-center.step), 2 * half
}
