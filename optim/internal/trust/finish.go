package trust

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// finish descends on HF. Where that ends in doubt, it starts afresh with more careful slopes.
func finish(d *descent, hf *differences) End {
	for restorations := 0; ; {
		from, failures := d.here, hf.failures
		if !d.descend() {
			return Unbounded
		}
		switch {
		case !d.Running():
			return Stopped
		case d.tryNeighbours(), hf.failures > failures && d.findWalls(), d.leaveSaddle():
			continue
		case !d.feasible(d.here.y):
			if restorations++; restorations > 3 || !d.restore(hf) {
				return Infeasible
			}
		case floats.Norm(d.slopes.data, math.Inf(1)) == 0 && !(d.isFit() && d.value(d.here.y) == 0):
			return Flat
		case d.walls == nil && hf.step < 1e-5 && d.isConfirmed():
			return Converged
		case hf.central && !(d.merit(from.y)-d.merit(d.here.y) > max(3*d.blur(), 100*d.negligible())):
			return d.judge(hf, hf.failures > failures)
		default:
			hf.central = true
			hf.gauge(d.here)
		}
		d.curvature, d.anchor.x, d.due = matrix{}, d.here.x, true
		d.radius = max(1e-2, 10*hf.step)
	}
}

// descend steps until measured slopes promise nothing. It reports false if the point ran off to infinity.
func (d *descent) descend() bool {
	stuck, stuckAt := 0, 0.0 // steps that could not plan to be feasible, since the violation last fell
	for mended := d.Cost(); d.Running() && stuck < 12 && d.step(1e3, d.negligible()); {
		if norm(over(d.here.x, d.size)) > 1e30 {
			return false
		}
		if stuck++; d.feasible(d.last.y) || stuckAt == 0 || d.violation(d.here.y) < 0.99*stuckAt {
			stuck, stuckAt = 0, d.violation(d.here.y)
		}
		if nearEnd := d.left() < float64(len(d.unit)+8); d.due && (nearEnd || d.Cost() > mended+40) {
			d.mend()
			mended = d.Cost()
		}
	}
	d.mend()
	return true
}

// negligible is the gain that is not worth new slopes. For squares, it moves the point by 3e-5 standard errors.
func (d *descent) negligible() float64 {
	value, first := d.value(d.here.y), d.value(d.Outputs)
	if d.Combine == Squares {
		return max(1e-9*value/float64(d.Terms), 1e-32*first)
	}
	// A large constant in the value must not end the search.
	return 1e-8 * min(math.Abs(value), math.Abs(first-value))
}

// isConfirmed reports whether the slopes promise next to nothing, also for a step far longer than the last ones.
func (d *descent) isConfirmed() bool {
	d.work = math.Inf(-1)
	_, p, promise := d.propose(max(d.radius, widestStep))
	if p.length < 1e-9 && d.curvature.data == nil {
		return true
	}
	// Learnt curvature may be too high, and hide a gain.
	isLevel := d.Combine == Squares || p.slope <= 1e4*d.negligible()
	return isLevel && promise <= 100*d.negligible()+d.blur()
}

func (d *descent) judge(hf *differences, failing bool) End {
	switch {
	case d.walls != nil:
		return Failing
	case hf.step > 1e-2:
		return Noisy
	case d.last.slope <= max(1e-3, 10*hf.step)*max(math.Abs(d.value(d.here.y)), d.firstSlope/10):
		return Converged
	case failing:
		return Failing
	}
	return Rough
}
