package history

import (
	"math"

	"github.com/bfml/bfml/optim/internal/dense"
)

// Box holds the variables' bounds, with infinities where there are none.
type Box struct {
	Dim          int
	Lower, Upper []float64
	// Bounded is set if any bound is finite.
	Bounded bool
}

// Range is the distance between a variable's bounds.
func (b *Box) Range(j int) float64 { return b.Upper[j] - b.Lower[j] }

// Confine moves x to the nearest point within the bounds. It does not round stepped variables.
func (b *Box) Confine(x []float64) {
	for j := 0; j < b.Dim && b.Bounded; j++ {
		if x[j] < b.Lower[j] {
			x[j] = b.Lower[j]
		} else if x[j] > b.Upper[j] {
			x[j] = b.Upper[j]
		}
	}
}

// Inward returns a move like h of variable j that stays within the bounds:
// reversed where h would cross one, and shorter in a narrow box.
func (b *Box) Inward(x []float64, j int, h float64) float64 {
	low, high := b.Lower[j]-x[j], b.Upper[j]-x[j]
	ahead, reversed := dense.Clamp(h, low, high), dense.Clamp(-h, low, high)
	if math.Abs(reversed) > math.Abs(ahead) {
		return reversed
	}
	return ahead
}

// AtBound reports whether variable j lies on one of its bounds.
func (b *Box) AtBound(x []float64, j int) bool { return x[j] <= b.Lower[j] || x[j] >= b.Upper[j] }

// OnBound reports whether any variable does.
func (b *Box) OnBound(x []float64) bool {
	for j := 0; j < b.Dim && b.Bounded; j++ {
		if b.AtBound(x, j) {
			return true
		}
	}
	return false
}

// Blocked reports whether variable j sits on the bound that descending along the given slope would cross.
func (b *Box) Blocked(x []float64, j int, slope float64) bool {
	return x[j] <= b.Lower[j] && slope > 0 || x[j] >= b.Upper[j] && slope < 0
}

// MakeRoom moves x just far enough inside that each variable can change by its reach either way, and reports whether it moved.
func (b *Box) MakeRoom(x []float64, reach func(j int) float64) (moved bool) {
	for j := 0; j < b.Dim && b.Bounded; j++ {
		margin := min(reach(j), b.Range(j)/2)
		if inside := dense.Clamp(x[j], b.Lower[j]+margin, b.Upper[j]-margin); inside != x[j] {
			x[j], moved = inside, true
		}
	}
	return moved
}
