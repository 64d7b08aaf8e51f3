package step

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/model/quadratic"
	"github.com/bfml/bfml/optim/internal/tuned"
)

type quadraticRun struct {
	*Search
	model *quadratic.Model
	// recent follows the gains of the last few turns.
	recent trend
	// blindTurns counts those within the noise since the last gain.
	blindTurns int
}

// Quadratic is a trust-region method on a quadratic model of the nearest values. It returns
// when it stalls, or sees a kink or a wall, along which it could only crawl.
func Quadratic(s *Search) Outcome {
	q := newQuadraticRun(s)
	window := tuned.QuadraticWindow * (s.Dim + 1)
	if s.Random {
		window *= 2
	}
	failures, levelAt := s.Failures, math.Inf(1)
	for pace := s.newPace(window, tuned.SlowShare, s.Here.Value); pace.goesOn(); pace.add(s.Here.Value) {
		fitted := q.fit()
		if !fitted || q.isExhausted() {
			break
		}
		if (pace.turns+1)%(window/2) == 0 {
			if s.Failures-failures > window/8 {
				return Outcome{End: s.ended(Wall)}
			}
			failures = s.Failures
			if q.model.Rise < (pace.first-s.Here.Value)/30 && q.probeForKink() == Kink {
				return Outcome{End: s.ended(Kink)}
			}
		}
		left := q.turn()
		s.Rule.Note(s.Here.Value, left)
		if left < s.Rule.Target(s.Here.Value) {
			return Outcome{End: s.ended(Level)}
		}
		if left < s.Tolerance(s.Here.Value) {
			levelAt = s.Here.Value
		}
	}
	if !s.IsBelow(levelAt) {
		return Outcome{End: s.ended(Level)}
	}
	return Outcome{End: s.ended(Slowed)}
}

func newQuadraticRun(s *Search) *quadraticRun {
	start := s.Current()
	radii, points := s.HF.ProbeAxes(start)
	q := &quadraticRun{Search: s, model: quadratic.New(radii)}
	q.model.Add(start.X, start.Value)
	for _, p := range points {
		q.model.Add(p.X, p.Value)
		s.moveIfLower(p)
	}
	// What other stages and earlier runs have paid for advises the model, if it is not too close to say anything.
	trials := s.Trials(history.HF)
	for _, p := range trials[max(len(trials)-tuned.AdvisingTrials, 0):] {
		if s.Rival == nil && !p.Failed() && dense.Norm(dense.Over(dense.Minus(p.X, start.X), radii)) > 0.1 {
			q.model.Add(p.X, p.Value)
		}
	}
	q.recent = newTrend(s.Dim+1, s.Here.Value)
	return q
}

// fit centers the model on the current point, and reports whether the values determine one.
func (q *quadraticRun) fit() bool {
	if q.HF.IsOutdated(q.Here.Value) {
		q.average(tuned.NoiseRepeats-1, nil)
	}
	count := min((q.Dim+1)*(q.Dim+2)/2, tuned.PointsPerVariable*q.Dim)
	if q.isNearNoise() {
		// Near the noise, more values average more of it away.
		count = max(count, min(20*q.Dim, 100))
	}
	if q.isResolved(q.model.Extent) || !q.model.Fit(q.Here.X, q.Here.Value, count, q.HF.Noise) {
		return false
	}
	if q.Random {
		q.setValue(q.model.Value)
	}
	return true
}

func (q *quadraticRun) isNearNoise() bool {
	return q.Random && q.model.Rise < 3*tuned.LeastSignal*q.HF.ValueNoise
}

func (q *quadraticRun) isExhausted() bool {
	return !(q.model.Rise > 1e-22*q.Fall()) || q.cannotBeatRival(q.model.Rise) || !q.Random && q.blindTurns > 2*(q.Dim+1)
}

// bounds keep a step near the noise from going all the way to a bound, where the value may soar without the model's knowing.
func (q *quadraticRun) bounds() (lower, upper []float64) {
	if !q.isNearNoise() {
		return q.Lower, q.Upper
	}
	lower, upper = slices.Clone(q.Here.X), slices.Clone(q.Here.X)
	floats.AddScaled(lower, tuned.ShareToBound, dense.Minus(q.Lower, q.Here.X))
	floats.AddScaled(upper, tuned.ShareToBound, dense.Minus(q.Upper, q.Here.X))
	return lower, upper
}

// turn steps to the model's minimum, and then resizes the region or improves the model. It returns an estimate of the gain left.
func (q *quadraticRun) turn() (left float64) {
	lower, upper := q.bounds()
	doubtful, doubt := q.model.Doubt()
	probe := q.model.Probe(doubtful, lower, upper)
	q.model.Reshape()
	if q.Random {
		// A region that seeks a signal must not outgrow the bounds, since no quadratic fits so much.
		q.model.Limit(dense.Scaled(tuned.WidestRegion/math.Sqrt(float64(q.Dim)), dense.Minus(q.Upper, q.Lower)))
	}
	step, noise := q.model.Minimum(lower, upper), q.Noise()

	ratio, before := 0.0, q.Here.Value
	isBlind, isSure := q.model.Rise < tuned.LeastSignal*noise, doubt <= tuned.MostDoubt
	if step.Gain > noise/3 && (step.Length > 0.1 || isSure) {
		value := q.try(step.X)
		ratio = (before - value + noise) / (step.Gain + noise)
		if value < before || q.Random && ratio > tuned.PoorShare {
			q.MoveTo(history.Point{X: step.X, Value: value})
		}
	} else if q.Random && step.Gain <= noise/3 && isBlind {
		// No one value could confirm so small a gain, but the fit has many.
		q.MoveTo(history.Point{X: step.X, Value: before - step.Gain})
	}

	switch {
	case ratio > tuned.QuadraticGoodShare && step.Length > 0.9:
		q.model.Scale(tuned.RegionGrowth)
	case ratio > tuned.PoorShare:
		q.model.Scale(dense.Clamp(3*step.Length, tuned.RegionLoss, 1))
	case isBlind && !dense.Failed(ratio):
		q.blindTurns++
		q.explore(probe.X)
		q.model.Scale(1.05)
	case !isSure && probe.Length > 0.1:
		value := q.explore(probe.X)
		if dense.Failed(value) || dense.Failed(ratio) {
			q.model.Scale(tuned.RegionLoss)
		}
	default:
		q.model.Scale(tuned.RegionLoss)
	}
	if q.Here.Value < before {
		q.blindTurns = 0
	}
	q.recent.add(q.Here.Value)
	// Only a minimum that lies inside the region, and was foreseen, says that little is left.
	if q.Random || isBlind || !isSure || step.Length > 0.9 || dense.Failed(ratio) {
		return tuned.Runaway
	}
	return max(q.recent.left, step.Gain*(1+max(1-ratio, ratio-1)))
}

func (q *quadraticRun) try(x []float64) float64 {
	value := q.valueAt(x)
	if !dense.Failed(value) {
		q.model.Add(x, value)
	}
	return value
}

// explore evaluates a point for the model's sake.
func (q *quadraticRun) explore(x []float64) float64 {
	value := q.try(x)
	if !q.Random || value < q.Here.Value-q.Tolerance(q.Here.Value) {
		q.moveIfLower(history.Point{X: x, Value: value})
	}
	return value
}

// probeForKink looks beyond the region, along a random line. Across a kink the second
// difference grows with the step, here fourfold, and not with its square.
func (q *quadraticRun) probeForKink() End {
	lengths := []float64{4, -4, 16, -16}
	dense.FillGaussian(q.Rand, q.direction)
	dense.Normalize(q.direction)
	clipped := false
	values := q.Values(history.HF, len(lengths), func(k int, x []float64) {
		point := q.model.PointAt(dense.Scaled(lengths[k], q.direction))
		copy(x, point)
		q.Confine(point)
		clipped = clipped || !slices.Equal(x, point)
	})
	near, far := values[0]+values[1]-2*q.Here.Value, values[2]+values[3]-2*q.Here.Value
	if !clipped && near > 1000*q.Noise() && far > 3*near && far < 6*near {
		return Kink
	}
	return Slowed
}
