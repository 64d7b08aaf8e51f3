package krr

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/stat"
)

// A kernel value below exp(−negligible), about 2e-22, is taken as 0: a whole
// row of those is less than the rounding error of the 1 on the diagonal.
const negligible = 50

// gaussian is the kernel on the training rows. They are sorted along their widest feature, so the
// rows within reach of a point lie together, and a narrow kernel gives a banded matrix.
type gaussian struct {
	gamma float64
	width int
	rows  []float64 // [place][width]
	order []int     // the caller's row at each place
	axis  int       // the feature that they are sorted by
}

func newGaussian(rows [][]float64, gamma float64) *gaussian {
	g := &gaussian{gamma: gamma, width: len(rows[0]), order: make([]int, len(rows))}
	column, widest := make([]float64, len(rows)), 0.0
	for j := range g.width {
		for i, row := range rows {
			column[i] = row[j]
		}
		if spread := stat.PopVariance(column, nil); spread > widest {
			g.axis, widest = j, spread
		}
	}
	for i := range g.order {
		g.order[i] = i
	}
	slices.SortStableFunc(g.order, func(a, b int) int { return cmp.Compare(rows[a][g.axis], rows[b][g.axis]) })
	for _, i := range g.order {
		g.rows = append(g.rows, rows[i]...)
	}
	return g
}

func (g *gaussian) size() int { return len(g.order) }

func (g *gaussian) row(place int) []float64 { return g.rows[place*g.width:][:g.width] }

// sorted returns one value per row, moved from the caller's order to the kernel's.
func (g *gaussian) sorted(values []float64) []float64 {
	moved := make([]float64, len(values))
	gather(moved, values, g.order)
	return moved
}

func gather(dst, src []float64, order []int) {
	dst = dst[:len(order)]
	for place, row := range order {
		dst[place] = src[row]
	}
}

// reach returns the range of places outside which the kernel at x is negligible.
func (g *gaussian) reach(x []float64) (from, to int) {
	radius := math.Sqrt(negligible / g.gamma)
	from = sort.Search(g.size(), func(i int) bool { return x[g.axis]-g.row(i)[g.axis] <= radius })
	to = sort.Search(g.size(), func(i int) bool { return g.row(i)[g.axis]-x[g.axis] > radius })
	return from, to
}

// fill sets dst[i] to the kernel between x and the row at place from+i.
func (g *gaussian) fill(dst, x []float64, from int) {
	for i := range dst {
		// Summed differences stay exact for near rows, where ‖a‖² + ‖b‖² − 2a·b would cancel.
		squared := 0.0
		for j, value := range g.row(from + i)[:len(x)] {
			difference := value - x[j]
			squared += difference * difference
		}
		dst[i] = 0
		if exponent := g.gamma * squared; exponent <= negligible {
			dst[i] = math.Exp(-exponent)
		}
	}
}
