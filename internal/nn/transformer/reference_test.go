package transformer

import (
	"math"
	"slices"

	"github.com/nlpodyssey/spago/ag"
	"github.com/nlpodyssey/spago/mat"
)

// referenceLogits is DistilBERT as its paper states it, a vector at a time in
// float64 on spago. It shares no arithmetic with the package.
func referenceLogits(w *Weights, prompt []float32, ids []int32) []float64 {
	xs := referenceEmbedding(w, prompt, ids)
	for _, layer := range w.Layer {
		xs = referenceLayer(layer, w.Heads, xs, xs)
	}
	return referenceLinear(w.Head.Classifier, ag.ReLU(referenceLinear(w.Head.Pooler, xs[0]))).Value().Data().F64()
}

// referenceMaskRow is the mask's row of the last layer, with every token run through every layer.
func referenceMaskRow(w *Weights, prompt []float32, ids []int32, at int) mat.Tensor {
	xs, offsets := referenceEmbedding(w, nil, ids), slices.Collect(slices.Chunk(prompt, w.Width))
	for i, layer := range w.Layer {
		if i == w.Layers-1 {
			xs[at] = ag.Add(xs[at], matrix(offsets[1], w.Width))
		}
		asking := slices.Clone(xs)
		if i >= w.Layers-2 {
			asking[at], offsets = ag.Add(xs[at], matrix(offsets[0], w.Width)), offsets[1:]
		}
		xs = referenceLayer(layer, w.Heads, xs, asking)
	}
	return xs[at]
}

func referenceEmbedding(w *Weights, prompt []float32, ids []int32) (xs []mat.Tensor) {
	for at := 0; at < len(prompt); at += w.Width {
		xs = append(xs, matrix(prompt[at:][:w.Width], w.Width))
	}
	for _, id := range ids {
		xs = append(xs, matrix(w.Embedding.Words[int(id)*w.Width:][:w.Width], w.Width))
	}
	for i := range xs {
		xs[i] = referenceNorm(w.Embedding.Norm, ag.Add(xs[i], matrix(w.Embedding.Positions[i*w.Width:][:w.Width], w.Width)))
	}
	return xs
}

// referenceLayer makes its queries of asking.
func referenceLayer(l LayerWeights, heads int, xs, asking []mat.Tensor) []mat.Tensor {
	width := len(l.Query.Bias) / heads
	project := func(a Affine) mat.Tensor {
		return ag.Stack(ag.Map(func(x mat.Tensor) mat.Tensor { return referenceLinear(a, x) }, xs)...)
	}
	keys, values := project(l.Key), project(l.Value)
	return ag.Map2(func(x, asks mat.Tensor) mat.Tensor {
		var attended []mat.Tensor
		for h, query := range ag.SplitVec(referenceLinear(l.Query, asks), heads) {
			k, v := ag.Slice(keys, 0, h*width, len(xs), (h+1)*width), ag.Slice(values, 0, h*width, len(xs), (h+1)*width)
			weights := ag.Softmax(ag.DivScalar(ag.Mul(k, query), mat.Scalar(math.Sqrt(float64(width)))))
			attended = append(attended, ag.Mul(ag.T(v), weights))
		}
		x = referenceNorm(l.AttentionNorm, ag.Add(x, referenceLinear(l.Output, ag.Concat(attended...))))
		hidden := referenceGELU(referenceLinear(l.Expand, x))
		return referenceNorm(l.OutputNorm, ag.Add(x, referenceLinear(l.Contract, hidden)))
	}, xs, asking)
}

// referenceGELU stands in for spago's own, which is the tanh approximation.
func referenceGELU(x mat.Tensor) mat.Tensor {
	return x.Value().(mat.Matrix).Apply(func(_, _ int, v float64) float64 { return v * (1 + math.Erf(v/math.Sqrt2)) / 2 })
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
