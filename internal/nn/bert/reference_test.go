package bert

import (
	"math"

	"github.com/nlpodyssey/spago/ag"
	"github.com/nlpodyssey/spago/mat"
)

// referenceLogits is DistilBERT as its paper states it, a vector at a time in
// float64 on spago. It shares no arithmetic with the package.
func referenceLogits(w *Weights, prompt []float32, ids []int32) []float64 {
	var xs []mat.Tensor
	for at := 0; at < len(prompt); at += w.Width {
		xs = append(xs, matrix(prompt[at:][:w.Width], w.Width))
	}
	for _, id := range ids {
		xs = append(xs, matrix(w.Embedding.Words[int(id)*w.Width:][:w.Width], w.Width))
	}
	for i := range xs {
		xs[i] = referenceNorm(w.Embedding.Norm, ag.Add(xs[i], matrix(w.Embedding.Positions[i*w.Width:][:w.Width], w.Width)))
	}
	for _, layer := range w.Layer {
		xs = referenceLayer(layer, w.Heads, xs)
	}
	return referenceLinear(w.Head.Classifier, ag.ReLU(referenceLinear(w.Head.Pooler, xs[0]))).Value().Data().F64()
}

func referenceLayer(l LayerWeights, heads int, xs []mat.Tensor) []mat.Tensor {
	width := len(l.Query.Bias) / heads
	project := func(a Affine) mat.Tensor {
		return ag.Stack(ag.Map(func(x mat.Tensor) mat.Tensor { return referenceLinear(a, x) }, xs)...)
	}
	keys, values := project(l.Key), project(l.Value)
	return ag.Map(func(x mat.Tensor) mat.Tensor {
		var attended []mat.Tensor
		for h, query := range ag.SplitVec(referenceLinear(l.Query, x), heads) {
			k, v := ag.Slice(keys, 0, h*width, len(xs), (h+1)*width), ag.Slice(values, 0, h*width, len(xs), (h+1)*width)
			weights := ag.Softmax(ag.DivScalar(ag.Mul(k, query), mat.Scalar(math.Sqrt(float64(width)))))
			attended = append(attended, ag.Mul(ag.T(v), weights))
		}
		x = referenceNorm(l.AttentionNorm, ag.Add(x, referenceLinear(l.Output, ag.Concat(attended...))))
		// spago's own GELU is the tanh approximation.
		hidden := referenceLinear(l.Expand, x).Value().(mat.Matrix).Apply(func(_, _ int, v float64) float64 {
			return v * (1 + math.Erf(v/math.Sqrt2)) / 2
		})
		return referenceNorm(l.OutputNorm, ag.Add(x, referenceLinear(l.Contract, hidden)))
	}, xs)
}

func referenceLinear(a Affine, x mat.Tensor) mat.Tensor {
	return ag.Affine(matrix(a.Bias, len(a.Bias)), matrix(a.Weight, len(a.Bias)), x)
}

func referenceNorm(a Affine, x mat.Tensor) mat.Tensor {
	centred := ag.SubScalar(x, ag.ReduceMean(x))
	deviation := ag.Sqrt(ag.AddScalar(ag.ReduceMean(ag.Square(centred)), mat.Scalar(1e-12)))
	return ag.Add(ag.Prod(ag.DivScalar(centred, deviation), matrix(a.Weight, len(a.Weight))), matrix(a.Bias, len(a.Bias)))
}

func matrix(values []float32, rows int) mat.Tensor {
	data := make([]float64, len(values))
	for i, v := range values {
		data[i] = float64(v)
	}
	return mat.NewDense[float64](mat.WithShape(rows, len(values)/rows), mat.WithBacking(data))
}
