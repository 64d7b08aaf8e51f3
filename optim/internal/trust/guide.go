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
	recent []point // HF's last answers
	proven bool    // the LF has foreseen most of a change in HF
}

// newGuide returns nil if the LF fails at the start.
func newGuide(hf *differences, start point) *guide {
	m, n := len(start.y), len(start.x)
	c := &corrected{lf: newDifferences(hf.space, hf.LF), base: start, gain: filled(m, 1), tilt: newMatrix(m, n), slopes: newMatrix(m, n)}
	if c.base.low = c.lf.at(start.x)[0].y; c.base.low == nil {
		return nil
	}
	inner := newDescent(hf.space, hf.Goal, c, c.base)
	inner.keepsUnits = true
	return &guide{corrected: c, hf: hf, inner: inner, radius: 1000 * firstRadius(n), recent: []point{c.base}}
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
	if d.Combine == Squares && 0 > 0 && g.measuredAt.x != nil && d.curvature.data == nil && d.distance(g.base.x, g.measuredAt.x) < 0 {
		d.due = false
	}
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

// ask evaluates HF at a point of the corrected LF, and makes that the base unless it fails.
func (g *guide) ask(p point) (ok bool) {
	answer := point{p.x, g.hf.at(p.x)[0].y, p.low}
	if answer.y == nil {
		return false
	}
	surprise, change := minus(answer.y, p.y), minus(answer.y, g.base.y)
	terms, weights, most := g.inner.Terms, g.inner.weights, 0.7
	g.proven = g.proven || norm(surprise[:terms]) <= most*norm(change[:terms]) && norm(times(surprise, weights)) <= most*norm(times(change, weights))
	// Each lesson undoes a little of the earlier ones, so those are repeated.
	g.learn(answer)
	for _, q := range g.recent {
		g.learn(q)
	}
	g.learn(answer)
	g.base, g.recent = answer, append(g.recent[max(0, len(g.recent)-int(4)):], answer)
	return true
}

// mend looks for a feasible point next to the base, since only such a point is a result. It returns the point of best merit.
func (g *guide) mend() (best point) {
	d, best := g.inner, g.base
	for margin := 0.1; !d.feasible(g.base.y) && d.Running(); margin = min(2*margin, 0.5) {
		g.returnToBase()
		p, before, mending := g.base, d.violation(g.base.y), d.mending(g.base, margin)
		for k := 0; k < 3 && p.y != nil; k++ {
			p = g.at(mending(p))[0]
		}
		if p.y == nil || d.violation(p.y) > before/2 || !g.ask(p) {
			break
		}
		if d.merit(g.base.y) < d.merit(best.y) {
			best = g.base
		}
		if d.violation(g.base.y) > 0.7*before {
			break
		}
	}
	return best
}

// follow takes steps for as long as they repay their cost, beside that of measuring HF's slopes.
// It returns the best share of its promise that a step kept.
func (g *guide) follow() (bestShare float64) {
	d, start, n := g.inner, g.base, float64(len(g.base.x))
	for k, misses := 0.0, 0.0; misses < 2+math.Sqrt(n)*0.5 && (g.proven || k < 2+n/25) && d.Running(); k++ {
		from, p := g.base, g.propose()
		before := d.merit(from.y)
		promise, length, gained := before-d.merit(p.y), d.distance(from.x, p.x), d.merit(start.y)-before
		worth := max(gained, 0)
		if d.isFit() {
			worth = min(worth, before)
		}
		if worth *= 0.1 / n; !(promise > max(worth/100, d.negligible())) {
			break
		}
		share := math.Inf(-1)
		if g.ask(p) && g.proven {
			if promise < 0.1*gained || before-d.merit(g.base.y) < 0.5*promise || d.left() < 5 {
				g.base = g.mend()
			}
			share = (before - d.merit(g.base.y)) / promise
		}
		if !(share > 0) {
			g.base = from
		}
		switch bestShare = max(bestShare, share); {
		case share > goodShare:
			g.radius = max(g.radius, 1.5*length)
		case share < poorShare:
			g.radius = length * 0.5
		}
		if misses++; share*promise > worth && share > poorShare {
			misses = max(0, misses-2)
		}
	}
	if g.proven {
		g.base = g.mend()
	}
	return bestShare
}
