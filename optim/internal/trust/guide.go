package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// guide asks HF only for the points that a descent on the corrected LF ends at.
type guide struct {
	*corrected
	hf     *differences
	inner  *descent
	radius float64
	recent []point // HF's last answers
	// The LF is tested once, when it first fails to foresee half of a change in HF.
	tested, misleads bool
}

// newGuide returns nil if the LF fails at the start.
func newGuide(hf *differences, start point) *guide {
	m, n := len(start.y), len(start.x)
	c := &corrected{lf: newDifferences(hf.space, hf.LF), base: start, gain: filled(m, 1), tilt: newMatrix(m, n), slopes: newMatrix(m, n)}
	if c.base.low = c.lf.at(start.x)[0].y; c.base.low == nil {
		return nil
	}
	inner := newDescent(hf.space, hf.Goal, c, c.base)
	inner.isInner = true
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
	d := g.inner
	d.radius = max(d.radius, min(g.radius, firstRadius(len(g.base.x)))/10)
	// A design's steps must also learn its curvature, so it gets more of them for one evaluation of HF.
	allowance := 2.0
	if d.isFit() {
		allowance = 1
	}
	until := d.Cost() + min(allowance, d.left()/4)
	d.work = 0
	for k := 0; k < 100 && d.Running(); k++ {
		gain := d.merit(g.base.y) - d.merit(d.here.y)
		room := g.radius - d.distance(d.here.x, g.base.x)
		if gain > 0 && (d.due && d.Cost() >= until || d.tired() || room < g.radius/10 || d.isFit() && gain > (1-1e-3)*d.merit(g.base.y)) {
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
	// Each lesson undoes a little of the earlier ones, so those are repeated.
	g.learn(answer)
	for _, q := range g.recent {
		g.learn(q)
	}
	g.learn(answer)
	g.base, g.recent = answer, append(g.recent[max(0, len(g.recent)-int(4)):], answer)
	return true
}

// An LF whose changes have a lower cosine with HF's is set aside.
const leastCosine = 0.75

// isMisleading tests the LF, if it is in doubt after a step that led to the base and not to what was expected.
// The test compares its changes with HF's on random moves, because steps seek out where it is wrong.
func (g *guide) isMisleading(from, expected point) bool {
	d, answer := g.inner, g.base
	weights := slices.Clone(d.weights)
	size := 0.0
	for i := range d.Terms {
		size = math.Hypot(size, norm(times(d.slopes.row(i), d.unit)))
	}
	copy(weights, filled(d.Terms, math.Sqrt(float64(d.Terms))/max(size, 1e-100)))
	change := func(a, b []float64) []float64 { return times(minus(a, b), weights) }
	if g.tested || norm(change(answer.y, expected.y)) <= norm(change(answer.y, from.y))/2 {
		return false
	}
	var high, low []float64
	cosine := math.NaN()
	for try := 0; try < 3 && (len(high) < 8 || math.Abs(cosine-leastCosine) < 0.15); try++ {
		x := slices.Clone(from.x)
		for j, unit := range d.unit {
			x[j] += d.inward(x, j, math.Copysign(0.02*unit, d.Rand().NormFloat64()))
		}
		d.Clip(x)
		if lf, hf := g.lf.at(x)[0], g.hf.at(x)[0]; lf.y != nil && hf.y != nil {
			high, low = append(high, change(hf.y, from.y)...), append(low, change(lf.y, from.low)...)
			cosine = floats.Dot(high, low) / max(norm(high)*norm(low), 1e-300)
		}
	}
	g.tested, g.misleads = true, cosine < leastCosine
	return g.misleads
}

// mend looks for a feasible point next to the base, since only such a point is a result. It returns the point of best merit.
func (g *guide) mend() (best point) {
	d, best := g.inner, g.base
	for margin := 0.1; !d.feasible(g.base.y) && d.Running(); margin = min(2*margin, 0.5) {
		g.returnToBase()
		d.work = 0
		p, before, mending := g.base, d.violation(g.base.y), d.mending(g.base, margin)
		for k := 0; k == 0 || k < 3 && p.y != nil && !d.tired(); k++ {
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
	for misses := 0.0; misses < 2+math.Sqrt(n)*0.5 && !g.misleads && d.Running(); {
		from, p := g.base, g.propose()
		before := d.merit(from.y)
		promise, length, gained := before-d.merit(p.y), d.distance(from.x, p.x), d.merit(start.y)-before
		// The n evaluations of new slopes would gain most of a fit's value, and a little of what a design has gained.
		worth := max(gained, 0) * 0.1 / n
		if d.isFit() {
			worth = min(10*worth, 1*before/n)
		}
		if !(promise > max(worth/1000, d.negligible())) {
			break
		}
		share := math.Inf(-1)
		if g.ask(p) && !g.isMisleading(from, p) {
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
	if !g.misleads {
		g.base = g.mend()
	}
	return bestShare
}
