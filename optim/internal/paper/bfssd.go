package paper

import (
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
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
	s, model := newSubspace(r.Subspace, r.Dim), newSearcher(r)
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
		if dense.Failed(value) {
			r.move(direction, step/2)
		} else {
			r.moveTo(direction, step, value)
		}
	}
}

// LineSearch is a search of BF-SSD along the points From − step·Direction, and the step that it took.
type LineSearch struct {
	From, Direction []float64
	Step            float64
	Surrogate
}

// Surrogate is ρ·LF plus a correction that is linear between knots.
type Surrogate struct {
	Knots       []float64
	Rho         float64
	Corrections []float64 // ψ = HF − ρ·LF at each knot
}

// At returns the estimate of HF at a step where LF has the value lf.
func (s *Surrogate) At(step, lf float64) float64 {
	i, _ := slices.BinarySearch(s.Knots, step)
	correction := s.Corrections[min(i, len(s.Knots)-1)]
	if i > 0 && i < len(s.Knots) {
		weight := (s.Knots[i] - step) / (s.Knots[i] - s.Knots[i-1])
		correction += weight * (s.Corrections[i-1] - correction)
	}
	if s.Rho == 0 {
		return correction
	}
	return s.Rho*lf + correction
}

// searcher builds a LineSearch, and pays for no value twice.
type searcher struct {
	LineSearch
	run   *run
	known [2]map[float64]float64 // values by fidelity and step

	steps, unknown []float64 // scratch
}

func newSearcher(r *run) *searcher {
	return &searcher{run: r, known: [2]map[float64]float64{{}, {}}}
}

// begin starts a search from the run's current point.
func (s *searcher) begin(direction []float64) {
	r := s.run
	lf := r.Value(history.LF, r.x)
	clear(s.known[history.HF])
	clear(s.known[history.LF])
	s.known[history.HF][0], s.known[history.LF][0] = r.fx, lf
	s.Direction, s.Rho = direction, 0
	s.Knots, s.Corrections = append(s.Knots[:0], 0), append(s.Corrections[:0], r.fx)
	if !dense.Failed(lf) {
		s.Rho = fidelityRatio(r.fx, lf)
		s.Corrections[0] -= s.Rho * lf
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
func (s *searcher) valuesAt(fid history.Fidelity, steps ...float64) map[float64]float64 {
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
func (s *searcher) addKnots(n int) {
	s.steps = dense.Resized(s.steps, n)
	steps := s.steps
	for i := range steps {
		steps[i] = s.run.MaxStep * (float64(i+1) / float64(n))
	}
	hf, lf := s.valuesAt(history.HF, steps...), s.known[history.LF]
	if s.Rho != 0 {
		s.valuesAt(history.LF, steps...)
	}
	s.Knots, s.Corrections = s.Knots[:1], s.Corrections[:1]
	for _, step := range steps {
		if correction := hf[step] - s.Rho*lf[step]; !dense.Failed(correction) {
			s.Knots, s.Corrections = append(s.Knots, step), append(s.Corrections, correction)
		}
	}
}

func (s *searcher) at(step float64) float64 {
	if hf, ok := s.known[history.HF][step]; ok {
		return hf
	}
	if step > s.Knots[len(s.Knots)-1] {
		// HF failed further out, so there is nothing to interpolate.
		return math.NaN()
	}
	if s.Rho == 0 {
		return s.At(step, 0)
	}
	return s.At(step, s.valuesAt(history.LF, step)[step])
}

func (s *searcher) trueValue(step float64) float64 { return s.valuesAt(history.HF, step)[step] }

func (r *run) keepLineSearch(s *searcher, step float64) {
	if !r.Running() || r.kept != nil && (r.kept.Step < r.MaxStep || step == r.MaxStep) {
		return
	}
	r.kept = &LineSearch{slices.Clone(r.x), slices.Clone(s.Direction), step, Surrogate{slices.Clone(s.Knots), s.Rho, slices.Clone(s.Corrections)}}
}
