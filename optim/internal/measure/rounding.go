package measure

import (
	"bytes"
	"math"
	"strconv"

	"github.com/bfml/bfml/optim/internal/dense"
)

const (
	// Float32Epsilon is the relative spacing of float32 numbers.
	Float32Epsilon = 0x1p-23
	fullDigits     = 15
)

// Rounding infers how coarsely an objective rounds from the look of its
// values: all of them float32 numbers, or none with many decimal digits.
type Rounding struct {
	digits        int  // most significant digits in any value
	beyondFloat32 bool // some value was no float32
	changes       int  // times that a value differed from the one before
	last          float64
}

// Observe takes note of a value.
func (r *Rounding) Observe(value float64) {
	if r.digits >= fullDigits && r.beyondFloat32 {
		return
	}
	if r.digits > 0 && value != r.last {
		r.changes++
	}
	r.last = value
	r.beyondFloat32 = r.beyondFloat32 || float64(float32(value)) != value
	var buffer [32]byte
	text := strconv.AppendFloat(buffer[:0], math.Abs(value), 'e', -1, 64)
	r.digits = max(r.digits, 1, bytes.IndexByte(text, 'e')-1)
}

// Precision is the relative rounding error that the values so far suggest.
func (r *Rounding) Precision() float64 {
	// A few short values may be round by chance.
	digits := r.digits
	if r.changes < 8 {
		digits = max(digits, 6)
	}
	precision := dense.Epsilon
	if digits < fullDigits {
		precision = min(math.Pow10(1-digits), 1e-2)
	}
	if !r.beyondFloat32 {
		precision = max(precision, Float32Epsilon)
	}
	return precision
}

// Varied reports whether the values differ. A number that never changed says nothing by being round.
func (r *Rounding) Varied() bool { return r.changes > 1 }
