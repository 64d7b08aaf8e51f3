package optim

import (
	"math"
	"slices"
)

const (
	// With adaptive knots, a step that gives less than this part of the
	// predicted decrease doubles the knots, at most maxRefinements times.
	trustedShare   = 0.25
	maxRefinements = 3
)

// bifidelitySSD is the paper's Algorithm 3: stochastic subspace descent whose
// line search runs on LF, corrected by a few HF values.
func bifidelitySSD(r *run) {
	s, model := newSubspace(r.Subspace, r.dim), newSurrogate(r)
	for r.Running() {
		direction, slope, ok := s.searchDirection(r)
		if !ok {
			continue
		}
		model.begin(direction)
		var step, value float64
		for refinements := 0; ; refinements++ {
			model.addKnots(r.Knots << refinements)
			var predicted float64
			step, predicted = r.backtrack(slope, model.at)
			value = model.trueValue(step)
			trusted := r.fx-value >= trustedShare*(r.fx-predicted) && value <= r.fx
			if !r.AdaptiveKnots || trusted || refinements == maxRefinements {
				break
			}
		}
		r.keepLineSearch(model, step)
		if failed(value) {
			r.move(direction, step/2)
		} else {
			r.moveTo(direction, step, value)
		}
	}
}

// LineSearch describes a search of BFSSD along the points From − step·Direction.
type LineSearch struct {
	From, Direction []float64
	// Knots are the steps at which the surrogate was made to equal HF, from 0 upwards.
	Knots []float64
	// Step is the step taken.
	Step float64

	rho         float64
	corrections []float64 // ψ = HF − ρ·LF at each knot
}

// Surrogate returns the search's estimate of HF at a step where LF has the value lf.
func (s *LineSearch) Surrogate(step, lf float64) float64 {
	i, _ := slices.BinarySearch(s.Knots, step)
	correction := s.corrections[min(i, len(s.Knots)-1)]
	if i > 0 && i < len(s.Knots) {
		weight := (s.Knots[i] - step) / (s.Knots[i] - s.Knots[i-1])
		correction += weight * (s.corrections[i-1] - correction)
	}
	if s.rho == 0 {
		return correction
	}
	return s.rho*lf + correction
}

// surrogate builds a LineSearch, and pays for no value twice.
type surrogate struct {
	LineSearch
	run   *run
	known [2]map[float64]float64 // values by fidelity and step

	steps, unknown []float64 // scratch
}

func newSurrogate(r *run) *surrogate {
	return &surrogate{run: r, known: [2]map[float64]float64{{}, {}}}
}

// begin starts a search from the run's current point.
func (s *surrogate) begin(direction []float64) {
	r := s.run
	lf := r.Value(Low, r.x)
	clear(s.known[High])
	clear(s.known[Low])
	s.known[High][0], s.known[Low][0] = r.fx, lf
	s.Direction, s.rho = direction, 0
	s.Knots, s.corrections = append(s.Knots[:0], 0), append(s.corrections[:0], r.fx)
	if !failed(lf) {
		s.rho = fidelityRatio(r.fx, lf)
		s.corrections[0] -= s.rho * lf
	}
}

// fidelityRatio is ρ = HF/LF, or 1 where that says nothing about their
// scales: a negative ratio would turn LF upside down, and an extreme one comes
// from a value that is crossing zero.
func fidelityRatio(hf, lf float64) float64 {
	if rho := hf / lf; rho >= 1e-6 && rho <= 1e6 {
		return rho
	}
	return 1
}

// valuesAt makes sure that the values at these steps are known, in one batch.
func (s *surrogate) valuesAt(fid Fidelity, steps ...float64) map[float64]float64 {
	r, known := s.run, s.known[fid]
	s.unknown = slices.DeleteFunc(append(s.unknown[:0], steps...), func(step float64) bool {
		_, ok := known[step]
		return ok
	})
	for i, value := range r.valuesAlong(fid, s.Direction, s.unknown) {
		known[s.unknown[i]] = value
	}
	return known
}

// addKnots makes the knots n equally spaced steps up to MaxStep, less those where an evaluation fails.
func (s *surrogate) addKnots(n int) {
	s.steps = resized(s.steps, n)
	steps := s.steps
	for i := range steps {
		steps[i] = s.run.MaxStep * (float64(i+1) / float64(n))
	}
	hf, lf := s.valuesAt(High, steps...), s.known[Low]
	if s.rho != 0 {
		s.valuesAt(Low, steps...)
	}
	s.Knots, s.corrections = s.Knots[:1], s.corrections[:1]
	for _, step := range steps {
		if correction := hf[step] - s.rho*lf[step]; !failed(correction) {
			s.Knots, s.corrections = append(s.Knots, step), append(s.corrections, correction)
		}
	}
}

func (s *surrogate) at(step float64) float64 {
	if hf, ok := s.known[High][step]; ok {
		return hf
	}
	if step > s.Knots[len(s.Knots)-1] {
		// HF failed further out, so there is nothing to interpolate.
		return math.NaN()
	}
	if s.rho == 0 {
		return s.Surrogate(step, 0)
	}
	return s.Surrogate(step, s.valuesAt(Low, step)[step])
}

func (s *surrogate) trueValue(step float64) float64 { return s.valuesAt(High, step)[step] }

func (r *run) keepLineSearch(s *surrogate, step float64) {
	kept := r.result.LineSearch
	if !r.Running() || kept != nil && (kept.Step < r.MaxStep || step == r.MaxStep) {
		return
	}
	search := s.LineSearch
	search.Knots, search.corrections = slices.Clone(s.Knots), slices.Clone(s.corrections)
	search.From, search.Step = slices.Clone(r.toUser(r.x)), step
	search.Direction = r.expand(s.Direction, make([]float64, len(r.x0)))
	r.result.LineSearch = &search
}
