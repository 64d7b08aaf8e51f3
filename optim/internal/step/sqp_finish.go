package step

import (
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// SQP descends on HF's own slopes, reading all of its outputs. With caution its first steps are short, and each is on measured slopes.
func SQP(s *Search, cautious bool) Outcome {
	d := s.handover
	if d == nil {
		start := s.withOutputs()
		if start.Failed() {
			return Outcome{End: s.ended(Slowed)}
		}
		if s.Rival != nil {
			s.HF.Forget()
		}
		d = newDescent(s, &s.Goal, s.HF, s.HF, start)
	}
	s.handover, d.onHF, d.cautious, s.HF.Widening = nil, true, cautious, s.HF.FirstWidening()
	if cautious {
		d.radius /= tuned.Caution
	}
	end := d.finish()
	s.MoveTo(d.here)
	if d.anchor.X != nil {
		s.keepSlopes(Slopes{Matrix: d.anchorSlopes, At: d.anchor, Accuracy: s.HF.Accuracy(d.here), Multipliers: d.last.multipliers})
	}
	return Outcome{End: s.ended(end), Idle: d.unseen(), Binds: d.binds()}
}

// finish descends, and where that ends in doubt it starts afresh with more careful slopes.
func (d *descent) finish() End {
	s := d.s
	for restorations := 0; ; {
		from, failures := d.here, s.Failures
		end := d.descend()
		if end == Unbounded || !s.Running() {
			return end
		}
		escaped := d.escape(s.Failures > failures)
		gained := d.merit(from.Y)-d.merit(d.here.Y) > max(3*d.meritNoise(), 100*d.negligible())
		switch {
		case escaped:
			continue
		case !d.Feasible(d.here.Y):
			restorations++
			if restorations <= tuned.MostRestorations {
				d.restore()
			}
			if !d.Feasible(d.here.Y) {
				return Infeasible
			}
		case d.IsFit() && dense.Norm(d.here.Y[:d.Terms]) <= 10*dense.Norm(d.rounding[:d.Terms]):
			return Level
		case dense.IsZero(d.slopes.Data):
			return Flat
		case d.walls == nil && (end == Level || s.HF.Step(d.here) < tuned.QuietStep && d.isLevel()):
			return Level
		case s.HF.Widening > 0 && !gained:
			return d.diagnose(s.Failures > failures)
		default:
			s.HF.MeasureNoise(d.here)
			s.HF.Widening = s.HF.CentralWidening(d.here)
		}
		d.curvature, d.anchor.X, d.due = dense.Matrix{}, d.here.X, true
		d.radius = max(1e-2, 10*s.HF.Step(d.here))
	}
}

// descend steps until measured slopes promise nothing, or less than the rule asks for, which is Level.
func (d *descent) descend() End {
	s := d.s
	stuck, stuckAt := 0, 0.0 // steps that could not plan to be feasible, since the violation last fell
	recent, projectedAt := newTrend(1, d.here.Value), s.Cost()
	for going := true; going && s.Running() && stuck < tuned.MostStuckSteps; {
		*d.work, d.radius = 0, min(d.radius, tuned.LongestStep)
		if d.due {
			recent.add(d.merit(d.here.Y))
		}
		m, p := d.propose(d.radius)
		target, left := s.Rule.Target(d.here.Value), d.gainLeft(m, p, recent)
		s.Rule.Note(d.here.Value, left)
		// Learnt slopes that promise so little had better be measured.
		enough := d.negligible()
		if !d.fresh {
			enough = max(enough, target/2)
		}
		isShort := d.fresh && p.solved && !p.damped && p.length < s.Rule.LeastMove()
		going = d.take(m, p, tuned.LongestStep, enough)
		// An adaptive solver's small jumps can hide what is left, and no shorter step would find it.
		isHidden := d.fresh && !s.HF.Exact && d.Combine == history.Squares && left < s.Rule.Enough(d.here.Value)
		if left < target || isShort || isHidden {
			d.project(target)
			if d.Feasible(d.here.Y) {
				return Level
			}
		}
		if s.Units.HasRunAway(d.here.X) {
			return Unbounded
		}
		stuck++
		if d.Feasible(d.last.y) || stuckAt == 0 || d.Violation(d.here.Y) < 0.99*stuckAt {
			stuck, stuckAt = 0, d.Violation(d.here.Y)
		}
		if isNearEnd := s.Left() < s.HF.SlopesPrice()+8; d.due && (isNearEnd || s.Cost() > projectedAt+tuned.ProjectionPeriod) {
			d.project(0)
			projectedAt = s.Cost()
		}
	}
	d.project(0)
	return Slowed
}

// gainLeft estimates that from fresh slopes, where a plan on them promises little. Otherwise it is +Inf.
func (d *descent) gainLeft(m *subproblem, p plan, recent trend) float64 {
	if !d.fresh || d.promise(p) > d.s.Rule.Enough(d.here.Value) {
		return math.Inf(1)
	}
	left := d.widePromise(m, p)
	if d.Combine != history.Squares && left > d.negligible() {
		// Learnt curvature may be too high, and hide a gain.
		left = max(left, min(recent.gain, tuned.MostHiddenFactor*left))
	}
	return left
}

// widePromise is the promise of a step that may be far longer than the last ones. It is +Inf if that could not be planned to the end.
func (d *descent) widePromise(m *subproblem, p plan) float64 {
	if p.damped && p.length < tuned.WideRadius || !p.solved {
		damping, work := d.damping, *d.work
		*d.work = math.Inf(-1)
		p = m.best(d.here.Y, max(tuned.WideRadius, d.radius))
		d.damping, *d.work = damping, work
	}
	if !p.solved {
		return math.Inf(1)
	}
	return max(d.promise(p), d.maskedPromise())
}

// maskedPromise is what a fit's slopes promise without its learnt curvature, if that is much. Across a kink that curvature grows without bound.
func (d *descent) maskedPromise() float64 {
	if d.Combine != history.Squares || d.curvature.Data == nil || !d.onHF {
		return 0
	}
	flat := *d
	flat.curvature, flat.work = dense.Matrix{}, new(0.0)
	promise := flat.promise(flat.subproblem().best(d.here.Y, tuned.WidestStep))
	if promise < max(10*d.s.Rule.Enough(d.here.Value), tuned.MaskedShare*d.here.Value) {
		return 0
	}
	return promise
}

// isLevel reports whether the slopes promise next to nothing, also for a step far longer than the last ones.
func (d *descent) isLevel() bool {
	*d.work = math.Inf(-1)
	_, p := d.propose(max(d.radius, tuned.WidestStep))
	if !p.solved || p.length < 1e-9 && d.curvature.Data == nil {
		return p.solved
	}
	// Learnt curvature may be too high, and hide a gain.
	hasNoSlope := d.Combine == history.Squares || p.slope <= 1e4*d.negligible()
	return hasNoSlope && d.promise(p) <= 100*d.negligible()+d.meritNoise() && d.maskedPromise() == 0
}

// diagnose says why even central differences lead nowhere.
func (d *descent) diagnose(hfFailed bool) End {
	step := d.gauge.Step(d.here)
	switch {
	case d.walls != nil:
		return Wall
	case d.Combine == history.Squares && d.widePromise(d.subproblem(), plan{}) < d.s.Rule.Enough(d.here.Value):
		return Level
	case step > tuned.LoudStep:
		return Noisy
	case d.last.solved && d.last.slope <= max(1e-3, 10*step)*max(math.Abs(d.here.Value), d.firstSlope/2) && d.Combine != history.Squares:
		return Level
	case d.Combine == history.Squares && d.last.solved && d.maskedPromise() == 0 && d.last.slope <= max(1e-3, 10*step)*max(d.here.Value, d.meritNoise()/step):
		return Level
	case hfFailed:
		return Wall
	}
	return Kink
}

// unseen lists the variables that only long steps show to matter, if any do. Slopes cannot judge those.
func (d *descent) unseen() []int {
	stepped := d.s.Stepped()
	return slices.DeleteFunc(slices.Clone(d.gauge.Unfelt), func(j int) bool { return slices.Contains(stepped, j) })
}

// binds reports whether a constraint holds the point.
func (d *descent) binds() bool {
	for i := d.Terms; i < d.Width(); i++ {
		if d.IsEquality(i) || d.here.Y[i] > -d.Tolerances[i] || d.last.multipliers != nil && d.last.multipliers[i] > 0 {
			return true
		}
	}
	return false
}
