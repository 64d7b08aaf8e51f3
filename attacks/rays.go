package attacks

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// rays looks for the direction in which the label changes soonest. It sees labels alone.
type rays struct {
	*oracle
	direction []float64 // the best so far, with entries from −1 to 1
	reach     float64   // how far along it the label changes, in levels; +Inf until it has
	// Each entry rounds up beyond its own threshold, so that 8-bit queries follow a reach that is not whole.
	thresholds []float64
	// The next block to negate is one of blocks.
	block, blocks int

	// hasty looks for the boundary close to the best reach first, where it mostly is, and settles for a rough place.
	hasty bool

	attempt, delta []float64
}

func newRays(o *oracle, rng *rand.Rand) *rays {
	size := o.shape.Size()
	r := &rays{oracle: o, direction: slices.Repeat([]float64{1}, size), reach: math.Inf(1), blocks: 1, delta: make([]float64, size)}
	for range size {
		r.thresholds = append(r.thresholds, rng.Float64())
	}
	return r
}

// rayS is RayS (Chen and Gu, KDD 2020): it negates ever smaller blocks of a vector of signs, and keeps what shortens the reach.
func rayS(o *oracle, rng *rand.Rand) error {
	r := newRays(o, rng)
	for {
		if err := r.try(r.negateNextBlock()); err != nil {
			return err
		}
	}
}

func (r *rays) negateNextBlock() []float64 {
	r.attempt = copied(r.attempt, r.direction)
	size := len(r.attempt)
	length := (size + r.blocks - 1) / r.blocks
	end := min(size, (r.block+1)*length)
	floats.Scale(-1, r.attempt[r.block*length:end])
	if r.block++; end == size {
		if r.block, r.blocks = 0, 2*r.blocks; length == 1 {
			r.blocks = 1
		}
	}
	return r.attempt
}

// try adopts a direction if it flips sooner than the best. One query rules most out; the others are bisected.
func (r *rays) try(direction []float64) error {
	const firstLeap, leapGrowth = 0.004, 4
	near, far := 0.0, min(r.reach, white)
	// RayS's authors bisect to 0.001 of ℓ2 distance.
	start, tolerance := far, 1e-3*white/math.Sqrt(float64(len(direction)))
	flipped, err := r.flips(direction, far)
	for flipped && err == nil && far-near > tolerance {
		middle := (near + far) / 2
		if r.hasty {
			if gap := far - near; gap < firstLeap*far/2 || gap < min((start-far)/4, far/32) {
				break
			}
			if !math.IsInf(r.reach, 1) {
				middle = max(middle, far-max(firstLeap*far, leapGrowth*(start-far)))
			}
		}
		var nearer bool
		if nearer, err = r.flips(direction, middle); nearer {
			far = middle
		} else {
			near = middle
		}
	}
	if flipped && (far < r.reach || r.hasty) {
		r.direction, r.reach = copied(r.direction, direction), far
	}
	return err
}

func (r *rays) flips(direction []float64, reach float64) (bool, error) {
	for i, d := range direction {
		r.delta[i] = math.Copysign(math.Floor(math.Abs(d)*reach+r.thresholds[i]), d)
	}
	a, err := r.askOnGrid(r.delta)
	if errors.Is(err, errFooled) && math.IsInf(r.limit, 1) {
		err = nil // without a ball, the search goes on for a smaller success
	}
	return a.margin < 0, err
}
