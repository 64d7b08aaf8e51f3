package optim

import (
	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/quadratic"
)

// Quadratic is a trust-region method on a quadratic model of the nearest values. A step takes
// one evaluation where a gradient takes one for each variable, and the fit averages noise away.
const Quadratic Method = "quadratic"

func init() { registerSearch(Quadratic, maxDenseDim, func(s *search) { stepOnQuadratics(s) }) }

const (
	// A step that gives these shares of its predicted gain is taken, and lets the region grow.
	fairRatio, goodRatio     = 0.1, 0.6
	regionGrowth, regionLoss = 1.7, 0.6
	// Before the region shrinks, the slopes must be known this well, or they would take the blame for it.
	maxDoubt = 0.7
	// A region whose values differ by less than this many times the noise does not shrink.
	leastSignal = 10
)

type quadraticRun struct {
	*search
	model *quadratic.Model
	// blindTurns counts those within the noise since the last gain.
	blindTurns int
}

// stepOnQuadratics returns when it stalls, or sees a kink or a wall, along which it could only crawl.
func stepOnQuadratics(s *search) (seen sighting) {
	q := newQuadraticRun(s)
	window := 12 * (s.dim + 1)
	if s.random {
		window *= 2
	}
	walls := s.screen.walls
	for pace := s.newPace(window, 1e-4); pace.keeps(s.fx) && q.fit(); {
		if pace.turns%(window/2) == 0 {
			seen.wall, walls = s.screen.walls-walls > window/8, s.screen.walls
			if seen.kink = q.model.Rise < (pace.first-s.fx)/30 && q.isOnKink(); seen.kink || seen.wall {
				break
			}
		}
		q.turn()
	}
	return seen
}

func newQuadraticRun(s *search) *quadraticRun {
	radii, axes := s.probeAxes()
	q := &quadraticRun{search: s, model: quadratic.New(radii)}
	start := s.current()
	q.model.Add(start.x, start.value)
	for _, axis := range axes {
		for _, p := range axis.points {
			q.model.Add(p.x, p.value)
			s.moveIfLower(p)
		}
	}
	return q
}

// fit centers the model on the current point, and reports whether there is anything left to find.
func (q *quadraticRun) fit() bool {
	q.trackNoise()
	count := min((q.dim+1)*(q.dim+2)/2, 6*q.dim)
	if q.random && q.model.Rise < 3*leastSignal*q.hf.measuredNoise {
		// Near the noise, more values average more of it away.
		count = max(count, min(20*q.dim, 100))
	}
	if q.resolved(q.model.Extent) || !q.model.Fit(q.x, q.fx, count, q.hf.noise) {
		return false
	}
	if q.random {
		q.fx = q.model.Value
	}
	return q.model.Rise > 1e-22*(q.top-q.fx) && !q.cannotBeatSettled(q.model.Rise) && (q.random || q.blindTurns <= 2*(q.dim+1))
}

// turn steps to the model's minimum, and then resizes the region or improves the model.
func (q *quadraticRun) turn() {
	lower, upper := q.Bounds()
	doubtful, doubt := q.model.Doubt()
	probe := q.model.Probe(doubtful, lower, upper)
	q.model.Reshape()
	step, noise := q.model.Minimum(lower, upper), q.hf.noise(q.fx)

	ratio, before, blind := 0.0, q.fx, q.model.Rise < leastSignal*noise
	if step.Gain > noise/3 && (step.Length > 0.1 || doubt <= maxDoubt) {
		value := q.try(step.X)
		if ratio = (before - value + noise) / (step.Gain + noise); value < before || q.random && ratio > fairRatio {
			q.moveToPoint(point{step.X, value})
		}
	} else if q.random && step.Gain <= noise/3 && blind {
		// No one value could confirm so small a gain, but the fit has many.
		q.moveToPoint(point{step.X, before - step.Gain})
	}

	switch {
	case ratio > goodRatio && step.Length > 0.9:
		q.model.Scale(regionGrowth)
	case ratio > fairRatio:
		q.model.Scale(min(max(3*step.Length, regionLoss), 1))
	case blind && !failed(ratio):
		q.blindTurns++
		q.explore(probe.X)
		q.model.Scale(1.05)
	case doubt > maxDoubt && probe.Length > 0.1:
		if ok := q.explore(probe.X); !ok || failed(ratio) {
			q.model.Scale(regionLoss)
		}
	default:
		q.model.Scale(regionLoss)
	}
	if q.fx < before {
		q.blindTurns = 0
	}
}

func (q *quadraticRun) try(x []float64) float64 {
	value := q.valueAt(x)
	if !failed(value) {
		q.model.Add(x, value)
	}
	return value
}

// explore evaluates a point for the model's sake, and reports whether that succeeded.
func (q *quadraticRun) explore(x []float64) bool {
	value := q.try(x)
	if !q.random || value < q.fx-q.tolerance(q.fx) {
		q.moveIfLower(point{x, value})
	}
	return !failed(value)
}

// isOnKink looks beyond the region, along a random line. Across a kink the second
// difference grows with the step, here fourfold, and not with its square.
func (q *quadraticRun) isOnKink() bool {
	lengths := []float64{4, -4, 16, -16}
	fillGaussian(q.rng, q.direction)
	normalize(q.direction)
	clipped := false
	values := q.probe(High, len(lengths), func(k int, x []float64) {
		copy(x, q.model.PointAt(floats.ScaleTo(q.trial, lengths[k], q.direction)))
		for i := range q.lower {
			clipped = clipped || x[i] < q.lower[i] || x[i] > q.upper[i]
		}
	})
	near, far := values[0]+values[1]-2*q.fx, values[2]+values[3]-2*q.fx
	return !clipped && near > 1000*q.hf.noise(q.fx) && far > 3*near && far < 6*near
}
