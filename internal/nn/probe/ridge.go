package probe

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Penalties are on the scale of a standardized row's squared length, which is 1 on average.
var penalties = []float64{0.025, 0.1, 0.4, 1.6}

// penaltyRows is the most rows by which a penalty is chosen, since each choice takes an inverse.
const penaltyRows = 1000

var errNotFinite = errors.New("the network's features are not finite: check its normalization")

// newHead gives zero logits. It centres the features, and gives each block an equal part of their variance.
func newHead(base Base, features []float32, classes int) Head {
	width := base.Width()
	count := len(features) / width
	h := Head{Weights: make([]float32, classes*width), Bias: make([]float32, classes), Means: make([]float32, width)}
	for row := range slices.Chunk(features, width) {
		kernels.Axpy(1/float32(count), row, h.Means)
	}
	var blocks []int
	for _, view := range base {
		blocks = append(blocks, view.Widths...)
	}
	for _, block := range blocks {
		first, variance, square := len(h.Scales), 0.0, 0.0
		for row := range slices.Chunk(features, width) {
			for i := first; i < first+block; i++ {
				deviation := float64(row[i] - h.Means[i])
				variance, square = variance+deviation*deviation, square+float64(row[i])*float64(row[i])
			}
		}
		// A block that varies by rounding alone is left out.
		scale := 0.0
		if variance > 1e-9*square {
			scale = math.Sqrt(float64(count) / variance / float64(len(blocks)))
		}
		h.Scales = append(h.Scales, slices.Repeat([]float32{float32(scale)}, block)...)
	}
	return h
}

// regression is ridge regression in its dual form, which suits fewer rows than features.
type regression struct {
	head    *Head
	rows    []float32 // standardized
	gram    *mat.SymDense
	targets *mat.Dense // what the head misses
}

// offsetVariance is the prior's for the bias, on the scale of the penalties.
const offsetVariance = 1

// newRegression is for correcting a head towards logits. Logits mean the same with any constant added, so each row's mean is left out.
func newRegression(head *Head, features, logits []float32) *regression {
	width, classes := len(head.Means), len(head.Bias)
	count := len(features) / width
	r := &regression{head: head, rows: make([]float32, len(features)), gram: mat.NewSymDense(count, nil), targets: mat.NewDense(count, classes, nil)}
	for i, feature := range features {
		r.rows[i] = (feature - head.Means[i%width]) * head.Scales[i%width]
	}
	products, predicted := make([]float32, count*count), make([]float32, len(logits))
	kernels.Sgemm(false, true, count, count, width, 1, r.rows, width, r.rows, width, 0, products, count)
	head.apply(features, predicted)
	for i := range count {
		for j := i; j < count; j++ {
			r.gram.SetSym(i, j, float64(products[i*count+j])+offsetVariance)
		}
		row, mean := r.targets.RawRowView(i), 0.0
		for class := range row {
			row[class] = float64(logits[i*classes+class] - predicted[i*classes+class])
			mean += row[class] / float64(classes)
		}
		for class := range row {
			row[class] -= mean
		}
	}
	return r
}

// solve factors the first count rows, and returns their dual coefficients.
func (r *regression) solve(count int, penalty float64) (*mat.Cholesky, *mat.Dense, error) {
	penalized := mat.NewSymDense(count, nil)
	penalized.CopySym(r.gram)
	for i := range count {
		penalized.SetSym(i, i, penalized.At(i, i)+penalty)
	}
	var factor mat.Cholesky
	var dual mat.Dense
	if !factor.Factorize(penalized) || factor.SolveTo(&dual, r.targets.Slice(0, count, 0, len(r.head.Bias))) != nil {
		return nil, nil, errNotFinite
	}
	return &factor, &dual, nil
}

// leftOutErrors gives, for each of the first rows, the error of a fit to the others of count. That needs no second fit.
func (r *regression) leftOutErrors(first, count int, penalty float64) (*mat.Dense, error) {
	factor, dual, err := r.solve(count, penalty)
	if err != nil {
		return nil, err
	}
	var inverse mat.SymDense
	if err := factor.InverseTo(&inverse); err != nil {
		return nil, err
	}
	errs := mat.NewDense(first, len(r.head.Bias), nil)
	errs.Apply(func(i, _ int, coefficient float64) float64 { return coefficient / inverse.At(i, i) }, dual.Slice(0, first, 0, len(r.head.Bias)))
	return errs, nil
}

// choosePenalty returns the one with the least left-out error.
func (r *regression) choosePenalty() (best float64, err error) {
	count, least := min(r.gram.SymmetricDim(), penaltyRows), math.Inf(1)
	for _, penalty := range penalties {
		errs, err := r.leftOutErrors(count, count, penalty)
		if err != nil {
			return 0, err
		}
		if size := mat.Norm(errs, 2); size < least {
			best, least = penalty, size
		}
	}
	return best, nil
}

// corrected returns the head with the fit added.
func (r *regression) corrected(penalty float64) (Head, error) {
	h, count := *r.head, r.gram.SymmetricDim()
	_, dual, err := r.solve(count, penalty)
	if err != nil {
		return h, err
	}
	width := len(h.Means)
	h.Weights, h.Bias = slices.Clone(h.Weights), slices.Clone(h.Bias)
	change := make([]float32, width)
	for class := range h.Bias {
		clear(change)
		for i := range count {
			kernels.Axpy(float32(dual.At(i, class)), r.rows[i*width:][:width], change)
			h.Bias[class] += float32(offsetVariance * dual.At(i, class))
		}
		for i, scale := range h.Scales {
			change[i] *= scale
		}
		kernels.Axpy(1, change, h.Weights[class*width:])
		h.Bias[class] -= kernels.Dot(change, h.Means)
	}
	return h, nil
}
