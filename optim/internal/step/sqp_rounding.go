package step

import "slices"

// best is relaxed with the stepped variables rounded, a few at a time, so that the others can make up for it.
func (m *subproblem) best(y []float64, radius float64) plan {
	loose := m.s.Stepped()
	if len(loose) == 0 || m.holdsSteps {
		return m.pinned(loose, m.x).relaxed(y, radius)
	}
	first := m.relaxed(y, radius)
	p, pinned := first, m.pinned(nil, nil)
	for some := range slices.Chunk(loose, (len(loose)+7)/8) {
		x := slices.Clone(p.x)
		m.s.Clip(x)
		pinned = pinned.pinned(some, x)
		p = pinned.relaxed(y, max(radius, 1.5*m.s.Units.Distance(x, m.x)))
	}
	m.s.Clip(p.x)
	p.multipliers = first.multipliers
	if m.merit(p.y)+p.bend < m.merit(y) && p.length <= 2*radius {
		return p
	}
	return m.pinned(loose, m.x).relaxed(y, radius)
}

// pinned returns the subproblem with some variables held at their values in x.
func (m *subproblem) pinned(variables []int, x []float64) *subproblem {
	p := *m
	p.lower, p.upper = slices.Clone(m.lower), slices.Clone(m.upper)
	for _, j := range variables {
		p.lower[j] = (x[j] - m.x[j]) / m.unit[j]
		p.upper[j] = p.lower[j]
	}
	return &p
}
