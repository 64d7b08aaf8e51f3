package attacks

import (
	"errors"
	"math"
	"math/rand/v2"

	"github.com/bfml/bfml/internal/nn/kernels"
	"gonum.org/v1/gonum/floats"
)

// The settings of the guided search. Lengths are in units of the ball's extent.
const (
	minBoldness    = 0.05 // of the guess that a step follows
	maxBoldness    = 0.5
	boldnessGrowth = 1.15
	boldnessDecay  = 0.7
	firstStride    = 0.3
	minStride      = 0.08
	maxStride      = 0.6
	strideGrowth   = 1.2
	strideDecay    = 0.93
	jitter         = 1.2  // length of the noise over which the surrogate's gradient is averaged
	jitterSamples  = 2    // gradients in that average
	gradientBlur   = 0.62 // deviation of the blur of that average, in pixels

	stretch     = 60    // steps between looks at the progress
	minPatience = 250.0 // steps that a search is always given to succeed at its recent pace
)

// guided is a search that fits a belief to its answers, and steps down the gradient of a guess drawn from it.
type guided struct {
	*oracle
	rng       *rand.Rand
	belief    *belief
	smoothing blur
	at        answer // the best since the search last started
	stride    float64
	boldness  float64
	restarts  int
	squares   *squareSampler

	candidate, weights []float64
	jittered           [jitterSamples][]float64
	parts              gradientParts
}

// searchBall is auto within a ball: it tries what fools the surrogate, and searches on from the best of that.
func searchBall(o *oracle, rng *rand.Rand, firstShare float64) error {
	s, err := newGuided(o, rng)
	if err == nil {
		err = s.open()
	}
	var recent pace
	if err == nil {
		err = s.leadIn(&recent, firstShare)
	}
	for err == nil {
		before := s.at.margin
		err = s.hedge(&recent, stretch, firstShare)
		// A search starts afresh only if, at its recent pace, the budget would end before it succeeds.
		patience := max(minPatience, o.ledger.Horizon()-o.ledger.Cost())
		if err == nil && (before-s.at.margin)*patience <= s.at.margin*stretch {
			err = s.restart()
		}
	}
	return err
}

// leadIn makes the steps before the hedge, which are all of one kind.
func (s *guided) leadIn(p *pace, firstShare float64) (err error) {
	if s.hasSurrogate() || s.texture.squaresFirst == 0 {
		return s.walk(stretch)
	}
	for err == nil && s.queries() < s.texture.squaresFirst {
		err = s.squareStep(p, firstShare)
	}
	return err
}

func newGuided(o *oracle, rng *rand.Rand) (*guided, error) {
	s := &guided{
		oracle: o, rng: rng, smoothing: newBlur(o.shape, gradientBlur, 1), stride: firstStride, boldness: minBoldness,
		squares: &squareSampler{shape: o.shape, region: o.region, rng: rng}, candidate: make([]float64, o.shape.Size()),
	}
	s.at.keep(o.start)
	s.belief = newBelief(o.shape, o.texture, o.clean.logits, o.region.extent())
	err := s.learn(o.clean)
	if err == nil && o.start.loss < o.clean.loss {
		err = s.learn(o.start)
	}
	return s, err
}

func (s *guided) learn(a answer) error {
	if !s.hasSurrogate() {
		s.belief.learn(a, nil)
		return nil
	}
	rows, err := s.surrogateLogits(a.delta)
	if err == nil {
		s.belief.learn(a, rows[0])
	}
	return err
}

// try queries delta, learns from the answer, and moves there if its loss is below limit.
func (s *guided) try(delta []float64, limit float64) (moved bool, err error) {
	a, end := s.askOnGrid(delta)
	if end != nil && !errors.Is(end, errFooled) {
		return false, end
	}
	if moved = a.loss < limit; moved {
		s.at.keep(a)
	}
	if end != nil {
		return moved, end
	}
	return moved, s.learn(a)
}

// walk makes a number of steps, one query each.
func (s *guided) walk(steps int) error {
	for range steps {
		next, err := s.propose()
		if err != nil {
			return err
		}
		moved, err := s.try(next, s.at.loss)
		if err != nil {
			return err
		}
		// Failures mean that the belief is wrong, or has nothing left to offer: look closer, and trust it less.
		if moved {
			s.stride, s.boldness = min(maxStride, s.stride*strideGrowth), max(minBoldness, s.boldness*boldnessDecay)
		} else {
			s.stride, s.boldness = max(minStride, s.stride*strideDecay), min(maxBoldness, s.boldness*boldnessGrowth)
		}
	}
	return nil
}

// propose returns the next point to query.
func (s *guided) propose() ([]float64, error) {
	s.weights = s.goal.lossGradient(s.weights, s.at.logits)
	// The length of a margin's weights, for which the belief's prior is made.
	setLength(s.weights, math.Sqrt2)
	distance := s.stride * s.region.extent()
	for boldness := s.boldness; ; boldness *= 2 {
		gradient, err := s.gradient(s.belief.draw(s.weights, boldness, s.rng), s.at.delta)
		if err != nil {
			return nil, err
		}
		// Where a guess has its minimum, a query would teach nothing. A bolder one is free.
		next := s.region.step(s.candidate, s.at.delta, gradient, distance)
		if boldness >= 1 || floats.Distance(next, s.at.delta, 2) > distance/2 {
			return next, nil
		}
	}
}

// gradient is that of a guess.
func (s *guided) gradient(g guess, delta []float64) ([]float64, error) {
	if !s.hasSurrogate() {
		return g.gradient(delta), nil
	}
	parts := &s.parts
	*parts = gradientParts{search: s, guess: g, delta: delta}
	if kernels.Parallel(2, parts); parts.panicked != nil {
		panic(parts.panicked)
	} else if parts.err != nil {
		return nil, parts.err
	}
	floats.AddScaled(parts.missed, 1.0/jitterSamples, parts.surrogate)
	return parts.missed, nil
}

// gradientParts works out the surrogate's part of a gradient on one thread, and the belief's on another.
type gradientParts struct {
	search                   *guided
	guess                    guess
	delta, surrogate, missed []float64
	err                      error
	// panicked is raised again on the caller's goroutine, where a user can recover it.
	panicked any
}

func (p *gradientParts) Run(part int) {
	if part == 0 {
		defer func() { p.panicked = recover() }()
		p.surrogate, p.err = p.search.smoothedGradient(p.guess.mix, p.delta)
	} else {
		p.missed = p.guess.gradient(p.delta)
	}
}

// smoothedGradient is the surrogate's, summed over noise and blurred: two networks
// agree on the broad shape of a gradient, and hardly on its detail.
func (s *guided) smoothedGradient(weights, delta []float64) ([]float64, error) {
	// Uniform noise of this half-width has the length that jitter asks for.
	halfWidth := jitter * s.region.extent() * math.Sqrt(3/float64(len(delta)))
	samples := s.jittered[:]
	for n := range samples {
		samples[n] = zeroed(samples[n], len(delta))
		for i, level := range s.region.original {
			samples[n][i] = min(max(delta[i]+halfWidth*(2*s.rng.Float64()-1), -level), white-level)
		}
	}
	sum, err := s.surrogateGradient(weights, samples...)
	if err != nil {
		return nil, err
	}
	return s.smoothing.apply(sum), nil
}
