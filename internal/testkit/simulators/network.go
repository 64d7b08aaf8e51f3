package simulators

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// network is a symmetric positive definite band matrix. Row i holds the entries from the diagonal on.
type network struct {
	entries []float64
	width   int
}

func newNetwork(nodes, band int) network { return network{make([]float64, nodes*(band+1)), band + 1} }

// add changes the entries at (i, j) and (j, i), with i ≤ j.
func (a network) add(i, j int, v float64) { a.entries[i*a.width+j-i] += v }

// link joins two nodes by the conductances of their two halves in series.
func (a network) link(i, j int, first, second float64) {
	g := 2 * first * second / (first + second)
	a.add(i, i, g)
	a.add(j, j, g)
	a.add(i, j, -g)
}

// solve overwrites each load with its solution, and the matrix with its factor.
func (a network) solve(loads ...[]float64) {
	n := len(a.entries) / a.width
	row := func(i int) []float64 { return a.entries[i*a.width:][:min(a.width, n-i)] }
	for i := range n {
		pivot := row(i)
		for k := 1; k < len(pivot); k++ {
			floats.AddScaled(row(i + k)[:len(pivot)-k], -pivot[k]/pivot[0], pivot[k:])
		}
	}
	for _, b := range loads {
		for i := range n {
			floats.AddScaled(b[i+1:i+len(row(i))], -b[i]/row(i)[0], row(i)[1:])
		}
		for i := n - 1; i >= 0; i-- {
			b[i] = (b[i] - floats.Dot(b[i+1:i+len(row(i))], row(i)[1:])) / row(i)[0]
		}
	}
}

// sheet is the unit square in cells × cells finite volumes, whose conductance is given for 8 × 8 zones.
type sheet struct{ cells int }

const zones = 8

func (s sheet) zone(i int) int { return i/s.cells*zones/s.cells*zones + i%s.cells*zones/s.cells }

// network holds the left edge at 0, and the right one too if both is set.
func (s sheet) network(conductance []float64, both bool) network {
	n := s.cells
	a := newNetwork(n*n, n)
	for i := range n * n {
		g := conductance[s.zone(i)]
		if i%n < n-1 {
			a.link(i, i+1, g, conductance[s.zone(i+1)])
		}
		if i+n < n*n {
			a.link(i, i+n, g, conductance[s.zone(i+n)])
		}
		if i%n == 0 || both && i%n == n-1 {
			a.add(i, i, 2*g)
		}
	}
	return a
}

// source is a unit flow that is spread around (x, y).
func (s sheet) source(x, y float64) []float64 {
	load, n := make([]float64, s.cells*s.cells), float64(s.cells)
	for i := range load {
		dx, dy := (float64(i%s.cells)+0.5)/n-x, (float64(i/s.cells)+0.5)/n-y
		load[i] = math.Exp(-(dx*dx + dy*dy) / 0.006)
	}
	floats.Scale(1/floats.Sum(load), load)
	return load
}

// at interpolates a field at a point that is at least half a cell from the edge.
func (s sheet) at(field []float64, x, y float64) float64 {
	column, u := math.Modf(x*float64(s.cells) - 0.5)
	row, v := math.Modf(y*float64(s.cells) - 0.5)
	i := int(row)*s.cells + int(column)
	return (1-v)*((1-u)*field[i]+u*field[i+1]) + v*((1-u)*field[i+s.cells]+u*field[i+s.cells+1])
}
