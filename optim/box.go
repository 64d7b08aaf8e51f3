package optim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// box is the space that methods work in: the coordinates that the bounds
// leave free, in the methods' units, with their bounds.
type box struct {
	dim          int
	lower, upper []float64 // nil without any finite bound
	free         []int     // where each coordinate stands in a full point; nil if none is fixed
	x0           []float64 // full length, in the user's units
	axes         []axis    // nil if no free variable has a log scale or a step
	units        []float64 // of each free coordinate; nil until a method changes one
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

func (b *box) bounded() bool  { return b.lower != nil }
func (b *box) hasFixed() bool { return b.dim < len(b.x0) }

// Bounds returns each coordinate's bounds, with infinities where there are none.
func (e *Evaluator) Bounds() (lower, upper []float64) {
	if !e.bounded() {
		return slices.Repeat([]float64{math.Inf(-1)}, e.dim), slices.Repeat([]float64{math.Inf(1)}, e.dim)
	}
	return slices.Clone(e.lower), slices.Clone(e.upper)
}

// Steps returns the distance from x to each coordinate's next allowed value, or 0 where any is allowed.
func (e *Evaluator) Steps(x []float64) []float64 {
	steps := make([]float64, e.dim)
	for i, a := range e.axes {
		if steps[i] = a.Step; a.Log {
			steps[i] = math.Log1p(a.Step / a.toUser(x[i]*e.unit(i)))
		}
		steps[i] /= e.unit(i)
	}
	return steps
}

// Clip moves x to the nearest point that the bounds and steps allow.
func (e *Evaluator) Clip(x []float64) {
	if len(x) != e.dim {
		return
	}
	e.clip(x)
	for i, a := range e.axes {
		if a.Step > 0 {
			x[i] = a.toMethod(a.toUser(x[i]*e.unit(i))) / e.unit(i)
		}
	}
}

// clip moves x to the nearest point within the bounds.
func (b *box) clip(x []float64) {
	for i, lower := range b.lower {
		if x[i] < lower {
			x[i] = lower
		} else if x[i] > b.upper[i] {
			x[i] = b.upper[i]
		}
	}
}

func (b *box) unit(i int) float64 {
	if b.units == nil {
		return 1
	}
	return b.units[i]
}

// multiplyUnit makes the unit of a coordinate about so many times as large, and returns the factor. That is a power of two, so nothing is rounded.
func (b *box) multiplyUnit(i int, times float64) float64 {
	if b.units == nil {
		b.units = slices.Repeat([]float64{1}, b.dim)
	}
	factor := math.Exp2(math.Round(math.Log2(times)))
	if unit := b.units[i] * factor; !(unit > 1/runaway && unit < runaway) {
		return 1
	}
	if b.units[i] *= factor; b.bounded() {
		b.lower[i], b.upper[i] = b.lower[i]/factor, b.upper[i]/factor
	}
	return factor
}

// toUser returns the full point in the user's units. That may be x itself.
func (b *box) toUser(x []float64) []float64 {
	if b.axes != nil || b.units != nil {
		x = slices.Clone(x)
	}
	if b.units != nil {
		floats.Mul(x, b.units)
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
	if b.units != nil {
		floats.Div(x, b.units)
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

// inwardStep returns a step like h along coordinate i that stays within the
// bounds: reversed where h would cross one, and shorter in a narrow box.
func (b *box) inwardStep(x []float64, i int, h float64) float64 {
	if !b.bounded() {
		return h
	}
	lowest, highest := b.lower[i]-x[i], b.upper[i]-x[i]
	ahead, reversed := min(max(h, lowest), highest), min(max(-h, lowest), highest)
	if math.Abs(reversed) > math.Abs(ahead) {
		return reversed
	}
	return ahead
}

func (b *box) atBound(x []float64, i int) bool { return x[i] <= b.lower[i] || x[i] >= b.upper[i] }

func (b *box) onBound(x []float64) bool {
	for i := range b.lower {
		if b.atBound(x, i) {
			return true
		}
	}
	return false
}

// makeRoom moves x just far enough inside that each coordinate can change by
// reach either way, and reports whether it moved.
func (b *box) makeRoom(x []float64, reach float64) (moved bool) {
	for i, lower := range b.lower {
		margin := min(reach, (b.upper[i]-lower)/2)
		if inside := min(max(x[i], lower+margin), b.upper[i]-margin); inside != x[i] {
			x[i], moved = inside, true
		}
	}
	return moved
}

// blocked reports whether coordinate i sits on the bound that descending along the given slope would cross.
func (b *box) blocked(x []float64, i int, slope float64) bool {
	return b.bounded() && (x[i] <= b.lower[i] && slope > 0 || x[i] >= b.upper[i] && slope < 0)
}
