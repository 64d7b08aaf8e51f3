package trust

import (
	"slices"
)

// End is what the method saw last.
type End int

// The ways to end.
const (
	Stopped    End = iota // the run was stopped from outside
	Converged             // measured slopes show no way down
	Infeasible            // they show no way to lower the violation
	Flat                  // no output changes with any variable
	Rough                 // steps do not gain what measured slopes promise
	Failing               // as Rough, and evaluations failed
	Noisy                 // the noise hides any further gain
	Unbounded
)

// Outcome is what [Solve] found out, beyond the points that it evaluated.
type Outcome struct {
	End End
	// Slopes has a row for each output. They are nil if none are known.
	Slopes [][]float64
	// Measured is set if they are differences of HF, at MeasuredAt, and Learnt if they come from the corrected LF.
	Measured, Learnt bool
	MeasuredAt       []float64
	// Accuracy is their relative error, and Units each variable's typical size.
	Accuracy float64
	Units    []float64
	// Multipliers are the slopes of the optimal value in each output.
	Multipliers []float64
	// Misled is set if the LF failed at the start, or was too unlike HF to be of use.
	Misled bool
}

// Solve searches until the run stops or there is nothing left to try.
func Solve(p *Problem) Outcome {
	s := newSpace(p)
	hf := newDifferences(s, p.HF)
	d := newDescent(s, p.Goal, hf, point{x: p.Start, y: p.Outputs})
	if p.Cautious {
		d.radius /= 5
	}
	var o Outcome
	if p.LF.Cost > 0 {
		o.Learnt, o.Misled = guided(d, hf)
	}
	if p.Running() {
		if o.End, o.Learnt = finish(d, hf), false; !p.Running() {
			o.End = Stopped
		}
	}
	if o.Measured = !o.Learnt && d.anchor.x != nil; o.Measured {
		d.slopes, o.MeasuredAt = d.anchorSlopes, d.anchor.x
	}
	if o.Measured || o.Learnt {
		o.Slopes = slices.Collect(slices.Chunk(d.slopes.data, d.slopes.columns))
	}
	o.Accuracy, o.Units, o.Multipliers = max(hf.step, finestStep), s.unit, d.last.multipliers
	return o
}

// guided follows the LF, and measures HF's slopes whenever the learnt ones are the limit.
// It leaves the descent at the best point once the LF has no more to give.
func guided(d *descent, hf *differences) (learnt, misled bool) {
	g := newGuide(hf, d.here)
	if g == nil {
		return false, true
	}
	for round := 0; ; round++ {
		from := g.base
		share := g.follow()
		gain := g.inner.merit(from.y) - g.inner.merit(g.base.y)
		g.returnToBase()
		d.here, d.last, d.fresh = g.base, g.inner.last, d.fresh && gain == 0
		if d.due = !d.fresh; !d.Running() {
			d.slopes = g.inner.slopes
			return g.measuredAt.x != nil, false
		}
		if g.misleads {
			d.last = plan{}
			return false, true
		}
		if round > 0 && hf.affordable() == len(d.unit) && (share < 2*poorShare || gain < 100*d.negligible()) {
			break
		}
		g.inner.measure()
		copy(d.slopes.data, g.inner.slopes.data)
		if d.measure(); !d.Running() {
			d.slopes = g.inner.slopes
			return true, false
		}
		unexplained := g.match(d.slopes)
		if unexplained > 0.5 && d.fresh {
			d.last = plan{}
			return false, true
		}
		g.tested, g.recent = true, []point{g.base}
		g.radius = max(4*g.radius, d.distance(from.x, g.base.x)/4)
	}
	d.firstSlope = g.inner.firstSlope
	if d.Combine != Squares {
		d.curvature = g.inner.curvature
	}
	return false, false
}
