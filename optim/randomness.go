package optim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// differ reports whether two values at one point differ by more than the order of a sum would explain.
func differ(a, b float64) bool { return math.Abs(a-b) > 1e-7*math.Abs(a) }

// detectRandomness evaluates the start again, unless an earlier revision's journal can tell.
func (s *search) detectRandomness() {
	if s.inherited {
		if s.random = s.wasRandom; s.random {
			s.measureRandomNoise(4)
		}
	} else if again := s.valueAt(s.x); differ(s.fx, again) {
		s.random = true
		s.measureRandomNoise(2, s.fx, again)
	}
	s.screen.remember = !s.random && slices.Max(s.Steps(s.x)) > 0
}

// repeat evaluates the current point again, and returns the values that succeed.
func (s *search) repeat(times int) []float64 {
	return slices.DeleteFunc(slices.Clone(s.probe(High, times, func(_ int, x []float64) { copy(x, s.x) })), failed)
}

func (s *search) measureRandomNoise(times int, known ...float64) {
	if values := append(known, s.repeat(times)...); len(values) > 1 {
		s.fx, s.hf.measuredNoise = stat.MeanStdDev(values, nil)
	}
	s.noiseLevel = math.Abs(s.fx) + 3*s.hf.measuredNoise
}

// trackNoise measures random noise again once HF has fallen far, since it is often a share of the value.
func (s *search) trackNoise() {
	if s.random && math.Abs(s.fx)+3*s.hf.measuredNoise < s.noiseLevel/10 {
		s.measureRandomNoise(3)
	}
}

// isLoud reports whether noise is more than a hundred-thousandth of the value, which spoils differences.
func (s *search) isLoud() bool {
	return s.hf.measuredNoise > 1e-5*max(math.Abs(s.fx), (s.top-s.fx)/100)
}
