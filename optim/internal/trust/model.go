package trust

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/qp"
)

// model is the problem near x, with linear outputs and one curvature for them all. Its moves are in units.
type model struct {
	*descent
	x             []float64
	lower, upper  []float64   // of a move
	hessian       []float64   // nil if 0
	scaled        [][]float64 // the slopes in units, of the outputs that become rows of a QP
	norms         []float64   // of those
	squareWeights []float64   // of the squares that stand in for absolute values, if any do
	nudge         []float64   // is added to the gradient
}

// plan is a step that a model proposes.
type plan struct {
	x, y        []float64 // y is what the model expects
	length      float64
	bend        float64   // what the curvature adds to the merit
	multipliers []float64 // the slope of the Lagrangian in each output
	slope       float64   // of the Lagrangian, which is 0 at a solution
	damped      bool      // the radius held it back
}

func (d *descent) model() *model {
	n, x := len(d.unit), d.here.x
	m := &model{
		descent: d, x: x, lower: over(minus(d.Lower, x), d.unit), upper: over(minus(d.Upper, x), d.unit),
		scaled: make([][]float64, len(d.here.y)), norms: make([]float64, len(d.here.y)),
	}
	for j, side := range d.walls {
		if side > 0 {
			m.upper[j] = 0
		} else if side < 0 {
			m.lower[j] = 0
		}
	}
	for i := range m.scaled {
		if i >= d.Terms || d.Combine == Abs || d.Combine == Max {
			m.scaled[i] = times(d.slopes.row(i), d.unit)
			m.norms[i] = norm(m.scaled[i])
		}
	}
	m.hessian = slices.Clone(d.curvature.data)
	if d.Combine == Squares {
		gram := d.termsGram(d.slopes)
		if floats.Scale(2, gram); m.hessian != nil {
			floats.Add(gram, m.hessian)
		}
		m.hessian = gram
	}
	for j := range len(m.hessian) / n {
		row := m.hessian[j*n : (j+1)*n]
		floats.Mul(row, d.unit)
		floats.Scale(d.unit[j], row)
	}
	return m
}

// constraintRows are those of outputs y, each of length 1, with multipliers up to limit.
func (m *model) constraintRows(y []float64, limit float64) []qp.Row {
	rows := make([]qp.Row, 0, len(y)-m.Terms)
	for i := m.Terms; i < len(y); i++ {
		row := qp.Row{Slopes: m.scaled[i], Offset: y[i], High: limit / m.norms[i]}
		if m.isEquality(i) {
			row.Low = -row.High
		}
		rows = append(rows, row)
	}
	return rows
}

// toFeasible returns the shortest move that meets the constraints, or comes as near as the radius allows.
func (m *model) toFeasible(y []float64, radius float64) []float64 {
	n := len(m.x)
	if m.violation(y) == 0 {
		return make([]float64, n)
	}
	var move []float64
	// Constraints that nearly contradict each other ask for a long move in a poor direction. Elastic ones give way.
	for _, limit := range []float64{1e4 * radius, 10 * radius} {
		move, _ = qp.Solve(qp.Problem{Damping: filled(n, 1), Gradient: make([]float64, n), Rows: m.constraintRows(y, limit), Lower: m.lower, Upper: m.upper, Work: &m.work})
		if norm(move) <= radius || m.tired() {
			break
		}
	}
	floats.Scale(min(1, radius/norm(move)), move)
	return move
}

// quadratic returns the program for outputs y, and the size of its objective's slopes. Its constraints ask for
// no more than a move within the radius can give, as Byrd and Omojokun's do, so it always has a solution.
func (m *model) quadratic(y []float64, radius float64) (p qp.Problem, steepness float64) {
	n := len(m.x)
	p = qp.Problem{Hessian: m.hessian, Gradient: make([]float64, n), Lower: m.lower, Upper: m.upper, Work: &m.work}
	switch {
	case m.Combine == Squares, m.Combine == Sum, m.squareWeights != nil:
		p.Gradient = times(m.slopes.weightedRows(m.termWeights(y)), m.unit)
		steepness = norm(p.Gradient)
	case m.Combine == Abs:
		for i, term := range y[:m.Terms] {
			p.Rows = append(p.Rows, qp.Row{Slopes: m.scaled[i], Offset: term, Low: -1, High: 1})
		}
		steepness = norm(m.norms[:m.Terms])
	case m.Combine == Max:
		for i, term := range y[:m.Terms] {
			p.Rows = append(p.Rows, qp.Row{Slopes: m.scaled[i], Offset: term, High: math.Inf(1)})
		}
		steepness = floats.Max(m.norms[:m.Terms])
	}
	if m.nudge != nil {
		floats.Add(p.Gradient, m.nudge)
		steepness = max(steepness, norm(m.nudge))
	}
	mending := m.toFeasible(y, 0.8*radius)
	for k, row := range m.constraintRows(y, math.Inf(1)) {
		if left := row.Offset + floats.Dot(row.Slopes, mending); m.miss(m.Terms+k, left) > 0 {
			row.Offset -= left
		}
		p.Rows = append(p.Rows, row)
	}
	if m.Combine == Max {
		m.addCeiling(&p, m.value(y), steepness)
	}
	return p, steepness
}

// addCeiling appends the variable to minimize, which no term may exceed.
func (m *model) addCeiling(p *qp.Problem, value, steepness float64) {
	n := len(m.x)
	p.Gradient = append(p.Gradient, steepness)
	for i := range p.Rows {
		row := &p.Rows[i]
		if row.Slopes = append(row.Slopes[:n:n], 0); i < m.Terms {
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

// termWeights are the slopes of a smooth value in its terms.
func (g Goal) termWeights(y []float64) []float64 {
	if g.Combine == Squares {
		return floats.ScaleTo(make([]float64, g.Terms), 2, y[:g.Terms])
	}
	return filled(g.Terms, 1)
}

// termsGram is the Gram matrix of the terms' rows, and counts as work.
func (d *descent) termsGram(rows matrix) []float64 {
	d.work += float64(d.Terms) * float64(rows.columns*rows.columns) / 10
	return rows.gram(d.Terms).data
}

// relaxed returns the best plan within about the radius for outputs y, as though no variable had steps.
// It searches for the damping that gives such a length, as Levenberg and Marquardt's method does.
func (m *model) relaxed(y []float64, radius float64) plan {
	if m.needsReweighting() {
		return m.reweighted(y, radius)
	}
	n := len(m.x)
	p, steepness := m.quadratic(y, radius)
	if steepness == 0 {
		steepness = 1
	}
	// Less damping than this costs the program its accuracy.
	least := 1e-6 * steepness / radius
	if m.Combine == Squares || m.squareWeights != nil {
		least *= 1e-6
	}
	tooLittle, enough := 0.0, math.Inf(1)
	damping, stride := max(m.damping*steepness/radius, least), 3.0
	best := plan{x: m.x, y: y, multipliers: make([]float64, len(y))}
	for range 40 {
		if p.Damping = filled(n, damping); m.Combine == Max {
			p.Damping = append(p.Damping, 1e-3*steepness/radius)
		}
		move, multipliers := qp.Solve(p)
		length := math.Inf(1)
		if move != nil {
			length = norm(move[:n])
		}
		if move != nil && m.tired() {
			floats.Scale(min(1, radius/length), move)
			m.damping = damping * length / steepness
			return m.plan(y, move[:n], multipliers, damping)
		}
		if length <= 1.1*radius {
			best, enough = m.plan(y, move[:n], multipliers, damping), damping
			best.damped = length >= 0.7*radius
			if m.damping = damping * radius / steepness; best.damped || damping <= least {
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

func (m *model) plan(y, move, multipliers []float64, damping float64) plan {
	x := floats.AddTo(make([]float64, len(move)), m.x, times(move, m.unit))
	for j := range x {
		// A variable that a bound stops lies on it exactly.
		if move[j] <= (m.Lower[j]-m.x[j])/m.unit[j] {
			x[j] = m.Lower[j]
		} else if move[j] >= (m.Upper[j]-m.x[j])/m.unit[j] {
			x[j] = m.Upper[j]
		}
	}
	p := m.planFor(y, x)
	if p.multipliers = multipliers; len(multipliers) < len(y) {
		p.multipliers = append(m.termWeights(p.y), multipliers...)
	}
	pull := floats.ScaleTo(make([]float64, len(move)), damping, move)
	if m.hessian != nil {
		pull = matrix{m.hessian, len(move)}.plusTimes(pull, move)
	}
	p.slope = norm(pull)
	return p
}

func (m *model) planFor(y, x []float64) plan {
	s := minus(x, m.x)
	p := plan{x: x, y: m.slopes.plusTimes(y, s), length: m.distance(x, m.x)}
	if m.curvature.data != nil {
		p.bend = floats.Dot(s, m.curvature.plusTimes(make([]float64, len(s)), s)) / 2
	}
	return p
}
