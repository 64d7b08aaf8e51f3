package bayes

import (
	"cmp"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/gp"
)

// model is what the observations say of the value, of each constraint, and of where evaluations fail.
type model struct {
	*space
	seen  []Observation
	value *gp.Process
	// limits are at most 0 where an evaluation is of use.
	limits []*gp.Process
	// toBeat is the lowest mean at a feasible point that HF has had, or +Inf. For LF, twinToBeat counts
	// also what HF could have for the asking.
	toBeat, twinToBeat float64
	// leaders are good points to search around.
	leaders [][]float64
	// center is HF's best point, and locality what a candidate loses by its squared distance from there.
	center   []float64
	locality float64
	scale    valueScale
}

func (s *Search) newModel(seen []Observation) *model {
	m := &model{space: &s.space, seen: seen, toBeat: math.Inf(1), center: s.start}
	var valued, unvalued []Observation
	for _, o := range seen {
		if o.succeeded() {
			valued = append(valued, o)
		} else {
			unvalued = append(unvalued, o)
		}
	}
	slices.SortStableFunc(valued, func(a, b Observation) int {
		return cmp.Or(cmp.Compare(violationOf(a), violationOf(b)), cmp.Compare(a.Value, b.Value))
	})
	valued = thin(valued, maxSamples, func(o Observation) bool { return o.Low })
	m.scale = s.newValueScale(valued)
	spent := tally(seen)
	m.value = s.process(0, m.scale.samples(valued), spent)
	for i, samples := range constraintSamples(valued) {
		m.limits = append(m.limits, s.process(1+i, samples, spent))
	}
	if samples := failureSamples(seen); samples != nil {
		m.limits = append(m.limits, s.process(1+len(m.limits), samples, spent))
	}
	m.findLeaders(valued)
	// Where the best point's surroundings have stopped giving, every other point may lie anywhere.
	if stale := sinceGain(seen); !math.IsInf(m.toBeat, 1) && (stale < staleAfter || stale%2 == 0) {
		m.locality = locality * min(1, float64(spent.high)/localAfter) / float64(max(s.dim(), 5))
	}
	for _, o := range unvalued[max(0, len(unvalued)-maxSamples/2):] {
		m.discount(o)
	}
	return m
}

// findLeaders takes the observations with the best first.
func (m *model) findLeaders(valued []Observation) {
	const leadersEach, rivals = 3, 10
	taken := map[bool]int{}
	for _, o := range valued {
		if !m.contains(o.X) {
			continue
		}
		taken[o.Low]++
		if taken[o.Low] <= leadersEach {
			m.leaders = append(m.leaders, o.X)
		}
		if !o.Low && taken[o.Low] == 1 {
			m.center = o.X
		}
		if !o.Low && o.feasible() && taken[o.Low] <= rivals {
			m.toBeat = min(m.toBeat, m.value.Predict(o.X).Mean)
		}
	}
	if m.leaders == nil {
		m.leaders = [][]float64{m.start}
	}
	m.twinToBeat = m.toBeat
}

func violationOf(o Observation) (most float64) {
	for _, c := range o.Constraints {
		most = max(most, c)
	}
	return most
}

// expect adds a pending evaluation.
func (m *model) expect(o Observation) {
	m.seen = append(m.seen, o)
	m.discount(o)
}

// discount makes the surroundings of a pending or failed evaluation promise less.
func (m *model) discount(o Observation) {
	m.value.Expect(o.X, o.Low)
	if !o.Pending {
		return
	}
	for _, limit := range m.limits {
		limit.Expect(o.X, o.Low)
	}
	if !o.Low && m.isLikelyUseful(o.X) {
		m.toBeat = min(m.toBeat, m.value.Predict(o.X).Mean)
		m.twinToBeat = min(m.twinToBeat, m.toBeat)
	}
}

// aimTwinBelow credits LF only with gains beyond HF's best candidate and the leaders, which need no more of LF to be found.
func (m *model) aimTwinBelow(candidate []float64) {
	for _, u := range append([][]float64{candidate}, m.leaders...) {
		if m.isLikelyUseful(u) {
			m.twinToBeat = min(m.twinToBeat, m.value.Predict(u).Mean)
		}
	}
}

func (m *model) isLikelyUseful(u []float64) bool {
	chance, _ := m.logUseful(u)
	return chance > math.Log(0.5)
}

func (m *model) has(u []float64, low bool) bool {
	return slices.ContainsFunc(m.seen, func(o Observation) bool {
		return o.Low == low && math.Abs(o.X[0]-u[0]) < 1e-6 && m.squaredDistance(o.X, u) <= samePoint
	})
}

// logUseful is the logarithm of the chance that HF succeeds at u and is feasible. With it comes the largest
// share of a limit's deviation that LF would resolve, weighed by how open that limit is.
func (m *model) logUseful(u []float64) (chance, resolved float64) {
	for _, limit := range m.limits {
		at := limit.Predict(u)
		own := logChance(-at.Mean / at.Deviation)
		chance += own
		resolved = max(resolved, -math.Expm1(own)*at.TwinDeviation/at.Deviation)
	}
	return chance, resolved
}

// score is the logarithm of the gain that an evaluation at u is expected to bring. Until a point is feasible, any that is would be the gain.
func (m *model) score(u []float64, low bool) float64 {
	useful, resolved := m.logUseful(u)
	useful -= m.locality * m.squaredDistance(u, m.center)
	at := m.value.Predict(u)
	switch {
	case !low && math.IsInf(m.toBeat, 1):
		return useful
	case !low:
		return useful + logImprovement(m.toBeat-at.Mean, boldness*at.Deviation)
	case math.IsInf(m.twinToBeat, 1):
		return useful + math.Log(resolved)
	}
	// LF gains by finding a lower mean, or by showing that one which is known is feasible.
	lead := m.twinToBeat - at.Mean
	gain := logImprovement(-math.Abs(lead), at.TwinDeviation)
	if lead > 0 {
		gain = max(gain, math.Log(lead*resolved))
	}
	return useful + gain
}

// fit is a kernel, with the numbers of samples that it was fitted to.
type fit struct {
	kernel    gp.Kernel
	all, high int
}

// process returns the process of one output. Its kernel is fitted again once the observations have grown by a tenth.
func (s *Search) process(output int, samples []gp.Sample, spent counts) *gp.Process {
	const firstTries, laterTries = 25, 10
	tries := laterTries
	if output == len(s.fits) {
		s.fits, tries = append(s.fits, fit{kernel: gp.NewKernel(s.unordered, s.usual)}), firstTries
	}
	if f := &s.fits[output]; 10*spent.high > 11*f.high || 10*(spent.high+spent.low) > 11*f.all {
		fitted := thin(samples, maxFittedSamples, func(sample gp.Sample) bool { return sample.Low })
		*f = fit{f.kernel.Fit(fitted, tries), spent.high + spent.low, spent.high}
	}
	return gp.New(s.fits[output].kernel, samples)
}
