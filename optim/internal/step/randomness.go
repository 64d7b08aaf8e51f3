package step

import (
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// DetectRandomness evaluates the current point again, unless the history can tell already.
// It returns the evaluations from which it has measured random noise.
func (s *Search) DetectRandomness() (sample measure.Sample) {
	if s.Here.Y != nil {
		sample = s.HF.DetectRandomness(s.Current())
	}
	if !s.Random {
		return nil
	}
	if len(sample) > 0 {
		sample = append(sample, s.Current())
	}
	return s.average(tuned.NoiseRepeats, sample)
}

// average repeats the current point until a sample has the given size, and makes its mean the current value.
func (s *Search) average(size int, sample measure.Sample) measure.Sample {
	sample = slices.Concat(sample, s.HF.Repeat(s.Here.X, size-len(sample)))
	if len(sample) > 1 {
		s.MoveTo(s.HF.Average(sample))
	}
	return sample
}

// IsLoud reports whether the noise is so large a share of the value that it spoils differences.
func (s *Search) IsLoud() bool {
	return s.HF.ValueNoise > tuned.LoudNoise*max(math.Abs(s.Here.Value), s.Fall()/100)
}

// Adopt moves to a sample if it is better. Under noise it may only have been lucky, so it is measured again.
func (s *Search) Adopt(p history.Point) {
	before := s.Current()
	s.moveIfLower(p)
	if s.Random && p.Value < before.Value {
		s.Remeasure()
		if !(s.Here.Value < before.Value-s.Noise()/2) {
			s.MoveTo(before)
		}
	}
}

// Remeasure replaces a random value with the mean of fresh ones.
func (s *Search) Remeasure() {
	if s.Random {
		s.average(tuned.NoiseRepeats, nil)
	}
}
