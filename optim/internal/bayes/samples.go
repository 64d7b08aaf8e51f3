package bayes

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/gp"
)

// thin keeps at most limit items, of which LF gets a third unless HF leaves more. For each fidelity half are the
// first, which are the best, and half are spread over the rest.
func thin[Item any](items []Item, limit int, isLow func(Item) bool) []Item {
	if len(items) <= limit {
		return items
	}
	high := slices.DeleteFunc(slices.Clone(items), isLow)
	low := slices.DeleteFunc(slices.Clone(items), func(item Item) bool { return !isLow(item) })
	pick := func(from []Item, count int) []Item {
		if len(from) <= count {
			return from
		}
		picked, rest := slices.Clone(from[:count/2]), from[count/2:]
		for i, more := 0, count-count/2; i < more; i++ {
			picked = append(picked, rest[i*len(rest)/more])
		}
		return picked
	}
	high = pick(high, limit-min(len(low), limit/3))
	return append(high, pick(low, limit-len(high))...)
}

// usualSize is the median of the sizes that are not 0, or else 1.
func usualSize(values []float64) float64 {
	var sizes []float64
	for _, v := range values {
		if v != 0 {
			sizes = append(sizes, math.Abs(v))
		}
	}
	if len(sizes) == 0 {
		return 1
	}
	slices.Sort(sizes)
	return sizes[len(sizes)/2]
}

// scaled keeps a penalty such as 1e300 from deciding the fit.
func scaled(v, unit float64) float64 {
	const most = 1e3
	return min(max(v/unit, -most), most)
}

// valueScale measures each value from the lowest of its fidelity, in units of the usual excess over that.
type valueScale struct {
	lowest, unit map[bool]float64 // by whether the fidelity is low. Both are halved, against overflow.
}

func (s *space) newValueScale(valued []Observation) valueScale {
	v := valueScale{map[bool]float64{false: math.Inf(1), true: math.Inf(1)}, map[bool]float64{false: 1, true: 1 / s.twinRatio(valued)}}
	for _, o := range valued {
		v.lowest[o.Low] = min(v.lowest[o.Low], o.Value/2)
	}
	excesses := make([]float64, len(valued))
	for i, o := range valued {
		excesses[i] = min((o.Value/2-v.lowest[o.Low])/v.unit[o.Low], math.MaxFloat64)
	}
	usual := usualSize(excesses)
	v.unit[false], v.unit[true] = usual, usual*v.unit[true]
	return v
}

func (v valueScale) samples(valued []Observation) []gp.Sample {
	samples := make([]gp.Sample, len(valued))
	for i, o := range valued {
		samples[i] = gp.Sample{X: o.X, Low: o.Low, Y: scaled(o.Value/2-v.lowest[o.Low], v.unit[o.Low])}
	}
	return samples
}

func (v valueScale) twinValue(y float64) float64 { return 2 * (v.lowest[true] + y*v.unit[true]) }

// twinRatio converts LF's differences into HF's units. It is 1 unless their spreads at neighbouring points are far apart,
// since few points measure it badly and the process learns a modest ratio by itself.
func (s *space) twinRatio(valued []Observation) float64 {
	const modest = 3.0
	var high, low []float64
	for _, o := range valued {
		if o.Low {
			continue
		}
		nearest, least := 0.0, math.Inf(1)
		for _, other := range valued {
			if !other.Low {
				continue
			}
			if distance := s.squaredDistance(o.X, other.X); distance < least {
				nearest, least = other.Value, distance
			}
		}
		high, low = append(high, o.Value), append(low, nearest)
	}
	if len(high) < 3 {
		return 1
	}
	ratio := spread(high) / spread(low)
	if !(ratio > 0) || math.IsInf(ratio, 1) {
		return 1
	}
	return ratio / min(max(ratio, 1/modest), modest)
}

// spread is the mean distance from the lowest value.
func spread(values []float64) float64 {
	return floats.Sum(values)/float64(len(values)) - floats.Min(values)
}

// constraintSamples gives each constraint its samples. Past maxConstraints, the rest share the last, as their maximum.
func constraintSamples(valued []Observation) [][]gp.Sample {
	var all [][]gp.Sample
	for c := range valued[0].Constraints {
		values := make([]float64, len(valued))
		for i, o := range valued {
			values[i] = o.Constraints[c]
		}
		unit, samples := usualSize(values), make([]gp.Sample, len(valued))
		for i, o := range valued {
			samples[i] = gp.Sample{X: o.X, Low: o.Low, Y: scaled(values[i], unit)}
		}
		if c < maxConstraints {
			all = append(all, samples)
			continue
		}
		for i, sample := range samples {
			all[maxConstraints-1][i].Y = max(all[maxConstraints-1][i].Y, sample.Y)
		}
	}
	return all
}

// failureSamples are 1 where an evaluation failed and −1 where it succeeded, the latest first. They are nil if none failed.
func failureSamples(seen []Observation) []gp.Sample {
	var samples []gp.Sample
	for _, o := range slices.Backward(seen) {
		switch {
		case o.succeeded():
			samples = append(samples, gp.Sample{X: o.X, Low: o.Low, Y: -1})
		case !o.Pending:
			samples = append(samples, gp.Sample{X: o.X, Low: o.Low, Y: 1})
		}
	}
	if !slices.ContainsFunc(samples, func(s gp.Sample) bool { return s.Y > 0 }) {
		return nil
	}
	return thin(samples, maxSamples, func(s gp.Sample) bool { return s.Low })
}
