package attacks

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// The settings of descents on the surrogate, which cost no query. Lengths are in units of the ball's extent.
const (
	maxRivals       = 5 // classes to descend towards
	maxOpenings     = 3 // of those descents, how many are queried
	descentSteps    = 12
	descentFirst    = 0.7 // length of the first step
	descentLast     = 0.2
	descentMomentum = 0.85
	cleanTrust      = 0.5 // how much of the surrogate's error at the image is expected to remain after a descent
)

// open tries the perturbations that fool the surrogate best.
func (s *guided) open() error {
	// The descents may take a quarter of the budget.
	descentCost := (descentSteps*jitterSamples*gradientCost + 1) * s.lfCost * float64(len(s.surrogates))
	rivals := s.rivals()
	for len(rivals) > 0 && float64(len(rivals))*descentCost > s.ledger.Horizon()/4 {
		rivals = rivals[:len(rivals)-1]
	}
	if !s.hasSurrogate() || len(rivals) == 0 {
		_, err := s.try(s.randomStart(), s.at.loss)
		return err
	}
	rows, err := s.surrogateLogits(s.clean.delta)
	if err != nil {
		return err
	}
	clean, openings := slices.Clone(rows[0]), make([]answer, len(rivals))
	for i, rival := range rivals {
		delta, err := s.descend(s.clean.delta, rival)
		if err != nil {
			return err
		}
		rows, err := s.surrogateLogits(delta)
		if err != nil {
			return err
		}
		floats.AddScaled(rows[0], cleanTrust, s.clean.logits)
		floats.AddScaled(rows[0], -cleanTrust, clean)
		openings[i].keep(s.judge(delta, rows[0]))
	}
	slices.SortStableFunc(openings, func(a, b answer) int { return cmp.Compare(a.margin, b.margin) })
	for _, opening := range openings[:min(len(openings), maxOpenings)] {
		if _, err := s.try(opening.delta, s.at.loss); err != nil {
			return err
		}
	}
	return nil
}

// restart leaves a search that has stalled for a random start, led towards each rival in turn.
func (s *guided) restart() error {
	rivals := s.rivals()
	s.restarts++
	delta, err := s.descend(s.randomStart(), rivals[s.restarts%len(rivals)])
	if err != nil {
		return err
	}
	s.stride = firstStride
	_, err = s.try(delta, math.Inf(1))
	return err
}

func (s *guided) randomStart() []float64 {
	delta := s.squares.start()
	s.region.project(delta)
	return delta
}

// rivals are the classes worth aiming for, the likeliest first.
func (s *guided) rivals() []int {
	if s.goal.target != untargeted {
		return []int{s.goal.target}
	}
	var rivals []int
	for class := range s.clean.logits {
		if class != s.goal.label {
			rivals = append(rivals, class)
		}
	}
	slices.SortStableFunc(rivals, func(a, b int) int { return cmp.Compare(s.clean.logits[b], s.clean.logits[a]) })
	return rivals[:min(len(rivals), maxRivals)]
}

// descend lowers the label's lead over a rival on the belief's mean, by projected steps with momentum.
func (s *guided) descend(delta []float64, rival int) ([]float64, error) {
	weights := make([]float64, len(s.clean.logits))
	weights[s.goal.label], weights[rival] = 1, -1
	mean, momentum := s.belief.draw(weights, 0, s.rng), make([]float64, len(delta))
	delta = slices.Clone(delta)
	for _, length := range floats.Span(make([]float64, descentSteps), descentFirst, descentLast) {
		gradient, err := s.gradient(mean, delta)
		if err != nil {
			return nil, err
		}
		floats.AddScaledTo(momentum, gradient, descentMomentum, momentum)
		copy(delta, s.region.step(s.candidate, delta, momentum, length*s.region.extent()))
	}
	return delta, nil
}
