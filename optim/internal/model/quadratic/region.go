package quadratic

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/optim/internal/qp"
)

// Step is a move from the center.
type Step struct {
	X []float64
	// Length is 1 on the ellipsoid, and Gain the decrease that the model predicts.
	Length, Gain float64
}

// Reshape turns the ellipsoid's axes to the Hessian's, and stretches them a little towards equal curvature,
// keeping its volume. In time that makes the method indifferent to linear changes of the variables.
func (m *Model) Reshape() {
	curvatures, vectors := eigen(m.hessian)
	m.basis.Mul(m.basis, vectors)
	m.inverse.Mul(vectors.T(), m.inverse)
	m.gradient.MulVec(vectors.T(), m.gradient)
	m.hessian.Zero()
	logs := make([]float64, m.n)
	// Where the slope outweighs a curvature, the curvature says little about how far the model holds.
	floor := 0.3*mat.Norm(m.gradient, 2) + 1e-12*m.Rise
	for i, curvature := range curvatures {
		m.hessian.SetSym(i, i, curvature)
		logs[i] = math.Log(max(math.Abs(curvature), floor))
	}
	mean := floats.Sum(logs) / float64(m.n)
	for i, log := range logs {
		m.stretch(i, math.Exp(reshapeRate/float64(m.n)*(mean-log)/2))
	}
}

// Scale multiplies the ellipsoid's size. Like Minimum, it needs the diagonal Hessian that Reshape leaves.
func (m *Model) Scale(factor float64) {
	for i := range m.n {
		m.stretch(i, factor)
	}
}

func (m *Model) stretch(i int, factor float64) {
	for row := range m.n {
		m.basis.Set(row, i, factor*m.basis.At(row, i))
	}
	floats.Scale(1/factor, m.inverse.RawRowView(i))
	m.gradient.SetVec(i, factor*m.gradient.AtVec(i))
	m.hessian.SetSym(i, i, factor*factor*m.hessian.At(i, i))
}

// Limit shortens the axes that reach further along a variable than its given length.
func (m *Model) Limit(lengths []float64) {
	for i := range m.n {
		reach := 0.0
		for j, length := range lengths {
			reach = math.Hypot(reach, m.basis.At(j, i)/length)
		}
		if reach > 1 {
			m.stretch(i, 1/reach)
		}
	}
}

// Extent is how far the ellipsoid reaches along coordinate i.
func (m *Model) Extent(i int) float64 { return floats.Norm(m.basis.RawRowView(i), 2) }

// Minimum returns the model's lowest point within the ellipsoid and the bounds.
func (m *Model) Minimum(lower, upper []float64) Step {
	curvatures := make([]float64, m.n)
	for i := range curvatures {
		curvatures[i] = m.hessian.At(i, i) / m.Rise
	}
	return m.step(m.minimize(floats.ScaleTo(make([]float64, m.n), 1/m.Rise, m.gradient.RawVector().Data), curvatures, lower, upper), lower, upper)
}

// Probe returns the point within the ellipsoid and the bounds that tells most about the slope along a direction.
func (m *Model) Probe(direction, lower, upper []float64) Step {
	flat := make([]float64, m.n)
	downhill := floats.ScaleTo(make([]float64, m.n), math.Copysign(1, floats.Dot(direction, m.gradient.RawVector().Data)), direction)
	z := m.minimize(downhill, flat, lower, upper)
	if reach := -floats.Dot(z, downhill); reach < 0.5 {
		if other := m.minimize(floats.ScaleTo(make([]float64, m.n), -1, downhill), flat, lower, upper); floats.Dot(other, downhill) > reach {
			z = other
		}
	}
	return m.step(z, lower, upper)
}

func (m *Model) step(z, lower, upper []float64) Step {
	x := m.PointAt(z)
	for i := range x {
		x[i] = min(max(x[i], lower[i]), upper[i])
	}
	v := mat.NewVecDense(m.n, z)
	return Step{x, floats.Norm(z, 2), -mat.Dot(m.gradient, v) - mat.Inner(v, m.hessian, v)/2}
}

// PointAt converts from the ellipsoid's coordinates.
func (m *Model) PointAt(z []float64) []float64 {
	x := slices.Clone(m.center)
	for i := range x {
		x[i] += floats.Dot(m.basis.RawRowView(i), z)
	}
	return x
}

// minimize solves the trust-region problem for a diagonal Hessian: it finds the least damping that keeps the step inside.
func (m *Model) minimize(gradient, curvatures, lower, upper []float64) []float64 {
	lowest := floats.MinIdx(curvatures)
	damped := func(damping float64) []float64 {
		diagonal := slices.Clone(curvatures)
		floats.AddConst(max(-curvatures[lowest], 0), diagonal)
		floats.AddConst(damping, diagonal)
		return diagonal
	}
	if curvatures[lowest] < 0 && math.Abs(gradient[lowest]) < 1e-6 {
		// At a saddle either way down will do.
		gradient[lowest] = 1e-6
	}
	z := leastDamped(gradient, 30, func(damping float64) []float64 {
		z := floats.DivTo(make([]float64, m.n), gradient, damped(damping))
		floats.Scale(-1, z)
		return z
	})
	var rows []qp.Row
	inside := true
	for i, x := range m.PointAt(z) {
		inside = inside && x >= lower[i] && x <= upper[i]
		for side, room := range []float64{upper[i] - m.center[i], m.center[i] - lower[i]} {
			if extent, sign := m.Extent(i), float64(1-2*side); room < extent {
				rows = append(rows, qp.Row{Slopes: floats.ScaleTo(make([]float64, m.n), sign/extent, m.basis.RawRowView(i)), Offset: -room / extent, High: math.Inf(1)})
			}
		}
	}
	if inside {
		return z
	}
	return m.minimizeWithin(rows, gradient, curvatures, damped(1e-3))
}

// minimizeWithin is minimize under constraints. The damping must outweigh any negative curvature, even across
// a bound that the center is held against, which would shorten every step along that bound. So it finds those bounds
// first, and stiffens the model across them, which changes nothing on them.
func (m *Model) minimizeWithin(rows []qp.Row, gradient, curvatures, convex []float64) []float64 {
	hessian := mat.NewSymDense(m.n, nil)
	for i, curvature := range curvatures {
		hessian.SetSym(i, i, curvature)
	}
	multipliers := qp.Solve(qp.Problem{Damping: convex, Gradient: gradient, Rows: rows}).Multipliers
	for i, multiplier := range multipliers {
		if multiplier > 0 && rows[i].Offset > -1e-3 {
			hessian.SymRankOne(hessian, 1e3*floats.Norm(curvatures, math.Inf(1)), mat.NewVecDense(m.n, rows[i].Slopes))
		}
	}
	values, _ := eigen(hessian)
	return leastDamped(gradient, 9, func(damping float64) []float64 {
		diagonal := slices.Repeat([]float64{damping + max(-values[0], 0)}, m.n)
		if z := qp.Solve(qp.Problem{Hessian: hessian.RawSymmetric().Data, Damping: diagonal, Gradient: gradient, Rows: rows}).X; z != nil {
			return z
		}
		return make([]float64, m.n)
	})
}

// leastDamped bisects the logarithm of the damping.
func leastDamped(gradient []float64, rounds int, solve func(damping float64) []float64) []float64 {
	enough := floats.Norm(gradient, 2) + 1e-100
	tooLittle := 1e-8 * enough
	if z := solve(tooLittle); floats.Norm(z, 2) <= 1 {
		return z
	}
	best := solve(enough)
	for ; rounds > 0 && floats.Norm(best, 2) < 0.97; rounds-- {
		damping := math.Sqrt(tooLittle * enough)
		if z := solve(damping); floats.Norm(z, 2) <= 1 {
			best, enough = z, damping
		} else {
			tooLittle = damping
		}
	}
	return best
}
