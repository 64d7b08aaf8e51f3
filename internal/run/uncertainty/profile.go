package uncertainty

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

const (
	// An end is found when the root of its rise in χ² is within this share of the radius.
	endTolerance = 0.005
	// A profile that has not reached the threshold this many reaches away is open.
	openBeyond      = 1000
	maxProfileSteps = 40
	// A step whose rise is above these, before and after its descent, has lost the profile.
	lostAtStart, lostAtEnd = 100, 3
)

// profiles is the least χ² of a surface, and the ends of the intervals around it.
type profiles struct {
	surface
	least  point
	slopes *slopes
	// covariance, in reaches, draws the ellipsoid of the threshold.
	covariance mat.SymDense
	// ends holds the lower and the upper one of each variable in turn.
	ends                    []end
	unfinished, foundBetter bool
}

// end is the last point of a profile. Value is its variable's, or the limit of that where the profile is open.
type end struct {
	point
	value float64
	open  bool
}

// profile returns nil if the model fails at the origin or next to it.
func (s *study) profile(m model) *profiles {
	p := &profiles{surface: surface{s.frame, s.problem, m, s.radius(s.fit.Value)}}
	origin := p.at(s.origin)
	if origin.failed() {
		return nil
	}
	if p.slopes = p.slopesAt(origin); p.slopes == nil {
		return nil
	}
	// A fit that was ended early lies a little off the least.
	p.least, p.slopes, _ = p.descend(origin, -1, p.slopes)
	p.radius = s.radius(p.least.chi2)
	every := make([]int, len(s.free))
	for j := range every {
		every[j] = j
	}
	var gram mat.SymDense
	var factor mat.Cholesky
	if gram.SymOuterK(1/(p.radius*p.radius), p.damped(p.slopes, every, leastDamping).T()); !factor.Factorize(&gram) {
		return nil
	}
	_ = factor.InverseTo(&p.covariance) // it only warns of the condition
	for j := range every {
		p.ends = append(p.ends, p.findEnd(j, -1), p.findEnd(j, 1))
	}
	return p
}

// rise is 0 at the least χ² and 1 at the threshold. It is about linear along a profile.
func (p *profiles) rise(at point) float64 { return math.Sqrt(max(at.chi2-p.least.chi2, 0)) / p.radius }

// findEnd follows the profile of variable j to one side, by the secant method on its rise.
func (p *profiles) findEnd(j int, side float64) end {
	bound := map[float64]float64{-1: p.lower[j], 1: p.upper[j]}[side]
	inside, known := p.least, p.slopes
	var outside *point
	direction := mat.Row(nil, j, &p.covariance)
	floats.Mul(direction, p.reach)
	distance := p.reach[j] * min(math.Sqrt(p.covariance.At(j, j)), 2)
	for range maxProfileSteps {
		gone := math.Abs(inside.u[j] - p.least.u[j])
		if inside.u[j] == bound || gone > openBeyond*p.reach[j] {
			return end{inside, bound, inside.u[j] != bound}
		}
		value := min(max(inside.u[j]+side*distance, p.lower[j]), p.upper[j])
		distance = math.Abs(value - inside.u[j])
		trial, settled := p.startProfile(inside, j, value, direction), false
		if p.rise(trial) < lostAtStart {
			trial, known, settled = p.descend(trial, j, known)
		}
		p.foundBetter = p.foundBetter || trial.chi2 < p.least.chi2-0.1*p.radius*p.radius
		rise, before := p.rise(trial), p.rise(inside)
		switch {
		case math.Abs(rise-1) < endTolerance:
			p.unfinished = p.unfinished || !settled
			return end{point: trial, value: value}
		case rise < 1:
			direction, inside = minus(trial.u, inside.u), trial
		case settled && rise < lostAtEnd:
			outside = &trial
		default:
			// The step may have left the valley, so it shows nothing but that a shorter one is needed.
			if distance /= 3; distance < endTolerance*max(gone, p.steps[j]) {
				return p.giveUp(inside, j)
			}
			continue
		}
		if outside == nil {
			distance *= min((1-rise)/max(rise-before, 1e-300), 2)
			continue
		}
		gap := math.Abs(outside.u[j] - inside.u[j])
		distance = gap * min(max((1-p.rise(inside))/(p.rise(*outside)-p.rise(inside)), 0.05), 0.99)
		if rise < 1 && rise-before < (1-before)/4 {
			// So little progress says that the point outside lies in another valley.
			outside, distance = nil, gap
		} else if rise > 1 {
			direction = minus(outside.u, inside.u)
		}
	}
	return p.giveUp(inside, j)
}

func (p *profiles) giveUp(inside point, j int) end {
	p.unfinished = true
	return end{point: inside, value: inside.u[j]}
}

// startProfile gives variable j a value, and moves the others along with it unless the model fails there.
func (p *profiles) startProfile(from point, j int, value float64, direction []float64) point {
	u := p.moved(from.u, (value-from.u[j])/direction[j], direction)
	u[j] = value
	if start := p.at(u); !start.failed() || len(u) == 1 {
		return start
	}
	u = slices.Clone(from.u)
	u[j] = value
	return p.at(u)
}

// hardestEnds are those furthest out in the ellipsoid's measure, where the twin's correction is least sure.
func (p *profiles) hardestEnds(most int) []end {
	ends := slices.DeleteFunc(slices.Clone(p.ends), func(e end) bool { return e.open || slices.Equal(e.u, p.least.u) })
	slices.SortStableFunc(ends, func(a, b end) int {
		return cmp.Compare(floats.Norm(p.whitened(b.u), 2), floats.Norm(p.whitened(a.u), 2))
	})
	return ends[:min(most, len(ends))]
}

// disagreement is how far true outputs at an end are from the model's, as a share of the interval or of the band, whichever is more.
func (p *profiles) disagreement(e end, truth []float64) float64 {
	byHF := p.pointOf(e.u, truth)
	if byHF.failed() {
		return math.Inf(1)
	}
	band := p.radius * math.Sqrt(float64(len(e.u)))
	return max(math.Abs(p.rise(byHF)-p.rise(e.point)), floats.Distance(byHF.terms, e.terms, 2)/band)
}

// bands are pointwise. The confidence band is the linear one, widened to hold the outputs at every end,
// which the data allow just as much. The prediction band adds each measurement's own error.
func (p *profiles) bands(sigma []float64) (confidence, prediction []Range) {
	usual := 1.0
	if finite := slices.DeleteFunc(slices.Clone(sigma), func(s float64) bool { return math.IsInf(s, 1) }); len(finite) > 0 {
		slices.Sort(finite)
		usual = finite[len(finite)/2]
	}
	gradient := mat.NewVecDense(len(p.free), nil)
	for i, y := range p.least.outputs {
		for j, column := range p.slopes.outputs {
			gradient.SetVec(j, column[i])
		}
		below := math.Sqrt(max(mat.Inner(gradient, &p.covariance, gradient), 0))
		above := below
		for _, e := range p.ends {
			below, above = max(below, y-e.outputs[i]), max(above, e.outputs[i]-y)
		}
		noise := p.radius * usual
		if sigma != nil && !math.IsInf(sigma[i], 1) {
			noise = p.radius * sigma[i]
		}
		confidence = append(confidence, Range{y - below, y + above})
		prediction = append(prediction, Range{y - math.Hypot(below, noise), y + math.Hypot(above, noise)})
	}
	return confidence, prediction
}
