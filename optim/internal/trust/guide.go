package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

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

func (c *corrected) noise() []float64 {
	if c.lf.spread == nil {
		return nil
	}
	return times(c.lf.spread, c.gain)
}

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
	c.measuredAt = p
	c.store(slopes)
	return whole
}

// store writes the corrected slopes, at the point where the LF's were measured.
func (c *corrected) store(slopes matrix) {
	for i, gain := range c.gain {
		floats.AddScaledTo(slopes.row(i), c.tilt.row(i), gain, c.slopes.row(i))
	}
}

// learn changes the correction so that it also agrees with HF at p, and returns how far off it was.
func (c *corrected) learn(p point) (surprise []float64) {
	s, change := minus(p.x, c.base.x), minus(p.low, c.base.low)
	surprise = minus(p.y, c.correct(p.x, p.low).y)
	for i := range surprise {
		if c.lf.Linear[i] != nil {
			continue
		}
		weight := 1 * change[i] * change[i]
		rate := c.lf.learn(c.tilt.row(i), c.slopes.row(i), s, surprise[i], weight)
		gain := clamp(c.gain[i]+rate*1*change[i], 0.5*c.gain[i], 2*c.gain[i])
		// The tilt takes what the gain cannot.
		if left := rate*weight - (gain-c.gain[i])*change[i]; math.Abs(left) > 1e-9*math.Abs(surprise[i]) {
			c.lf.learn(c.tilt.row(i), c.slopes.row(i), s, left, 0)
		}
		c.gain[i] = gain
	}
	return surprise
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

// guide asks HF only for the points that a descent on the corrected LF ends at.
type guide struct {
	*corrected
	hf     *differences
	inner  *descent
	radius float64
}

// newGuide returns nil if the LF fails at the start.
func newGuide(hf *differences, start point) *guide {
	m, n := len(start.y), len(start.x)
	c := &corrected{lf: newDifferences(hf.space, hf.LF), base: start, gain: filled(m, 1), tilt: newMatrix(m, n), slopes: newMatrix(m, n)}
	if c.base.low = c.lf.at(start.x)[0].y; c.base.low == nil {
		return nil
	}
	return &guide{corrected: c, hf: hf, inner: newDescent(hf.space, hf.Goal, c, c.base), radius: math.Inf(1)}
}

// returnToBase puts the inner descent at the base, under the present correction.
func (g *guide) returnToBase() {
	d := g.inner
	d.here, d.fresh = g.base, slices.Equal(g.base.x, g.measuredAt.x)
	if d.due = !d.fresh; g.measuredAt.x != nil {
		g.store(d.slopes)
		d.setAnchor(g.correct(g.measuredAt.x, g.measuredAt.low))
	}
}

// propose descends on the corrected LF, until more of that is not worth its cost.
func (g *guide) propose() point {
	g.returnToBase()
	d, n := g.inner, float64(len(g.base.x))
	d.radius = max(d.radius, min(g.radius, firstRadius(len(g.base.x)))/10)
	until := d.Cost() + min(2, d.left()/4)
	// At large sizes the steps' own arithmetic is what costs.
	steps := clamp(2e10/(float64(len(g.base.y))*n*n+10*n*n*n), 2, 100)
	for k := 0.0; k < steps && d.Running(); k++ {
		gain := d.merit(g.base.y) - d.merit(d.here.y)
		room := g.radius - d.distance(d.here.x, g.base.x)
		if gain > 0 && (d.due && d.Cost() >= until || room < g.radius/10 || d.isFit() && gain > (1-1e-3)*d.merit(g.base.y)) {
			break
		}
		if d.isFit() {
			gain = min(gain, d.merit(d.here.y))
		}
		if !d.step(room, max(0, 0.003*gain)) {
			break
		}
	}
	return d.here
}

// ask evaluates HF at a point of the corrected LF, learns from it, and moves there if it is better.
func (g *guide) ask(p point) (answer point, gain float64) {
	answer = point{p.x, g.hf.at(p.x)[0].y, p.low}
	if gain = g.inner.merit(g.base.y) - g.inner.merit(answer.y); answer.y != nil {
		g.learn(answer)
	}
	if gain > 0 {
		g.base = answer
	}
	return answer, gain
}

// mend looks for a feasible point next to the base, since only such a point is a result.
func (g *guide) mend() {
	for d := g.inner; !d.feasible(g.base.y) && d.Running(); {
		g.returnToBase()
		before := d.violation(g.base.y)
		p := g.at(d.mending(0.1))[0]
		if p.y == nil || d.violation(p.y) > before/2 {
			return
		}
		answer, _ := g.ask(p)
		if answer.y == nil || d.feasible(answer.y) || d.violation(g.base.y) > before/2 {
			return
		}
	}
}

// follow takes steps for as long as they repay their cost, beside that of measuring HF's slopes.
// It returns the share of its promise that the first step kept.
func (g *guide) follow() (firstShare float64) {
	d, start, n := g.inner, g.base, float64(len(g.base.x))
	for k, misses := 0, 0.0; misses < 2+math.Sqrt(n)*0.5 && d.Running(); k++ {
		from, p := g.base, g.propose()
		promise, length := d.merit(from.y)-d.merit(p.y), d.distance(from.x, p.x)
		worth := d.merit(start.y) - d.merit(from.y)
		if d.isFit() {
			worth = min(worth, d.merit(from.y))
		}
		if worth *= 0.1 / n; !(promise > max(0, worth/100)) {
			break
		}
		answer, gain := g.ask(p)
		if k > 0 && promise < 0.1*(d.merit(start.y)-d.merit(from.y)) || d.left() < 5 {
			g.mend()
			gain = max(gain, d.merit(from.y)-d.merit(g.base.y))
		}
		share := gain / promise
		if k == 0 {
			firstShare = share
		}
		switch {
		case share > goodShare:
			g.radius = max(g.radius, 2*length)
		case answer.y == nil || share < poorShare:
			g.radius = length * 0.5
		}
		if misses++; gain > max(worth, 0) && share > poorShare {
			misses = max(0, misses-2)
		}
	}
	g.mend()
	return firstShare
}
