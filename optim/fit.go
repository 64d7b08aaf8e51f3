package optim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/optim/internal/trust"
)

// A variable whose standard error is this many times its typical size counts as undetermined.
const undeterminedBeyond = 10

// describeFit gives the statistics of the best point, from the slopes that the method ended with.
func (e *Evaluator) describeFit(o trust.Outcome) *Fit {
	residuals, n, all := e.best.Terms, e.dim, len(e.x0)
	fit := &Fit{Residuals: slices.Clone(residuals), StandardErrors: make([]float64, all), Slopes: "differences of HF"}
	if x, _ := e.Best(); !o.Measured {
		fit.Slopes = "the corrected LF"
	} else if floats.Sub(x, o.MeasuredAt); floats.Norm(floats.DivTo(x, x, o.Units), math.Inf(1)) > max(0.01, 10*o.Accuracy) {
		fit.Slopes = "differences of HF at an earlier point"
	}
	slopes := slices.Concat(o.Slopes[:len(residuals)]...)
	inverse, singular := invertGram(slopes, n, o.Accuracy)

	variance := 1.0
	if e.problem.Outputs.Sigma == nil {
		if variance = math.Inf(1); len(residuals) > n {
			variance = e.best.Value / float64(len(residuals)-n)
		}
	}
	// The slope of each user's variable in the method's.
	stretch, place := slices.Repeat([]float64{1}, n), make([]int, n)
	for j := range n {
		if place[j] = j; e.hasFixed() {
			place[j] = e.free[j]
		}
		if e.problem.variable(place[j]).Log {
			stretch[j] = e.result.X[place[j]]
		}
	}

	fit.Covariance = slices.Collect(slices.Chunk(make([]float64, all*all), all))
	for j, at := range place {
		for k, other := range place {
			if fit.Covariance[at][other] = variance * inverse.At(j, k) * stretch[j] * stretch[k]; singular[j] || singular[k] || failed(variance) {
				fit.Covariance[at][other] = math.Inf(1)
			}
		}
		fit.StandardErrors[at] = math.Sqrt(fit.Covariance[at][at])
		if singular[j] || !failed(variance) && fit.StandardErrors[at] > undeterminedBeyond*o.Units[j]*stretch[j] {
			fit.Undetermined = append(fit.Undetermined, at)
		}
	}
	for row := range slices.Chunk(slopes, n) {
		if floats.Div(row, stretch); e.hasFixed() {
			row = e.expand(row, make([]float64, all))
		}
		fit.Jacobian = append(fit.Jacobian, row)
	}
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
