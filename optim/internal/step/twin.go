package step

import (
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/model"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// guide asks HF only for the points that a descent on the corrected LF ends at.
type guide struct {
	s *Search
	*model.Corrected
	inner  *descent
	radius float64
	// allowance is what the inner descent may spend on one proposal.
	allowance float64
	recent    []history.Point // HF's last answers
	// ignored lists the variables that the LF does not react to.
	ignored []int
	// miss is the share of HF's last change that the corrected LF did not foresee.
	miss float64
	// keptPromise is set if the last step gained about what was foreseen.
	keptPromise bool
	// compared is set once the LF has been compared with HF on random moves, and whyNot if it is of no use.
	compared bool
	whyNot   string
	// found is about the gain left that the last descent on the corrected LF found, or +Inf if that has changed since.
	found float64
	// checked is what the last probes of HF showed.
	checked probes
}

// WhyLFCannotPay says why the LF is not worth a try at its price, or is empty.
func (s *Search) WhyLFCannotPay() string {
	lf := s.slopesPrice(history.LF)
	switch {
	case s.Price[history.LF] == 0:
		return "there is none"
	case s.Price[history.LF] >= 1 || lf >= tuned.DearestTwin*s.HF.SlopesPrice() && s.OwnSlopesPrice[history.HF] == 0:
		return "it costs nearly as much as HF"
	case lf >= tuned.DearestTwin*s.HF.SlopesPrice():
		return "HF's own slopes cost little more than the LF's"
	}
	return ""
}

// FollowTwin steps on the corrected LF, and probes HF whenever that has no more to give. The probes correct
// it further, or show that the point is close enough, which is Level. Once the LF no longer helps it hands over to [SQP].
func FollowTwin(s *Search) Outcome {
	start, cost := s.withOutputs(), s.Cost()
	g := newGuide(s, start)
	end := SetAside
	if g.whyNot == "" {
		end = g.run()
	}
	s.Guided.Cost += s.Cost() - cost
	s.Guided.Gain += start.Value - s.Here.Value
	outcome := Outcome{End: s.ended(end), Why: g.whyNot}
	if g.inner != nil {
		outcome.Binds = g.inner.binds()
	}
	return outcome
}

const ignoresAll = "it does not change with the variables at the start, or fails beside it"

func newGuide(s *Search, start history.Point) *guide {
	g := &guide{s: s, Corrected: model.NewCorrected(s.History, s.Units), radius: tuned.LongestStep * s.firstRadius(), checked: probes{hidden: math.Inf(1)}, keptPromise: true}
	low := g.LF.At(slices.Clone(start.X))
	if low.Failed() {
		g.whyNot = "it fails at the start"
		return g
	}
	start.Raw = low.Y
	g.Base, g.recent, g.allowance = start, []history.Point{start}, g.leastAllowance()
	if s.OwnSlopesPrice[history.LF] == 0 {
		varies := g.LF.MeasureNoise(low)
		if !varies && s.Running() {
			g.whyNot = ignoresAll
			return g
		}
		// One third difference may be small by chance.
		again := low
		if s.HasOneTerm() && !g.LF.Exact {
			again = g.LF.At(slices.Clone(start.X))
		}
		if s.HasOneTerm() && (g.LF.Step(low) > tuned.WidestStep/2 || math.Abs(again.Value-low.Value) > tuned.CoarseNoise*math.Abs(low.Value)) {
			g.whyNot = "it is too noisy for differences"
			return g
		}
	}
	g.inner = newDescent(s, &s.Goal, g.Corrected, g.LF, start)
	g.inner.measure()
	if g.mayHaveOtherUnits() {
		g.convertUnits()
	}
	for j, effect := range g.LFSlopes.ColumnNorms() {
		if effect == 0 {
			g.ignored = append(g.ignored, j)
		}
	}
	if len(g.ignored) == s.Dim {
		g.whyNot = ignoresAll
	} else if len(g.ignored) > 0 && float64(len(g.ignored)) < s.Left()/4 {
		// The tilt is all that the corrected LF knows of these.
		s.HF.Columns(start, g.ignored, g.Tilt)
		g.returnToBase()
		s.followSlopes(start, g.inner.slopes, g.LF)
	}
	return g
}

// mayHaveOtherUnits reports whether the LF's one term is so far from HF's, at the start, that it may be another quantity.
func (g *guide) mayHaveOtherUnits() bool {
	high, low := g.Base.Y[0], g.Base.Raw[0]
	change := dense.Norm(dense.Times(g.LFSlopes.Row(0), g.s.Units.Of))
	return g.s.HasOneTerm() && change > 0 && (math.Abs(high-low) > tuned.OtherUnits*change || math.Abs(low) > tuned.OtherUnits*math.Abs(high))
}

// convertUnits compares the two objectives' changes on one short step down the LF's slope.
func (g *guide) convertUnits() {
	s, x := g.s, slices.Clone(g.Base.X)
	down := dense.Times(g.LFSlopes.Row(0), s.Units.Of)
	dense.Normalize(down)
	s.Units.Move(x, x, -tuned.ComparisonMove, down)
	if low, high := g.LF.At(x), s.HF.At(x); !low.Failed() && !high.Failed() {
		if ratio := math.Abs((high.Y[0] - g.Base.Y[0]) / (low.Y[0] - g.Base.Raw[0])); dense.IsPositive(ratio) {
			g.Gain[0] = ratio
		}
	}
}

// A design's steps must also learn its curvature, so it gets more of them for one evaluation of HF.
func (g *guide) leastAllowance() float64 {
	if g.s.IsFit() {
		return tuned.FitAllowance
	}
	return tuned.DesignAllowance
}

// run first aims for what is enough for most users, so that a run can tell when it got there, and then for the rule's target.
func (g *guide) run() (end End) {
	s := g.s
	defer func() { g.handOver(end) }()
	for isEnough, spent := false, -1.0; s.Running(); {
		if s.Cost() == spent {
			return Slowed
		}
		spent = s.Cost()
		aim := s.Rule.Enough
		if isEnough {
			aim = s.Rule.Target
		}
		from := g.Base
		bestShare := g.follow(aim)
		gain := g.inner.merit(from.Y) - g.inner.merit(g.Base.Y)
		g.checked.hidden += tuned.HiddenShareOfGain * gain
		if g.whyNot != "" {
			return SetAside
		}
		left := g.gainLeft()
		if !g.isClose(left, aim, isEnough) {
			if g.checked.whole && g.isSpent(bestShare, gain) || g.quadraticIsCheap() && !g.keptPromise || g.quadraticFollows() {
				return g.afterFailedSteps(left)
			}
			// Where a few probes have led nowhere, more of the same would not.
			g.probe(aim(g.Base.Value), isEnough || gain <= 0 && g.checked.at.X != nil)
			g.found = math.Inf(1)
			if g.whyNot != "" {
				return SetAside
			}
			g.recent, g.radius = []history.Point{g.Base}, max(4*g.radius, s.Units.Distance(from.X, g.Base.X)/4)
			left = g.gainLeft()
		}
		if !g.isClose(left, aim, isEnough) {
			continue
		}
		s.Rule.Note(g.Base.Value, left)
		switch target := s.Rule.Target(g.Base.Value); {
		case isEnough || target >= aim(g.Base.Value):
			g.lastStep(target)
			return Level
		case target == 0:
			return Slowed
		}
		isEnough, spent = true, -1
	}
	return Stopped
}

// isClose reports whether the probes vouch for the base. Full precision needs all of HF's slopes.
func (g *guide) isClose(left float64, aim func(float64) float64, needsAll bool) bool {
	return left <= aim(g.Base.Value) && g.s.Feasible(g.Base.Y) && (g.checked.whole || !needsAll) && g.checked.canVouch && aim(g.Base.Value) > 0
}

// isSpent reports whether steps on the LF with HF's own slopes have done so badly that HF had better go on alone.
func (g *guide) isSpent(bestShare, gain float64) bool {
	return g.s.HF.Affordable() == g.s.Dim && (bestShare < 2*tuned.PoorShare || gain < 100*g.inner.negligible())
}

// afterFailedSteps ends a fit where an adaptive solver's small jumps hide the little that is left.
func (g *guide) afterFailedSteps(left float64) End {
	s := g.s
	if s.Combine != history.Squares || !g.isClose(left, s.Rule.Enough, true) {
		return Slowed
	}
	if s.HF.Spread == nil {
		s.HF.MeasureNoise(g.Base)
	}
	if s.HF.Exact {
		return Slowed
	}
	return Level
}

// gainLeft is what the corrected LF promises at the base, and what the probes say that it may hide.
func (g *guide) gainLeft() float64 {
	if math.IsInf(g.checked.hidden, 1) || !g.s.Running() {
		return math.Inf(1)
	}
	return dense.Clamp(g.planWidely(), 0, g.found) + g.checked.hidden
}

// planWidely plans a long step from the base, and returns its promise.
func (g *guide) planWidely() float64 {
	g.returnToBase()
	return g.inner.widePromise(g.inner.propose(max(g.inner.radius, tuned.WideRadius)))
}

// handOver leaves the search at the base, with what has been learnt.
func (g *guide) handOver(end End) {
	s, inner := g.s, g.inner
	g.returnToBase()
	s.MoveTo(g.Base)
	if end == SetAside && !g.checked.isAt(g.Base) {
		return
	}
	slopes := Slopes{Matrix: inner.slopes, At: g.checked.at, FromLF: !g.checked.whole, Accuracy: s.HF.Accuracy(g.Base), Multipliers: inner.last.multipliers}
	if slopes.FromLF {
		slopes.At, slopes.Error = g.Base, g.checked.slopeError
	}
	s.keepSlopes(slopes)
	if end == Level || !s.Running() {
		return
	}
	d := newDescent(s, &s.Goal, s.HF, s.HF, g.Base)
	if end != SetAside {
		d.last, d.firstSlope = inner.last, inner.firstSlope
		if s.Combine != history.Squares {
			d.curvature = inner.curvature
		}
	}
	if g.checked.isAt(g.Base) {
		copy(d.slopes.Data, inner.slopes.Data)
		d.fresh, d.due = true, false
		d.setAnchor(g.Base)
	}
	s.handover = d
}

// compare tests the LF on random moves, if it is in doubt after a step from a point that did not lead to what was expected.
// Steps seek out where it is wrong, so they cannot judge it.
func (g *guide) compare(from history.Point) {
	s := g.s
	if g.compared || g.miss <= 0.5 || s.Width() < tuned.LeastCompared/2 {
		return
	}
	var high, low []float64
	cosine := math.NaN()
	for moves := 0; moves < 2 || moves < tuned.MostComparisons && (len(high) < tuned.LeastCompared || math.Abs(cosine-tuned.LeastCosine) < 0.15); moves++ {
		x := slices.Clone(from.X)
		for j, unit := range s.Units.Of {
			if !slices.Contains(g.ignored, j) {
				x[j] += s.Inward(x, j, tuned.ComparisonMove*unit*dense.RandomSign(g.LF.Rand))
			}
		}
		if lf, hf := g.LF.At(x), s.HF.At(x); !lf.Failed() && !hf.Failed() {
			high, low = append(high, g.weigh(dense.Minus(hf.Y, from.Y))...), append(low, g.weigh(dense.Minus(lf.Y, from.Raw))...)
			cosine = dense.Cosine(high, low)
		}
	}
	g.compared = true
	if cosine < tuned.LeastCosine {
		g.whyNot = fmt.Sprintf("its changes are too unlike HF's: their cosine is %.2f", cosine)
	}
}

// weigh scales a change of the outputs so that the terms together count as much as each constraint.
func (g *guide) weigh(change []float64) []float64 {
	d := g.inner
	weights := slices.Clone(d.weights)
	size := dense.Norm(dense.Times(d.slopes.Top(d.Terms).ColumnNorms(), g.s.Units.Of))
	copy(weights, dense.Filled(d.Terms, dense.Ratio(1, size)))
	return dense.Times(change, weights)
}

func (g *guide) size(change []float64) float64 { return dense.Norm(g.weigh(change)) }
