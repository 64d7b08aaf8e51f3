package bayes

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Survey says what the process has learnt. Importance is each variable's share in the variation of HF within the bounds.
// Twin is what LF would give at each observation, or nil without values of LF. Both are nil where HF has too few values.
func (s *Search) Survey(observations []Observation) (importance, twin []float64) {
	const fewestValues, draws = 3, 64
	seen := s.toCube(observations)
	spent := tally(seen)
	if spent.highValues < fewestValues {
		return nil, nil
	}
	m := s.newModel(seen)
	// These are Jansen's estimates of the total Sobol indices, but for a common factor.
	importance = make([]float64, s.dim())
	for range draws {
		a, b := s.random(0), s.random(0)
		atA := m.value.Predict(a).Mean
		for d := range a {
			moved := slices.Clone(a)
			moved[d] = b[d]
			change := m.value.Predict(moved).Mean - atA
			importance[d] += change * change
		}
	}
	if sum := floats.Sum(importance); sum > 0 {
		floats.Scale(1/sum, importance)
	}
	for i := 0; i < len(seen) && spent.lowValues > 1; i++ {
		twin = append(twin, m.scale.twinValue(m.value.PredictTwin(seen[i].X)))
	}
	return importance, twin
}

// Likeliest returns the feasible point of HF's at which the process expects the lowest value, or nil.
func (s *Search) Likeliest(observations []Observation) (x []float64) {
	seen := s.toCube(observations)
	if tally(seen).highValues == 0 {
		return nil
	}
	m, least := s.newModel(seen), math.Inf(1)
	for i, o := range seen {
		if o.Low || !o.feasible() || !s.contains(o.X) {
			continue
		}
		if mean := m.value.Predict(o.X).Mean; mean < least {
			x, least = observations[i].X, mean
		}
	}
	return x
}
