package prompting

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/bfml/bfml/internal/nn/kernels"
)

const (
	// ridgePenalty is against features whose mean square length is one. Choosing it on so few texts does worse than fixing it.
	ridgePenalty = 0.5
	// interceptWeight is so far above that length that the intercept is as good as free.
	interceptWeight = 100
	// maxRidgeTexts bounds a fit to about 130 MB and half a minute. Any more texts only test it.
	maxRidgeTexts = 4096
)

// A featurePart is a run of features that are standardized, and together get a share of the length.
type featurePart struct {
	width int
	share float64
}

// A ridge is a least-squares regression of each label's indicator on the features, with all labels weighing the same.
type ridge struct {
	weights [][]float64
	bias    []float64
	// leftOut has a row of scores for each text, from the fit to all the others.
	leftOut []float64
}

func fitRidge(features []float32, parts []featurePart, classes []int, labels int) (*ridge, error) {
	n, width := min(len(classes), maxRidgeTexts), len(features)/len(classes)
	x, mean, scale := standardized(features[:n*width], parts)
	importance := balancedWeights(classes[:n], labels)
	gram := make([]float64, n*n)
	kernels.Dgemm(false, true, n, n, width, 1, x, width, x, width, 0, gram, n)
	floats.AddConst(interceptWeight, gram)
	for i := range n {
		gram[i*n+i] += ridgePenalty / importance[i]
	}
	factor, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Upper, N: n, Data: gram, Stride: n})
	if !ok {
		return nil, errNotFinite
	}
	duals := make([]float64, n*labels)
	for i, class := range classes[:n] {
		duals[i*labels+class] = 1
	}
	r := &ridge{leftOut: slices.Clone(duals)}
	lapack64.Potrs(factor, blas64.General{Rows: n, Cols: labels, Data: duals, Stride: labels})
	// Leaving a text out changes its residual to its dual over the inverse's diagonal entry.
	lapack64.Trtri(factor)
	for i := range n {
		row := gram[i*n+i : (i+1)*n]
		floats.AddScaled(r.leftOut[i*labels:][:labels], -1/floats.Dot(row, row), duals[i*labels:][:labels])
	}
	for class := range labels {
		weights, bias := make([]float64, width), 0.0
		for i := range n {
			floats.AddScaled(weights, duals[i*labels+class], x[i*width:][:width])
			bias += interceptWeight * duals[i*labels+class]
		}
		floats.Mul(weights, scale)
		r.weights, r.bias = append(r.weights, weights), append(r.bias, bias-floats.Dot(weights, mean))
	}
	for row := range slices.Chunk(features[n*width:], width) {
		for class, weights := range r.weights {
			r.leftOut = append(r.leftOut, r.bias[class]+floats.Dot(weights, widened(row)))
		}
	}
	return r, nil
}

var errNotFinite = errors.New("the model's outputs are not finite: its weights are damaged")

func widened(values []float32) []float64 {
	wide := make([]float64, len(values))
	for i, v := range values {
		wide[i] = float64(v)
	}
	return wide
}

// standardized returns (features − mean)·scale, in which each part has its share of a mean square length of one.
func standardized(features []float32, parts []featurePart) (x, mean, scale []float64) {
	width, shares := 0, 0.0
	for _, part := range parts {
		width, shares = width+part.width, shares+part.share
	}
	x, mean, scale = widened(features), make([]float64, width), make([]float64, width)
	n := float64(len(x) / width)
	for row := range slices.Chunk(x, width) {
		floats.AddScaled(mean, 1/n, row)
	}
	for row := range slices.Chunk(x, width) {
		floats.Sub(row, mean)
		for j, v := range row {
			scale[j] += v * v / n
		}
	}
	rest := scale
	for _, part := range parts {
		// Scaling up a feature that barely varies would magnify rounding errors.
		least := max(slices.Sorted(slices.Values(rest[:part.width]))[part.width/2]/100, 1e-12)
		for j, variance := range rest[:part.width] {
			rest[j] = math.Sqrt(part.share / shares / float64(part.width) / max(variance, least))
		}
		rest = rest[part.width:]
	}
	for row := range slices.Chunk(x, width) {
		floats.Mul(row, scale)
	}
	return x, mean, scale
}

// balancedWeights gives every label the same total, and the texts a mean of one if all labels occur.
func balancedWeights(classes []int, labels int) []float64 {
	counts, weights := countClasses(classes, labels), make([]float64, len(classes))
	for i, class := range classes {
		weights[i] = float64(len(classes)) / float64(labels*counts[class])
	}
	return weights
}

func countClasses(classes []int, labels int) []int {
	counts := make([]int, labels)
	for _, class := range classes {
		counts[class]++
	}
	return counts
}
