package step

import (
	"cmp"
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Scatter holds points spread widely over the domain, and picks from them starts that are likely to lie in new wells.
type Scatter struct {
	// Fidelity is the objective that it samples.
	Fidelity history.Fidelity
	// Ridge is set once one has been found between two samples.
	Ridge bool

	points []history.Point
	used   []bool
}

// AddEnd notes where a descent ended, so that its well is not picked again.
func (c *Scatter) AddEnd(p history.Point) {
	c.points, c.used = append(c.points, p), append(c.used, true)
}

// Spread samples count more points within twice the reach, as a Latin hypercube: each variable takes every one of count strata once.
func (c *Scatter) Spread(s *Search, reach []float64, count int) {
	fresh := dense.NewMatrix(count, s.Dim).Rows()
	for j, x := range s.Here.X {
		span := min(4*reach[j], s.Range(j))
		from := max(min(x-2*reach[j], s.Upper[j]-span), s.Lower[j])
		for k, stratum := range s.Rand.Perm(count) {
			fresh[k][j] = from + span*(float64(stratum)+s.Rand.Float64())/float64(count)
		}
	}
	for k, value := range s.Values(c.Fidelity, count, func(k int, x []float64) { copy(x, fresh[k]) }) {
		if !dense.Failed(value) {
			c.points, c.used = append(c.points, history.Point{X: fresh[k], Value: value}), append(c.used, false)
		}
	}
}

// NextStart returns the best new sample that a ridge parts from its nearest better neighbour. Any other is
// probably on the slope of that neighbour's well. Where it finds no ridge, it returns the best that it tested.
func (c *Scatter) NextStart(s *Search, reach []float64) history.Point {
	order := dense.Span(0, len(c.points))
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(c.points[a].Value, c.points[b].Value) })
	start, tests := history.Point{Value: math.NaN()}, 0
	for rank, k := range order {
		if c.used[k] || tests == tuned.RidgeTests {
			continue
		}
		p := c.points[k]
		c.used[k] = true
		if rank == 0 {
			return p
		}
		distance := func(i int) float64 { return dense.Norm(dense.Over(dense.Minus(c.points[i].X, p.X), reach)) }
		neighbour := c.points[slices.MinFunc(order[:rank], func(a, b int) int { return cmp.Compare(distance(a), distance(b)) })]
		between := s.Value(c.Fidelity, dense.Scaled(0.5, dense.Plus(p.X, neighbour.X)))
		if between > p.Value {
			c.Ridge = true
			return p
		}
		if tests == 0 {
			start = p
		}
		tests++
	}
	return start
}
