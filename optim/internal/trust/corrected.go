package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// learn is Broyden's update of a row of slopes, after a move changed its output by surprise more than expected.
// Each slope gives way as far as it is large in like, since errors tend to be relative. The caller may take a part
// of the surprise on itself, by a weight beside the slopes': that part is the weight times what learn returns.
func (s *space) learn(row, like, move []float64, surprise, weight float64) float64 {
	floor := 0.0
	for j, unit := range s.unit {
		floor += like[j] * unit * like[j] * unit
	}
	if floor *= 0.1 / float64(len(row)); floor == 0 {
		floor = 1e-100
	}
	give := s.scratch
	for j, unit := range s.unit {
		give[j] = (like[j]*like[j] + floor/(unit*unit)) * move[j]
	}
	if weight += floats.Dot(give, move); weight == 0 {
		return 0
	}
	floats.AddScaled(row, surprise/weight, give)
	return surprise / weight
}

// corrected is the LF made to agree with HF at a base point:
//
//	HF(base) + gain·(LF(x) − LF(base)) + tilt·(x − base)
type corrected struct {
	lf   *differences
	base point
	gain []float64
	tilt matrix

	slopes     matrix // the LF's own
	measuredAt point
}

func (c *corrected) noise() ([]float64, float64) { return c.lf.noise() }

func (c *corrected) at(xs ...[]float64) []point {
	points := c.lf.at(xs...)
	for k, p := range points {
		if p.y != nil {
			points[k] = c.correct(p.x, p.y)
		}
	}
	return points
}

func (c *corrected) correct(x, low []float64) point {
	y := times(minus(low, c.base.low), c.gain)
	floats.Add(y, c.base.y)
	return point{x, c.tilt.plusTimes(y, minus(x, c.base.x)), low}
}

func (c *corrected) measure(p point, slopes matrix) bool {
	whole := slices.Equal(p.x, c.measuredAt.x) || c.lf.measure(point{x: p.x, y: p.low}, c.slopes)
	if c.lf.Running() {
		c.measuredAt = p
	}
	c.store(slopes)
	return whole
}

// store writes the corrected slopes, at the point where the LF's were measured.
func (c *corrected) store(slopes matrix) {
	for i, gain := range c.gain {
		floats.AddScaledTo(slopes.row(i), c.tilt.row(i), gain, c.slopes.row(i))
	}
}

// learn changes the correction so that it also agrees with HF at p.
func (c *corrected) learn(p point) {
	s, change := minus(p.x, c.base.x), minus(p.low, c.base.low)
	surprise := minus(p.y, c.correct(p.x, p.low).y)
	for i := range surprise {
		if c.lf.Linear[i] != nil {
			continue
		}
		weight := change[i] * change[i]
		rate := c.lf.learn(c.tilt.row(i), c.slopes.row(i), s, surprise[i], weight)
		gain := clamp(c.gain[i]+rate*change[i], 0.5*c.gain[i], 2*c.gain[i])
		// The tilt takes what the gain cannot.
		if left := rate*weight - (gain-c.gain[i])*change[i]; math.Abs(left) > 1e-9*math.Abs(surprise[i]) {
			c.lf.learn(c.tilt.row(i), c.slopes.row(i), s, left, 0)
		}
		c.gain[i] = gain
	}
}

// match makes the slopes at the base HF's, and returns the share of those that the LF's do not explain.
func (c *corrected) match(slopes matrix) (unexplained float64) {
	unit := c.lf.unit
	var left, whole [2]float64 // for the terms, and the constraints
	for i := range c.gain {
		high, low := times(slopes.row(i), unit), times(c.slopes.row(i), unit)
		if c.gain[i] = 1; norm(low) > 0 {
			c.gain[i] = max(floats.Dot(high, low)/floats.Dot(low, low), 0)
		}
		floats.AddScaledTo(c.tilt.row(i), slopes.row(i), -c.gain[i], c.slopes.row(i))
		off, size := norm(times(c.tilt.row(i), unit)), norm(high)
		if i < c.lf.Terms {
			left[0], whole[0] = math.Hypot(left[0], off), math.Hypot(whole[0], size)
		} else if size > 0 {
			left[1], whole[1] = left[1]+off/size, whole[1]+1
		}
	}
	return max(left[0]/max(whole[0], 1e-300), left[1]/max(whole[1], 1))
}
