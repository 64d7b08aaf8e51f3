package transformer

import (
	"context"
	"math"
	"slices"

	"github.com/nlpodyssey/spago/ag"
	"github.com/nlpodyssey/spago/mat"
	"github.com/nlpodyssey/spago/nn"
	"github.com/nlpodyssey/spago/optimizers/adam"

	"github.com/bfml/bfml/internal/nn/kernels"
)

const (
	fitSteps = 200
	fitRate  = 0.01
	// priorPrecision is that of a normal prior on the weights of standardized
	// features, times their number: a logit has a prior deviation of about 3.
	priorPrecision = 0.1
)

// WithFittedHead returns m with a logistic regression on features, which
// Batch.Features gave for texts of the given classes.
func (m *Model) WithFittedHead(ctx context.Context, features []float32, classes []int, labels []string) (*Model, error) {
	weights := HeadWeights{Pooler: m.head.Pooler}
	if m.Family == DistilBERT || weights.Pooler.Weight == nil {
		weights.Pooler = m.transparentPooler(features)
	}
	pooled := make([]float32, len(features))
	m.withHead(weights, nil).pool(len(classes), grid{pooled, m.Width}, grid{features, m.Width})
	mean, deviation := standardize(pooled, m.Width)

	var err error
	if weights.Classifier, err = fitSoftmax(ctx, pooled, classes, len(labels)); err != nil {
		return nil, err
	}
	for class := range labels {
		row := weights.Classifier.Weight[class*m.Width:][:m.Width]
		for j := range row {
			row[j] /= deviation[j]
		}
		weights.Classifier.Bias[class] -= kernels.Dot(row, mean)
	}
	return m.withNewHead(weights, labels), nil
}

// transparentPooler passes features on as they are, shifted where ReLU would cut them off.
func (m *Model) transparentPooler(features []float32) Affine {
	pooler := Affine{make([]float32, m.Width*m.Width), make([]float32, m.Width)}
	for j := range m.Width {
		pooler.Weight[j*m.Width+j] = 1
	}
	if m.Family == DistilBERT {
		for i, v := range features {
			pooler.Bias[i%m.Width] = max(pooler.Bias[i%m.Width], -v)
		}
	}
	return pooler
}

// standardize gives each column of x mean 0 and deviation 1, and returns what they were.
func standardize(x []float32, width int) (mean, deviation []float32) {
	// Scaling up a column that barely varies would magnify rounding errors.
	const minDeviation = 1e-3
	share := float32(width) / float32(len(x))
	mean, deviation = make([]float32, width), make([]float32, width)
	for row := range slices.Chunk(x, width) {
		kernels.Axpy(share, row, mean)
	}
	for i := range x {
		x[i] -= mean[i%width]
		deviation[i%width] += share * x[i] * x[i]
	}
	for j, variance := range deviation {
		deviation[j] = max(float32(math.Sqrt(float64(variance))), minDeviation)
	}
	for i := range x {
		x[i] /= deviation[i%width]
	}
	return mean, deviation
}

// safeShifts returns what to subtract from each row of logits so that the sum of its exponentials
// neither overflows nor vanishes. A row in no danger is left as it is, and so loses no bit.
func safeShifts(logits []float32, classCount int) []float32 {
	const safe = 60
	shifts := make([]float32, 0, len(logits))
	for row := range slices.Chunk(logits, classCount) {
		top := slices.Max(row)
		if max(top, -top) < safe {
			top = 0
		}
		for range row {
			shifts = append(shifts, top)
		}
	}
	return shifts
}

// fitSoftmax minimizes the penalized mean cross-entropy of a linear classifier, by full-batch Adam in spago.
func fitSoftmax(ctx context.Context, x []float32, classes []int, classCount int) (Affine, error) {
	rows, width := len(classes), len(x)/len(classes)
	dense := func(rows, columns int, data []float32) *mat.Dense[float32] {
		return mat.NewDense[float32](mat.WithShape(rows, columns), mat.WithBacking(data))
	}
	oneHot := make([]float32, rows*classCount)
	for i, class := range classes {
		oneHot[i*classCount+class] = 1
	}
	features, targets := dense(rows, width, x), dense(rows, classCount, oneHot)
	everyRow, everyClass := dense(rows, 1, slices.Repeat([]float32{1}, rows)), dense(classCount, 1, slices.Repeat([]float32{1}, classCount))
	weight := nn.NewParam(dense(classCount, width, make([]float32, classCount*width)))
	bias := nn.NewParam(dense(1, classCount, make([]float32, classCount)))
	penalty := mat.Scalar(float32(priorPrecision * float64(width) / 2))

	optimizer := adam.New(adam.NewConfig(fitRate, 0.9, 0.999, 1e-8))
	for range fitSteps {
		if err := ctx.Err(); err != nil {
			return Affine{}, err
		}
		logits := ag.Add(ag.Mul(features, ag.T(weight)), ag.Mul(everyRow, bias))
		logits = ag.Sub(logits, dense(rows, classCount, safeShifts(logits.Value().Data().F32(), classCount)))
		logSums := ag.ReduceSum(ag.Log(ag.Mul(ag.Exp(logits), everyClass)))
		loss := ag.Sub(logSums, ag.ReduceSum(ag.Flatten(ag.Prod(logits, targets))))
		loss = ag.Add(loss, ag.ProdScalar(ag.ReduceSum(ag.Flatten(ag.Square(weight))), penalty))
		if err := ag.Backward(loss); err != nil {
			return Affine{}, err
		}
		for _, param := range []*nn.Param{weight, bias} {
			if err := optimizer.OptimizeParams(param); err != nil {
				return Affine{}, err
			}
		}
		optimizer.IncExample()
	}
	return Affine{slices.Clone(weight.Data().F32()), slices.Clone(bias.Data().F32())}, nil
}
