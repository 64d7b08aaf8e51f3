package format1

import (
	"math"
)

// box is the space that the method works in.
type box struct {
	dim          int
	lower, upper []float64 // nil without any finite bound
}

func (b *box) bounded() bool { return b.lower != nil }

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
