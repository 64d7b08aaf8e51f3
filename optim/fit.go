package optim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/optim/internal/dense"
)

// A variable whose standard error is this many times its typical size, or exceeds the range of its bounds, counts as undetermined.
const undeterminedBeyond = 10

// describeFit gives the statistics of the best point. Rows holds the slopes of its terms in the method's
// variables, whose typical sizes are units, and accuracy is the relative error of those slopes.
func (e *Evaluator) describeFit(rows [][]float64, units []float64, accuracy float64) *Fit {
	p, terms, n, all := &e.problem, e.best.Terms, e.dim, len(e.x0)
	fit := &Fit{StandardErrors: make([]float64, all), Freedom: p.freedom(len(terms), n), Absolute: p.absoluteErrors()}
	slopes, gradient := slices.Concat(rows[:len(terms)]...), make([]float64, n)
	for i, term := range terms {
		row := slopes[i*n:][:n]
		floats.AddScaled(gradient, 2*term, row)
		if i < len(terms)-p.priors() {
			fit.Residuals = append(fit.Residuals, p.Outputs.residual(i, e.result.Outputs[i]))
			if slope, curvature := p.Outputs.softening(term); curvature > 0 {
				floats.Scale(math.Sqrt(curvature)/slope, row)
			} else {
				clear(row)
			}
		}
	}
	inverse, singular := invertGram(slopes, n, accuracy)

	variance := 1.0
	if !fit.Absolute {
		if variance = math.Inf(1); fit.Freedom > 0 {
			variance = e.best.Value / float64(fit.Freedom)
		}
	}
	// The slope of each user's variable in the method's.
	stretch, place := slices.Repeat([]float64{1}, n), make([]int, n)
	for j := range n {
		place[j] = e.placeOf(j)
		if p.variable(place[j]).Log {
			stretch[j] = e.result.X[place[j]]
		}
	}

	fit.Covariance = slices.Collect(slices.Chunk(make([]float64, all*all), all))
	for j, at := range place {
		for k, other := range place {
			if fit.Covariance[at][other] = variance * inverse.At(j, k) * stretch[j] * stretch[k]; singular[j] || singular[k] || dense.Failed(variance) {
				fit.Covariance[at][other] = math.Inf(1)
			}
		}
		fit.StandardErrors[at] = math.Sqrt(fit.Covariance[at][at])
		lower, upper := p.boundsOf(at)
		if singular[j] || !dense.Failed(variance) && fit.StandardErrors[at] > min(undeterminedBeyond*units[j]*stretch[j], upper-lower) {
			fit.Undetermined = append(fit.Undetermined, at)
		}
	}
	inUserUnits := func(row []float64) []float64 {
		if floats.Div(row, stretch); e.hasFixed() {
			return e.expand(row, make([]float64, all))
		}
		return row
	}
	for row := range slices.Chunk(slopes[:len(fit.Residuals)*n], n) {
		fit.Jacobian = append(fit.Jacobian, inUserUnits(row))
	}
	e.result.Gradient = inUserUnits(gradient)
	return fit
}

// invertGram returns the inverse of JᵀJ, for slopes J of n columns with the given relative error. A
// column is singular if others can stand in for it within that error; the others' entries still hold.
func invertGram(slopes []float64, n int, accuracy float64) (inverse *mat.SymDense, singular []bool) {
	const stiffening = 100
	gram, lengths := make([]float64, n*n), make([]float64, n)
	kernels.Dgemm(true, false, n, n, len(slopes)/n, 1, slopes, n, slopes, n, 0, gram, n)
	for j := range n {
		lengths[j] = math.Sqrt(max(gram[j*n+j], 1e-300))
	}
	singular = make([]bool, n)
	withRidge := func(ridge float64) *mat.SymDense {
		for ; ridge < 1; ridge *= 10 {
			m := mat.NewSymDense(n, nil)
			for j := range n {
				for k := j; k < n; k++ {
					m.SetSym(j, k, gram[j*n+k]/lengths[j]/lengths[k])
				}
				if m.SetSym(j, j, m.At(j, j)+ridge); singular[j] {
					m.SetSym(j, j, m.At(j, j)+stiffening*ridge)
				}
			}
			if factor := new(mat.Cholesky); factor.Factorize(m) && factor.InverseTo(m) == nil {
				return m
			}
		}
		return mat.NewSymDense(n, nil)
	}
	// Only the variance of a singular column depends on the ridge.
	ridge := max(1e-14, accuracy*accuracy/100)
	inverse, stiffer := withRidge(ridge), withRidge(stiffening*ridge)
	for j := range n {
		singular[j] = !(inverse.At(j, j) < 10*stiffer.At(j, j))
	}
	if slices.Contains(singular, true) {
		// What tells singular columns apart is rounding, which must not stand in for another column.
		inverse = withRidge(ridge)
	}
	for j := range n {
		for k := j; k < n; k++ {
			inverse.SetSym(j, k, inverse.At(j, k)/lengths[j]/lengths[k])
		}
	}
	return inverse, singular
}
