package uncertainty

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/optim"
)

const (
	// Above this many variables, fresh slopes at every end cost too much to take on suspicion alone.
	fewVariables = 10
	// A descent ends when it expects to gain less than this share of the threshold, which is half as much of an interval.
	gainToIgnore = 0.004
	// The damping of a step, in thresholds for each reach that it moves.
	leastDamping, mostDamping = 1e-3, 1e3
	maxDescentSteps           = 40
)

// surface is χ² over the frame, by one model.
type surface struct {
	*frame
	problem *optim.Problem
	model   model
	// radius is the root of the threshold.
	radius float64
}

// point is where the model was evaluated. If that failed, chi2 is +Inf.
type point struct {
	u, outputs, terms []float64
	chi2              float64
}

func (p point) failed() bool { return math.IsInf(p.chi2, 1) }

func (s *surface) pointOf(u, outputs []float64) point {
	p := point{u: u, outputs: outputs, chi2: math.Inf(1)}
	if outputs != nil {
		p.terms = s.problem.AppendTerms(nil, s.userPoint(u), outputs)
		if chi2 := floats.Dot(p.terms, p.terms); !math.IsNaN(chi2) {
			p.chi2 = chi2
		}
	}
	return p
}

func (s *surface) at(u []float64) point { return s.pointOf(u, s.model([][]float64{u})[0]) }

// slopes has a column for each variable, per reach. They were taken at a point.
type slopes struct {
	at             point
	outputs, terms [][]float64
}

// slopesAt takes differences, the other way where one fails. It returns nil if both do.
func (s *surface) slopesAt(p point) *slopes {
	found := &slopes{at: p, outputs: make([][]float64, len(p.u)), terms: make([][]float64, len(p.u))}
	for _, side := range []float64{1, -1} {
		var probes [][]float64
		var moved []int
		for j, step := range s.steps {
			probe := slices.Clone(p.u)
			if probe[j] += side * step; found.terms[j] == nil && probe[j] >= s.lower[j] && probe[j] <= s.upper[j] && probe[j] != p.u[j] {
				probes, moved = append(probes, probe), append(moved, j)
			}
		}
		if probes == nil {
			continue
		}
		for i, outputs := range s.model(probes) {
			if j, q := moved[i], s.pointOf(probes[i], outputs); !q.failed() {
				found.outputs[j], found.terms[j] = minus(q.outputs, p.outputs), minus(q.terms, p.terms)
				floats.Scale(s.reach[j]/(q.u[j]-p.u[j]), found.outputs[j])
				floats.Scale(s.reach[j]/(q.u[j]-p.u[j]), found.terms[j])
			}
		}
	}
	if slices.ContainsFunc(found.terms, func(column []float64) bool { return column == nil }) {
		return nil
	}
	return found
}

// foresee gives the terms at u, if they were linear from p on.
func (s *surface) foresee(known *slopes, p point, u []float64) []float64 {
	terms := slices.Clone(p.terms)
	for j, column := range known.terms {
		floats.AddScaled(terms, (u[j]-p.u[j])/s.reach[j], column)
	}
	return terms
}

// stillHold reports whether slopes serve at p.
func (s *surface) stillHold(known *slopes, p point) bool {
	const near, nearlyLinear = 0.15, 0.1
	move := minus(p.u, known.at.u)
	if floats.Div(move, s.reach); floats.Norm(move, math.Inf(1)) < near {
		return true
	}
	return len(p.u) > fewVariables && floats.Distance(p.terms, s.foresee(known, known.at, p.u), 2) < nearlyLinear*s.radius
}

// descend minimizes χ² over all variables but the held one, by Levenberg and Marquardt's method.
// It returns the last slopes that it used, and whether it got to the bottom.
func (s *surface) descend(p point, held int, known *slopes) (_ point, _ *slopes, settled bool) {
	if held >= 0 && len(p.u) == 1 {
		return p, known, true
	}
	damping, doubted := leastDamping, false
	for range maxDescentSteps {
		if doubted || !s.stillHold(known, p) {
			fresh := s.slopesAt(p)
			if fresh == nil {
				return p, known, false
			}
			known, doubted = fresh, false
		}
		to, cut := s.step(known, p, held, damping)
		terms := s.foresee(known, p, to)
		if p.chi2-floats.Dot(terms, terms) < gainToIgnore*s.radius*s.radius && !cut {
			return p, known, true
		}
		switch trial := s.at(to); {
		case trial.chi2 < p.chi2:
			p, damping = trial, max(damping/3, leastDamping)
		case !slices.Equal(known.at.u, p.u):
			doubted = true
		case damping > mostDamping:
			return p, known, true
		default:
			damping = max(4*damping, 0.1)
		}
	}
	return p, known, false
}

// step leaves alone the variables that would push on their bounds. It is cut where another meets one.
func (s *surface) step(known *slopes, p point, held int, damping float64) (to []float64, cut bool) {
	var moving []int
	for j := range p.u {
		if j != held {
			moving = append(moving, j)
		}
	}
	for {
		move := s.dampedMove(known, p, moving, damping)
		room := func(j int) float64 { return max((s.lower[j]-p.u[j])/move[j], (s.upper[j]-p.u[j])/move[j]) }
		if k := slices.IndexFunc(moving, func(j int) bool { return move[j] != 0 && room(j) < 1e-9 }); k >= 0 {
			moving = slices.Delete(moving, k, k+1)
			continue
		}
		share := 1.0
		for _, j := range moving {
			if move[j] != 0 {
				share = min(share, room(j)*(1+1e-9))
			}
		}
		return s.moved(p.u, share, move), share < 1
	}
}

// damped stacks the slopes of the moving variables on the rows that damp them.
func (s *surface) damped(known *slopes, moving []int, damping float64) *mat.Dense {
	terms := len(known.at.terms)
	m := mat.NewDense(terms+len(moving), len(moving), nil)
	for k, j := range moving {
		for i, slope := range known.terms[j] {
			m.Set(i, k, slope)
		}
		m.Set(terms+k, k, damping*s.radius)
	}
	return m
}

func (s *surface) dampedMove(known *slopes, p point, moving []int, damping float64) []float64 {
	move := make([]float64, len(p.u))
	if len(moving) == 0 {
		return move
	}
	m := s.damped(known, moving, damping)
	var gram mat.SymDense
	var factor mat.Cholesky
	var gradient, solution mat.VecDense
	gram.SymOuterK(1, m.T())
	gradient.MulVec(m.T(), mat.NewVecDense(len(p.terms)+len(moving), slices.Concat(p.terms, make([]float64, len(moving)))))
	if factor.Factorize(&gram) {
		// A poor condition is reported, and the descent finds out whether the step is of use.
		_ = factor.SolveVecTo(&solution, &gradient)
		for k, j := range moving {
			move[j] = -solution.AtVec(k) * s.reach[j]
		}
	}
	return move
}
