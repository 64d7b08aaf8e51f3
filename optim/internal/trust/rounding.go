package trust

import (
	"slices"
)

// best is relaxed with the stepped variables rounded, a few at a time, so that the others can make up for it.
func (m *model) best(y []float64, radius float64) plan {
	loose := m.stepped()
	if len(loose) == 0 || m.holdsSteps {
		return m.pinned(loose, m.x).relaxed(y, radius)
	}
	first := m.relaxed(y, radius)
	p, pinned := first, m.pinned(nil, nil)
	for some := range slices.Chunk(loose, (len(loose)+7)/8) {
		x := slices.Clone(p.x)
		m.Clip(x)
		pinned = pinned.pinned(some, x)
		p = pinned.relaxed(y, max(radius, 1.5*m.distance(x, m.x)))
	}
	m.Clip(p.x)
	if p.multipliers = first.multipliers; m.merit(p.y)+p.bend < m.merit(y) && p.length <= 2*radius {
		return p
	}
	return m.pinned(loose, m.x).relaxed(y, radius)
}

func (s *space) stepped() (variables []int) {
	for j, step := range s.Steps(s.Start) {
		if step > 0 {
			variables = append(variables, j)
		}
	}
	return variables
}

// pinned returns the model with some variables held at their values in x.
func (m *model) pinned(variables []int, x []float64) *model {
	p := *m
	p.lower, p.upper = slices.Clone(m.lower), slices.Clone(m.upper)
	for _, j := range variables {
		p.lower[j] = (x[j] - m.x[j]) / m.unit[j]
		p.upper[j] = p.lower[j]
	}
	return &p
}
