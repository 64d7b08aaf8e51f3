// Package quadratic fits a quadratic model to scattered values, and finds its minimum in an ellipsoid.
//
// The fit is a Bayesian regression in the ellipsoid's own coordinates z. The Hessian is expected
// to be the last one, as in Powell's least-change updates, and a value may miss the model by its
// noise and by a multiple of |z|³. So near points are interpolated and far ones only advise, any
// number of points will do, and the slopes come with a measure of where they are least known.
package quadratic

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Model is Value + gradient·z + ½zᵀ·hessian·z at the points center + basis·z. It is trusted for |z| ≤ 1.
type Model struct {
	// Value is the model's at the center.
	Value float64
	// Rise is about how much the values differ within the ellipsoid.
	Rise float64

	n              int
	center         []float64
	basis, inverse *mat.Dense
	gradient       *mat.VecDense
	hessian        *mat.SymDense
	doubt          mat.SymDense // the inverse of the covariance of the value and the gradient
	samples        []*sample
	scratch        triangle
}

const (
	// The Hessian is expected to change by this share of Rise, and a value at |z| = 1 to miss by cubic times that.
	change, cubic = 0.3, 0.01
	// reshapeRate is the share of the way to equal curvatures that n turns go.
	reshapeRate = 0.7
)

type sample struct {
	x, z            []float64
	value, distance float64
}

// New starts a model on an ellipsoid with the given half-axes.
func New(radii []float64) *Model {
	n := len(radii)
	m := &Model{n: n, basis: mat.NewDense(n, n, nil), inverse: mat.NewDense(n, n, nil), gradient: mat.NewVecDense(n, nil), hessian: mat.NewSymDense(n, nil)}
	for i, radius := range radii {
		m.basis.Set(i, i, radius)
		m.inverse.Set(i, i, 1/radius)
	}
	return m
}

// Add remembers a value. It keeps x.
func (m *Model) Add(x []float64, value float64) {
	m.samples = append(m.samples, &sample{x: x, z: make([]float64, m.n), value: value})
}

// Fit centers the model on x, where the value is about fx, using the nearest count samples.
// Noise gives the error to expect in a value. Fit reports whether the samples determine a model.
// It needs the diagonal Hessian that New and Reshape leave.
func (m *Model) Fit(x []float64, fx float64, count int, noise func(value float64) float64) bool {
	near := m.nearest(x, count)
	rises := make([]float64, len(near))
	for i, s := range near {
		rises[i] = math.Abs(s.value-fx) / max(s.distance*(1+s.distance), 0.1)
	}
	m.Rise = max(slices.Sorted(slices.Values(rises))[len(near)/2], noise(fx))

	// In units of Rise: the covariance of the values about the expected model, and their differences from it.
	n, p := m.n, len(near)
	covariance, linear, misses := m.scratch.resized(p), mat.NewDense(n+1, p, nil), mat.NewVecDense(p, nil)
	for i, s := range near {
		row := covariance.row(i)
		for j := range row {
			row[j] = square(kernels.Dot(s.z, near[j].z) / 2)
		}
		row[i] += square(cubic*s.distance*s.distance*s.distance) + square(noise(s.value)/(change*m.Rise)) + 1e-12
		miss := s.value - fx
		for k, z := range s.z {
			miss -= m.hessian.At(k, k) * z * z / 2
			linear.Set(k, i, z)
		}
		misses.SetVec(i, miss/m.Rise)
		linear.Set(n, i, 1)
	}
	coefficients, weights := m.regress(covariance, linear, misses)
	if coefficients == nil || math.IsNaN(0*mat.Sum(weights)) {
		return false
	}
	m.Value = fx + m.Rise*coefficients.AtVec(n)
	m.gradient.ScaleVec(m.Rise, coefficients.SliceVec(0, n))
	for i, s := range near {
		m.hessian.SymRankOne(m.hessian, m.Rise*weights.AtVec(i)/2, mat.NewVecDense(n, s.z))
	}
	return true
}

// nearest moves the center to x, and forgets the samples that are far beyond those returned.
func (m *Model) nearest(x []float64, count int) []*sample {
	m.center = append(m.center[:0], x...)
	offset := make([]float64, m.n)
	for _, s := range m.samples {
		floats.SubTo(offset, s.x, x)
		for i := range s.z {
			s.z[i] = kernels.Dot(m.inverse.RawRowView(i), offset)
		}
		s.distance = math.Sqrt(floats.Dot(s.z, s.z))
	}
	slices.SortStableFunc(m.samples, func(a, b *sample) int { return cmp.Compare(a.distance, b.distance) })
	m.samples = m.samples[:min(len(m.samples), 2*count)]
	return m.samples[:min(len(m.samples), count)]
}

// regress is generalized least squares. It returns the coefficients of the linear terms, and covariance⁻¹ times what they leave unexplained.
func (m *Model) regress(factor triangle, linear *mat.Dense, y *mat.VecDense) (coefficients, weights *mat.VecDense) {
	if !factor.decompose() {
		return nil, nil
	}
	factor.solve(y.RawVector().Data)
	for i := range m.n + 1 {
		factor.solve(linear.RawRowView(i))
	}
	m.doubt.SymOuterK(1, linear)
	for i := range m.n {
		// A direction without any sample gets the slope 0.
		m.doubt.SetSym(i, i, m.doubt.At(i, i)*(1+1e-12)+1e-9)
	}
	var normal mat.Cholesky
	if !normal.Factorize(&m.doubt) {
		return nil, nil
	}
	coefficients, weights = new(mat.VecDense), new(mat.VecDense)
	coefficients.MulVec(linear, y)
	// The only error is a warning about the condition, which the doubt reports too.
	_ = normal.SolveVecTo(coefficients, coefficients)
	weights.MulVec(linear.T(), coefficients)
	weights.SubVec(y, weights)
	factor.solveTransposed(weights.RawVector().Data)
	return coefficients, weights
}

// Doubt returns the unit direction along which the slope is least known, and its error in units of the Hessian's.
func (m *Model) Doubt() (direction []float64, size float64) {
	n := m.n
	known := mat.NewSymDense(n, nil)
	known.SymRankOne(m.doubt.SliceSym(0, n), -1/m.doubt.At(n, n), mat.NewVecDense(n, mat.Row(nil, n, &m.doubt)[:n]))
	values, vectors := eigen(known)
	return mat.Col(nil, 0, vectors), 1 / math.Sqrt(max(values[0], 0))
}

// eigen returns rising eigenvalues, and zeros with the identity for a matrix that is not finite.
func eigen(a *mat.SymDense) ([]float64, *mat.Dense) {
	var e mat.EigenSym
	n := a.SymmetricDim()
	if math.IsNaN(0*mat.Sum(a)) || !e.Factorize(a, true) {
		return make([]float64, n), mat.DenseCopyOf(mat.NewDiagDense(n, slices.Repeat([]float64{1}, n)))
	}
	var vectors mat.Dense
	e.VectorsTo(&vectors)
	return e.Values(nil), &vectors
}

func square(v float64) float64 { return v * v }
