package optim

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
)

// box is the space that methods work in: the coordinates that the bounds
// leave free, with their bounds.
type box struct {
	dim          int
	lower, upper []float64 // nil without any finite bound
	free         []int     // where each coordinate stands in a full point; nil if none is fixed
	x0           []float64 // full length, in the user's units
	axes         []axis    // nil if no free variable has a log scale or a step
}

func newBox(p *Problem) box {
	b := box{x0: slices.Clone(p.X0)}
	bounded, plain := false, true
	for i := range p.X0 {
		a := newAxis(p, i)
		if b.x0[i] = a.start; a.least == a.most {
			continue
		}
		lower, upper := a.toMethod(a.least), a.toMethod(a.most)
		b.free, b.lower, b.upper = append(b.free, i), append(b.lower, lower), append(b.upper, upper)
		if p.Variables != nil {
			b.axes = append(b.axes, a)
		}
		bounded = bounded || !math.IsInf(lower, 0) || !math.IsInf(upper, 0)
		plain = plain && !a.Log && a.Step == 0
	}
	b.dim = len(b.free)
	if !bounded {
		b.lower, b.upper = nil, nil
	}
	if plain {
		b.axes = nil
	}
	if b.dim == len(p.X0) {
		b.free = nil
	}
	return b
}

func (b *box) hasFixed() bool { return b.dim < len(b.x0) }

// Bounds returns each coordinate's bounds, with infinities where there are none.
func (e *Evaluator) Bounds() (lower, upper []float64) {
	if e.lower == nil {
		return slices.Repeat([]float64{math.Inf(-1)}, e.dim), slices.Repeat([]float64{math.Inf(1)}, e.dim)
	}
	return slices.Clone(e.lower), slices.Clone(e.upper)
}

// Steps returns the distance from x to each coordinate's next allowed value, or 0 where any is allowed.
func (e *Evaluator) Steps(x []float64) []float64 {
	steps := make([]float64, e.dim)
	for i, a := range e.axes {
		steps[i] = a.Step
		if a.Log {
			steps[i] = math.Log1p(a.Step / a.toUser(x[i]))
		}
	}
	return steps
}

// Clip moves x to the nearest point that the bounds and steps allow.
func (e *Evaluator) Clip(x []float64) {
	if len(x) != e.dim {
		return
	}
	(&history.Box{Dim: e.dim, Lower: e.lower, Upper: e.upper, Bounded: e.lower != nil}).Confine(x)
	for i, a := range e.axes {
		if a.Step > 0 {
			x[i] = a.toMethod(a.toUser(x[i]))
		}
	}
}

// placeOf is where a free coordinate stands in a full point.
func (b *box) placeOf(j int) int {
	if b.hasFixed() {
		return b.free[j]
	}
	return j
}

// stretch is the slope of each free coordinate in the user's units, by the method's, at x.
func (b *box) stretch(x []float64) []float64 {
	stretch := dense.Filled(b.dim, 1)
	for j, a := range b.axes {
		if a.Log {
			stretch[j] = a.toUser(x[j])
		}
	}
	return stretch
}

// namesOf lists the first few of some free variables.
func (e *Evaluator) namesOf(variables []int) string {
	const most = 5
	var names []string
	for _, j := range variables[:min(len(variables), most)] {
		names = append(names, e.problem.nameOf(e.placeOf(j)))
	}
	if len(variables) > most {
		names = append(names, fmt.Sprintf("%d more", len(variables)-most))
	}
	return strings.Join(names, ", ")
}

// toUser returns the full point in the user's units. That may be x itself.
func (b *box) toUser(x []float64) []float64 {
	if b.axes != nil {
		x = slices.Clone(x)
	}
	for i, a := range b.axes {
		x[i] = a.toUser(x[i])
	}
	if b.hasFixed() {
		return b.expand(x, b.x0)
	}
	return x
}

// toMethod undoes toUser, in a new slice.
func (b *box) toMethod(full []float64) []float64 {
	x := b.reduce(full)
	for i, a := range b.axes {
		x[i] = a.toMethod(x[i])
	}
	return x
}

// expand returns a new full point with x in its free coordinates and base in the others.
func (b *box) expand(x, base []float64) []float64 {
	if !b.hasFixed() {
		return slices.Clone(x)
	}
	full := slices.Clone(base)
	for i, at := range b.free {
		full[at] = x[i]
	}
	return full
}

// reduce returns the free coordinates of a full point in a new slice.
func (b *box) reduce(full []float64) []float64 {
	if !b.hasFixed() {
		return slices.Clone(full)
	}
	x := make([]float64, b.dim)
	for i, at := range b.free {
		x[i] = full[at]
	}
	return x
}
