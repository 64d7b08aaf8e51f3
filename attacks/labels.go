package attacks

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
)

// The settings of auto with labels only.
const (
	labelOpenings = 8   // descents that are queried within the ball, before any ray
	aimedCut      = 0.8 // without a ball, descents aim at this share of the smallest success
)

// searchLabels is auto with labels only. It queries what fools the surrogates, and goes on as RayS does from the
// direction of that. Further descents compete with RayS's blocks for as long as they shorten the reach.
func searchLabels(o *oracle, rng *rand.Rand, ball *region) error {
	r := newRays(o, rng)
	r.hasty = true
	var d *descent
	hasBall := !math.IsInf(ball.radius, 1)
	if o.hasSurrogate() {
		d = newDescent(o, rng, newRegion(ball.original, ball.norm, ball.radius))
	}
	var weights, direction []float64
	start, failures := o.clean.delta, 0
	for round := 0; ; round++ {
		if d != nil && hasBall && d.ball.radius != o.limit {
			d.ball.resize(o.limit)
			round = 0
		}
		if d == nil || round > labelOpenings && rng.Float64() > max(minStepShare/2, 4/float64(4+failures)) {
			if err := r.try(r.negateNextBlock()); err != nil {
				return err
			}
			continue
		}
		if !hasBall {
			d.ball.resize(max(1, aimedCut*min(o.smallestSize(), white/4*o.unitLength())))
		}
		// The surrogates choose the rival, which varies as their views do.
		rows, err := o.surrogateLogits(start)
		if err != nil {
			return err
		}
		weights = o.goal.softMarginGradient(weights, rows[0])
		delta, err := d.from(start, weights, o.affordableSteps(openingSteps), openingStride, closingStride)
		if err != nil {
			return err
		}
		direction, start = copied(direction, delta), delta
		if round%2 == 1 {
			start = o.clean.delta
			clear(d.momentum)
		}
		before := r.reach
		if longest := Linf.of(direction); hasBall && round < labelOpenings {
			d.ball.snap(direction)
			_, err = o.askOnGrid(direction)
		} else if longest > 0 {
			err = r.try(floats.ScaleTo(direction, 1/longest, direction))
		}
		if err != nil {
			return err
		}
		if failures++; r.reach < 0.99*before {
			failures /= 2
			d.succeeded()
		}
	}
}

// unitLength is the norm of a perturbation of one level in every entry.
func (o *oracle) unitLength() float64 {
	if o.region.norm == L2 {
		return math.Sqrt(float64(o.shape.Size()))
	}
	return 1
}
