package step

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/qp"
)

// subproblem is the problem near x, with linear outputs and one curvature for them all. Its moves are in units.
type subproblem struct {
	*descent
	x, unit       []float64
	lower, upper  []float64   // of a move
	hessian       []float64   // nil if 0
	scaled        [][]float64 // the slopes in units, of the outputs that become rows of a QP
	norms         []float64   // of those
	squareWeights []float64   // of the squares that stand in for absolute values, if any do
	nudge         []float64   // is added to the gradient
}

// plan is a step that a subproblem proposes.
type plan struct {
	x, y        []float64 // y is what the slopes expect
	length      float64
	bend        float64   // what the curvature adds to the merit
	multipliers []float64 // the slope of the Lagrangian in each output
	slope       float64   // of the Lagrangian, which is 0 at a solution
	damped      bool      // the radius held it back
	// solved is set if the program was solved to the end. Otherwise a small promise proves nothing.
	solved bool
}

func (d *descent) subproblem() *subproblem {
	n, x, unit := d.s.Dim, d.here.X, d.s.Units.Of
	m := &subproblem{
		descent: d, x: x, unit: unit, lower: dense.Over(dense.Minus(d.s.Lower, x), unit), upper: dense.Over(dense.Minus(d.s.Upper, x), unit),
		scaled: make([][]float64, len(d.here.Y)), norms: make([]float64, len(d.here.Y)), hessian: slices.Clone(d.curvature.Data),
	}
	for j, side := range d.walls {
		if side > 0 {
			m.upper[j] = 0
		} else if side < 0 {
			m.lower[j] = 0
		}
	}
	for i := range m.scaled {
		if i >= d.Terms || d.Combine == history.Abs || d.Combine == history.Max {
			m.scaled[i] = dense.Times(d.slopes.Row(i), unit)
			m.norms[i] = dense.Norm(m.scaled[i])
		}
	}
	if d.Combine == history.Squares {
		m.addGram(2, d.slopes.Top(d.Terms))
	}
	for j := range len(m.hessian) / n {
		row := m.hessian[j*n : (j+1)*n]
		floats.Mul(row, unit)
		floats.Scale(unit[j], row)
	}
	return m
}

// addGram gives the subproblem a new Hessian, which is larger by a multiple of some rows' Gram matrix.
func (m *subproblem) addGram(factor float64, rows dense.Matrix) {
	*m.work += float64(len(rows.Data)*rows.Columns) / 10
	gram := rows.Gram().Data
	floats.Scale(factor, gram)
	if m.hessian != nil {
		floats.Add(gram, m.hessian)
	}
	m.hessian = gram
}

// constraintRows are those of outputs y, each of length 1, with multipliers up to limit.
func (m *subproblem) constraintRows(y []float64, limit float64) []qp.Row {
	rows := make([]qp.Row, 0, len(y)-m.Terms)
	for i := m.Terms; i < len(y); i++ {
		row := qp.Row{Slopes: m.scaled[i], Offset: y[i], High: limit / m.norms[i]}
		if m.IsEquality(i) {
			row.Low = -row.High
		}
		rows = append(rows, row)
	}
	return rows
}

// toFeasible returns the shortest move that meets the constraints, or comes as near as the radius allows.
func (m *subproblem) toFeasible(y []float64, radius float64) []float64 {
	n := len(m.x)
	if m.Violation(y) == 0 {
		return make([]float64, n)
	}
	var move []float64
	// Constraints that nearly contradict each other ask for a long move in a poor direction. Elastic ones give way.
	for _, limit := range []float64{1e4 * radius, 10 * radius} {
		move = qp.Solve(qp.Problem{Damping: dense.Filled(n, 1), Gradient: make([]float64, n), Rows: m.constraintRows(y, limit), Lower: m.lower, Upper: m.upper, Work: m.work}).X
		if dense.Norm(move) <= radius || m.isOverworked() {
			break
		}
	}
	floats.Scale(min(1, radius/dense.Norm(move)), move)
	return move
}

// program returns the quadratic program for outputs y, and the size of its objective's slopes. Its constraints ask for
// no more than a move within the radius can give, as Byrd and Omojokun's do, so it always has a solution.
func (m *subproblem) program(y []float64, radius float64) (p qp.Problem, steepness float64) {
	p = qp.Problem{Hessian: m.hessian, Gradient: make([]float64, len(m.x)), Lower: m.lower, Upper: m.upper, Work: m.work}
	switch {
	case m.Combine == history.Squares, m.Combine == history.Sum, m.squareWeights != nil:
		p.Gradient = dense.Times(m.slopes.WeightedRows(m.termWeights(y)), m.unit)
		steepness = dense.Norm(p.Gradient)
	case m.Combine == history.Abs:
		for i, term := range y[:m.Terms] {
			p.Rows = append(p.Rows, qp.Row{Slopes: m.scaled[i], Offset: term, Low: -1, High: 1})
		}
		steepness = dense.Norm(m.norms[:m.Terms])
	case m.Combine == history.Max:
		for i, term := range y[:m.Terms] {
			p.Rows = append(p.Rows, qp.Row{Slopes: m.scaled[i], Offset: term, High: math.Inf(1)})
		}
		steepness = floats.Max(m.norms[:m.Terms])
	}
	if m.nudge != nil {
		floats.Add(p.Gradient, m.nudge)
		steepness = max(steepness, dense.Norm(m.nudge))
	}
	towards := m.toFeasible(y, 0.8*radius)
	for k, row := range m.constraintRows(y, math.Inf(1)) {
		if left := row.Offset + floats.Dot(row.Slopes, towards); m.Miss(m.Terms+k, left) > 0 {
			row.Offset -= left
		}
		p.Rows = append(p.Rows, row)
	}
	if m.Combine == history.Max {
		m.addCeiling(&p, m.ValueOf(y), steepness)
	}
	return p, steepness
}

// addCeiling appends the variable to minimize, which no term may exceed.
func (m *subproblem) addCeiling(p *qp.Problem, value, steepness float64) {
	n := len(m.x)
	p.Gradient = append(p.Gradient, steepness)
	for i := range p.Rows {
		row := &p.Rows[i]
		row.Slopes = append(row.Slopes[:n:n], 0)
		if i < m.Terms {
			row.Slopes[n], row.Offset = -steepness, row.Offset-value
		}
	}
	if p.Hessian != nil {
		p.Hessian = make([]float64, (n+1)*(n+1))
		for j := range n {
			copy(p.Hessian[j*(n+1):], m.hessian[j*n:(j+1)*n])
		}
	}
}

// relaxed returns the best plan within about the radius for outputs y, as though no variable had steps.
// It searches for the damping that gives such a length, as Levenberg and Marquardt's method does.
func (m *subproblem) relaxed(y []float64, radius float64) plan {
	if m.needsReweighting() {
		return m.reweighted(y, radius)
	}
	n := len(m.x)
	p, steepness := m.program(y, radius)
	if steepness == 0 {
		steepness = 1
	}
	// Less damping than this costs the program its accuracy.
	least := 1e-6 * steepness / radius
	if m.Combine == history.Squares || m.squareWeights != nil {
		least *= 1e-6
	}
	tooLittle, enough := 0.0, math.Inf(1)
	damping, stride := max(m.damping*steepness/radius, least), 3.0
	best := plan{x: slices.Clone(m.x), y: y, multipliers: make([]float64, len(y))}
	for range 40 {
		p.Damping = dense.Filled(n, damping)
		if m.Combine == history.Max {
			p.Damping = append(p.Damping, 1e-3*steepness/radius)
		}
		solution, length := qp.Solve(p), math.Inf(1)
		if solution.X != nil {
			length = dense.Norm(solution.X[:n])
		}
		if solution.X != nil && m.isOverworked() {
			floats.Scale(min(1, radius/length), solution.X)
			m.damping, solution.Finished = damping*length/steepness, false
			return m.plan(y, solution, damping)
		}
		if length <= 1.1*radius {
			best, enough, m.damping = m.plan(y, solution, damping), damping, damping*radius/steepness
			best.damped = length >= 0.7*radius
			if best.damped || damping <= least {
				break
			}
		} else {
			tooLittle = damping
		}
		switch {
		case enough < 1.1*tooLittle:
			return best
		case tooLittle == 0:
			damping = max(damping/stride, least)
		case math.IsInf(enough, 1):
			damping *= stride
		default:
			damping = math.Sqrt(tooLittle) * math.Sqrt(enough)
		}
		stride = min(stride*stride, 1e8)
	}
	return best
}

func (m *subproblem) plan(y []float64, solution qp.Solution, damping float64) plan {
	move := solution.X[:len(m.x)]
	x := dense.Plus(m.x, dense.Times(move, m.unit))
	for j := range x {
		// A variable that a bound stops lies on it exactly.
		if lower, upper := m.s.Lower[j], m.s.Upper[j]; move[j] <= (lower-m.x[j])/m.unit[j] {
			x[j] = lower
		} else if move[j] >= (upper-m.x[j])/m.unit[j] {
			x[j] = upper
		}
	}
	p := m.planFor(y, x)
	p.multipliers, p.solved = solution.Multipliers, solution.Finished
	if len(p.multipliers) < len(y) {
		p.multipliers = append(m.termWeights(p.y), p.multipliers...)
	}
	pull := dense.Scaled(damping, move)
	if m.hessian != nil {
		pull = dense.Matrix{Data: m.hessian, Columns: len(move)}.PlusTimes(pull, move)
	}
	p.slope = dense.Norm(pull)
	return p
}

func (m *subproblem) planFor(y, x []float64) plan {
	move := dense.Minus(x, m.x)
	p := plan{x: x, y: m.slopes.PlusTimes(y, move), length: m.s.Units.Length(move)}
	if m.curvature.Data != nil {
		p.bend = floats.Dot(move, m.curvature.Times(move)) / 2
	}
	return p
}
