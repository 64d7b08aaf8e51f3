// Package external makes an optimization problem of a user's own programs, which run on this
// machine or on workers.
package external

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/format/pointfile"
)

// MaxDim is the most variables that a problem may have.
const MaxDim = 1_000_000

// Domain is a starting point within bounds, which may be infinite.
type Domain struct{ X0, Lower, Upper []float64 }

// NewDomain checks and completes what the user gave. A vector without values, or a dim of
// zero, was not given.
func NewDomain(dim int, x0, lower, upper pointfile.Vector) (Domain, error) {
	source := "--dim is"
	for i, vector := range []pointfile.Vector{x0, lower, upper} {
		flag := []string{"--x0", "--lower", "--upper"}[i]
		switch length := len(vector.Values); {
		case length == 0 || vector.Uniform:
		case dim == 0:
			dim, source = length, flag+" has"
		case length != dim:
			return Domain{}, fmt.Errorf("%s has %d values, but %s %d", flag, length, source, dim)
		}
	}
	if dim == 0 {
		return Domain{}, errors.New("give the number of variables with --dim, or a whole starting point with --x0")
	}
	if dim < 0 || dim > MaxDim {
		return Domain{}, fmt.Errorf("the number of variables must be from 1 to %d, not %d", MaxDim, dim)
	}
	d := Domain{X0: fill(x0, dim, 0), Lower: fill(lower, dim, math.Inf(-1)), Upper: fill(upper, dim, math.Inf(1))}
	for i, x := range d.X0 {
		low, high := d.Lower[i], d.Upper[i]
		switch {
		case low > high || math.IsInf(low, 1) || math.IsInf(high, -1):
			return Domain{}, fmt.Errorf("variable %d has no value between --lower %v and --upper %v", i+1, low, high)
		case math.IsInf(x, 0):
			return Domain{}, fmt.Errorf("variable %d of --x0 is %v", i+1, x)
		case low <= x && x <= high:
		case x0.Values != nil:
			return Domain{}, fmt.Errorf("variable %d of --x0 is %v, outside its bounds [%v, %v]", i+1, x, low, high)
		case math.IsInf(high-low, 0):
			d.X0[i] = min(max(x, low), high)
		default:
			d.X0[i] = low + (high-low)/2
		}
	}
	return d, nil
}

func fill(vector pointfile.Vector, dim int, otherwise float64) []float64 {
	if len(vector.Values) == dim {
		return slices.Clone(vector.Values)
	}
	if vector.Uniform {
		otherwise = vector.Values[0]
	}
	return slices.Repeat([]float64{otherwise}, dim)
}

// nudged is the starting point moved a little, further for each failure, towards its roomier side.
func (d Domain) nudged(failures int) []float64 {
	point := slices.Clone(d.X0)
	if failures == 0 {
		return point
	}
	for i, x := range point {
		step := math.Pow10(failures-6) * cmp.Or(math.Abs(x), 1)
		if x-d.Lower[i] > d.Upper[i]-x {
			step = -step
		}
		point[i] = min(max(x+step, d.Lower[i]), d.Upper[i])
	}
	return point
}
