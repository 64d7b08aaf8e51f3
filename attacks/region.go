package attacks

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"gonum.org/v1/gonum/floats"
)

// white is the top level of an 8-bit pixel. Perturbations and radii in this package are in
// levels, so that sums and comparisons on the grid are exact.
const white = 255

// levelSlack allows for a radius such as 8/255 that comes out a hair under its number of levels.
const levelSlack = 1e-12

func (n Norm) of(delta []float64) float64 {
	if n == L2 {
		return math.Sqrt(kernels.Dot(delta, delta))
	}
	largest := 0.0
	for _, d := range delta {
		if size := math.Abs(d); size > largest {
			largest = size
		}
	}
	return largest
}

// region is the set of allowed perturbations of one image: a ball, cut to the pixel range.
type region struct {
	original  []float64
	norm      Norm
	radius    float64   // +Inf where only the pixel range binds
	low, high []float64 // bounds on each value of a perturbation, all on the 8-bit grid
	scratch   []float64
}

func newRegion(original []float64, norm Norm, radius float64) *region {
	r := &region{original: original, norm: norm, low: make([]float64, len(original)), high: make([]float64, len(original))}
	return r.resize(radius)
}

func (r *region) resize(radius float64) *region {
	r.radius = radius
	reach := float64(white)
	if r.norm == Linf {
		reach = min(reach, radius+levelSlack)
	}
	for i, level := range r.original {
		r.low[i] = max(0, math.Ceil(level-reach)) - level
		r.high[i] = min(white, math.Floor(level+reach)) - level
	}
	return r
}

// levelsOf converts pixels to levels; those that came from bytes become whole numbers.
func levelsOf(pixels []float32) []float64 {
	// Other programs scale bytes with other roundings, up to a few float32 steps apart.
	const tolerance = 1e-4
	levels := make([]float64, len(pixels))
	for i, p := range pixels {
		levels[i] = float64(p) * white
		if whole := math.Round(levels[i]); math.Abs(whole-levels[i]) < tolerance {
			levels[i] = whole
		}
	}
	return levels
}

// appendPixels appends the perturbed image as a classifier takes it.
func (r *region) appendPixels(batch []float32, delta []float64) []float32 {
	batch = slices.Grow(batch, len(delta))[:len(batch)+len(delta)]
	image, original := batch[len(batch)-len(delta):], r.original[:len(delta)]
	for i, d := range delta {
		image[i] = float32(original[i]+d) / white
	}
	return batch
}

// canChange reports whether the region holds an 8-bit image other than the original.
func (r *region) canChange() bool {
	for i := range r.low {
		if r.low[i] > r.high[i] {
			return false
		}
	}
	r.scratch = zeroed(r.scratch, len(r.original))
	nearest := r.scratch
	r.round(nearest, nearest, 0)
	if distance := r.norm.of(nearest); distance > 0 {
		return distance <= r.radius
	}
	return r.radius >= 1-levelSlack
}

func (r *region) clip(delta []float64) {
	low, high := r.low[:len(delta)], r.high[:len(delta)]
	for i, d := range delta {
		if d < low[i] {
			delta[i] = low[i]
		} else if d > high[i] {
			delta[i] = high[i]
		}
	}
}

// project moves delta into the region.
func (r *region) project(delta []float64) {
	r.clip(delta)
	if r.norm != L2 {
		return
	}
	if size := L2.of(delta); size > r.radius {
		floats.Scale(r.radius/size, delta)
	}
}

// extent is the ℓ2 length of a typical perturbation on the surface of the ball.
func (r *region) extent() float64 {
	if r.norm == L2 {
		return r.radius
	}
	// The pixel range cuts off a part of the corners.
	return 0.75 * r.radius * math.Sqrt(float64(len(r.original)))
}

// step returns the point of the region that lies down the gradient from delta, about an ℓ2 distance away, in the memory of buffer.
func (r *region) step(buffer, delta, gradient []float64, distance float64) []float64 {
	next, rate := copied(buffer, delta), distance/L2.of(gradient)
	// Projection takes back a part of a step, so a step that came out short is made longer.
	for tries := 0; tries < 4 && rate > 0 && !math.IsInf(rate, 1); tries++ {
		r.project(floats.AddScaledTo(next, delta, -rate, gradient))
		moved := floats.Distance(next, delta, 2)
		if moved > 0.9*distance {
			break
		}
		rate *= distance / moved
	}
	return next
}

// snap moves delta to a nearby 8-bit image in the region.
func (r *region) snap(delta []float64) {
	r.project(delta)
	if r.norm != L2 {
		r.round(delta, delta, 1)
		return
	}
	r.scratch = copied(r.scratch, delta)
	// Rounding adds a little length. Give up just enough, in doubling steps.
	for cut := 0.0; ; cut = min(1, max(2*cut, 1.0/4096)) {
		r.round(delta, r.scratch, 1-cut)
		if cut == 1 || L2.of(delta) <= r.radius {
			return
		}
	}
}

func (r *region) round(dst, delta []float64, scale float64) {
	for i, level := range r.original {
		dst[i] = math.RoundToEven(level+scale*delta[i]) - level
	}
}

// onGrid reports whether delta gives an 8-bit image.
func (r *region) onGrid(delta []float64) bool {
	for i, d := range delta {
		if level := r.original[i] + d; math.Abs(level-math.RoundToEven(level)) > 1e-9 {
			return false
		}
	}
	return true
}
