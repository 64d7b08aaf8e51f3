package verdict

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/measure"
	"github.com/bfml/bfml/optim/internal/step"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Measurement is a point with the mean of fresh evaluations there.
type Measurement struct {
	history.Point
	// Deviation is that of one value, and Error that of the mean.
	Deviation, Error float64
	Repeats          int
	// Feasible is set unless a constraint is missed by more than its tolerance and its noise.
	Feasible bool
	// isFallback is set for the start, where the search's point was not shown to be better.
	isFallback bool
}

// Remeasure spends the history's reserve on the search's point, and on the start if that may be as good. It returns
// the start unless the point is shown to be better, and nil if too few evaluations succeed. AtStart are earlier ones there.
func Remeasure(s *step.Search, atStart measure.Sample) *Measurement {
	x := slices.Clone(s.Here.X)
	if s.IsInfeasible(s.Here) {
		x = s.Best().X
	}
	s.Clip(x)
	if len(atStart) == 0 {
		atStart = measure.Sample{s.Start}
	}
	first := s.Repeats() / 2
	sample := s.HF.Repeat(x, first)
	if len(sample) > 1 && !slices.Equal(x, s.Start.X) && !measurementOf(s, sample).beats(measurementOf(s, atStart), 3*tuned.Significance) {
		more := max(min(len(sample)+1-len(atStart), s.Repeats()-first), 0)
		atStart, first = slices.Concat(atStart, s.HF.Repeat(s.Start.X, more)), first+more
	}
	sample = append(sample, s.HF.Repeat(x, s.Repeats()-first)...)
	if len(sample) < 2 {
		return nil
	}
	found, start := measurementOf(s, sample), measurementOf(s, atStart)
	if slices.Equal(x, s.Start.X) || found.beats(start, tuned.Significance) {
		return found
	}
	start.isFallback = true
	return start
}

// CompareOnSeeds is [Remeasure] for a seeded objective. Both points get the same fresh seeds, so their differences have far less noise.
func CompareOnSeeds(s *step.Search) *Measurement {
	var found, start measure.Sample
	var gains []float64
	for range s.Repeats() / 2 {
		s.NewSeed()
		if pair := s.At(history.HF, slices.Clone(s.Here.X), slices.Clone(s.Start.X)); !pair[0].Failed() && !pair[1].Failed() {
			found, start, gains = append(found, pair[0]), append(start, pair[1]), append(gains, pair[1].Value-pair[0].Value)
		}
	}
	if len(gains) < 2 {
		return nil
	}
	if gain, deviation := stat.MeanStdDev(gains, nil); gain > tuned.Significance*stat.StdErr(deviation, float64(len(gains))) {
		return measurementOf(s, found)
	}
	fallback := measurementOf(s, start)
	fallback.isFallback = true
	return fallback
}

func measurementOf(s *step.Search, sample measure.Sample) *Measurement {
	mean, deviation := sample.Mean()
	m := &Measurement{Point: mean, Deviation: s.Noise(), Repeats: len(sample), Feasible: true}
	if len(sample) > 1 {
		// A few values may agree by chance.
		m.Deviation = max(deviation.Value, (deviation.Value+s.HF.ValueNoise)/2)
	} else {
		clear(deviation.Y)
	}
	root := math.Sqrt(float64(len(sample)))
	m.Error = m.Deviation / root
	for i := s.Terms; i < s.Width(); i++ {
		m.Feasible = m.Feasible && s.Miss(i, mean.Y[i]) <= s.Tolerances[i]+2*deviation.Y[i]/root
	}
	return m
}

// beats reports whether m is better than another by so many standard errors.
func (m *Measurement) beats(other *Measurement, errors float64) bool {
	if m.Feasible != other.Feasible || !m.Feasible {
		return !other.Feasible
	}
	return other.Value-m.Value > errors*math.Hypot(m.Error, other.Error)
}

func (m *Measurement) describe(seeded bool) string {
	sentence := fmt.Sprintf("The objective is random, with a deviation of %.2g, so the result is a mean of %d fresh evaluations.", m.Deviation, m.Repeats)
	if m.isFallback {
		sentence += " No point was shown to be better than the start, which is returned."
	}
	if seeded {
		return sentence
	}
	return sentence + " Fix its seed, or average it, to get closer."
}
