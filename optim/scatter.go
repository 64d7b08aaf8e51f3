package optim

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// scatter holds points spread widely over the domain, and picks from them starts that are likely to lie in new wells.
type scatter struct {
	// Points are in the user's units, since the search's may change between rounds.
	points []point
	used   []bool
	// ridge is set once one has been found between two samples.
	ridge bool
}

// addEnd notes where a descent ended, so that its well is not picked again.
func (c *scatter) addEnd(s *search) {
	c.points, c.used = append(c.points, point{slices.Clone(s.toUser(s.x)), s.fx}), append(c.used, true)
}

// spread samples count more points within twice the reach, as a Latin hypercube: each coordinate takes every one of count strata once.
func (c *scatter) spread(s *search, reach []float64, count int) {
	fresh := newMatrix(count, s.dim).rows
	for i, x := range s.x {
		from, span := x-2*reach[i], min(4*reach[i], s.width(i))
		if s.bounded() {
			from = max(min(from, s.upper[i]-span), s.lower[i])
		}
		for k, stratum := range s.rng.Perm(count) {
			fresh[k][i] = from + span*(float64(stratum)+s.rng.Float64())/float64(count)
		}
	}
	for k, value := range s.probe(High, count, func(k int, x []float64) { copy(x, fresh[k]) }) {
		if !failed(value) {
			c.points, c.used = append(c.points, point{s.toUser(fresh[k]), value}), append(c.used, false)
		}
	}
}

const ridgeTests = 6

// nextStart returns the best new sample that a ridge parts from its nearest better neighbour. Any other is
// probably on the slope of that neighbour's well. Where it finds no ridge, it returns the best that it tested.
func (c *scatter) nextStart(s *search, reach []float64) point {
	points := make([]point, len(c.points))
	for k, p := range c.points {
		points[k] = point{s.toMethod(p.x), p.value}
	}
	order := span(nil, 0, len(points))
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(points[a].value, points[b].value) })
	start, tests := point{value: math.Inf(1)}, 0
	for rank, k := range order {
		if c.used[k] {
			continue
		}
		p := points[k]
		if c.used[k] = true; rank == 0 {
			return p
		}
		distance := func(j int) float64 {
			return norm(floats.DivTo(s.direction, floats.SubTo(s.direction, points[j].x, p.x), reach))
		}
		neighbour := points[slices.MinFunc(order[:rank], func(a, b int) int { return cmp.Compare(distance(a), distance(b)) })]
		floats.Scale(0.5, floats.AddTo(s.direction, p.x, neighbour.x))
		if s.valueAt(s.direction) > p.value {
			c.ridge = true
			return p
		}
		if tests++; tests == 1 {
			start = p
		} else if tests == ridgeTests {
			break
		}
	}
	return start
}
