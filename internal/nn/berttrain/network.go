package berttrain

import (
	"math"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/transformer"
)

// softToken stands in an example for a prompt token that is all zeros.
const softToken = -1

// A network runs one example at a time forwards and backwards, and sums the gradients.
type network struct {
	weights, gradient *transformer.Weights

	embedded      []float32
	embeddingNorm norm
	layers        []layer
	pooler, final linear
}

func newNetwork(weights *transformer.Weights) *network {
	g := transformer.NewWeights(weights.Config)
	n := &network{
		weights: weights, gradient: g,
		embeddingNorm: norm{parameters: parameters{weights.Embedding.Norm, g.Embedding.Norm}},
		pooler:        linear{parameters: parameters{weights.Head.Pooler, g.Head.Pooler}},
		final:         linear{parameters: parameters{weights.Head.Classifier, g.Head.Classifier}},
	}
	for i := range weights.Layer {
		n.layers = append(n.layers, newLayer(&weights.Config, &weights.Layer[i], &g.Layer[i]))
	}
	return n
}

// logits runs an example forwards.
func (n *network) logits(ids []int32) []float32 {
	width, embedding := n.weights.Width, &n.weights.Embedding
	n.embedded = kernels.Grow(n.embedded, len(ids)*width)
	x := n.embedded
	copy(x, embedding.Positions)
	for i, id := range ids {
		if id != softToken {
			kernels.Axpy(1, embedding.Words[int(id)*width:][:width], x[i*width:])
		}
	}
	x = n.embeddingNorm.forward(x)
	for i := range n.layers {
		wanted := len(ids)
		if i == len(n.layers)-1 {
			wanted = 1 // the head reads position 0 alone
		}
		x = n.layers[i].forward(x, wanted)
	}
	pooled := n.pooler.forward(x)
	for i, v := range pooled {
		pooled[i] = max(v, 0)
	}
	return n.final.forward(pooled)
}

// learn returns an example's cross-entropy, and adds its gradient to n.gradient.
func (n *network) learn(ids []int32, class int) float64 {
	d := n.logits(ids)
	kernels.Softmax(1, len(d), d, len(d), 1)
	loss := -math.Log(max(float64(d[class]), math.SmallestNonzeroFloat32))
	d[class]--

	d = n.final.backward(d)
	for i, v := range n.pooler.output {
		if v == 0 {
			d[i] = 0
		}
	}
	d = n.pooler.backward(d)
	for i := len(n.layers) - 1; i >= 0; i-- {
		d = n.layers[i].backward(d)
	}
	d = n.embeddingNorm.backward(d)
	width, embedding := n.weights.Width, &n.gradient.Embedding
	kernels.Axpy(1, d, embedding.Positions)
	for i, id := range ids {
		if id != softToken {
			kernels.Axpy(1, d[i*width:][:width], embedding.Words[int(id)*width:])
		}
	}
	return loss
}

// A layer is a post-norm transformer layer.
type layer struct {
	width                                       int
	query, key, value, output, expand, contract linear
	attentionNorm, outputNorm                   norm
	attention                                   attention
	activated                                   []float32
}

func newLayer(c *transformer.Config, w, g *transformer.LayerWeights) layer {
	return layer{
		width:         c.Width,
		query:         linear{parameters: parameters{w.Query, g.Query}},
		key:           linear{parameters: parameters{w.Key, g.Key}},
		value:         linear{parameters: parameters{w.Value, g.Value}},
		output:        linear{parameters: parameters{w.Output, g.Output}},
		expand:        linear{parameters: parameters{w.Expand, g.Expand}},
		contract:      linear{parameters: parameters{w.Contract, g.Contract}},
		attentionNorm: norm{parameters: parameters{w.AttentionNorm, g.AttentionNorm}},
		outputNorm:    norm{parameters: parameters{w.OutputNorm, g.OutputNorm}},
		attention:     attention{width: c.Width, heads: c.Heads, scale: c.AttentionScale()},
	}
}

// forward returns the first wanted rows of the layer's output.
func (l *layer) forward(x []float32, wanted int) []float32 {
	top := x[:wanted*l.width]
	attended := l.attention.forward(l.query.forward(top), l.key.forward(x), l.value.forward(x))
	middle := l.attentionNorm.forward(addTo(l.output.forward(attended), top))
	expanded := l.expand.forward(middle)
	l.activated = kernels.Grow(l.activated, len(expanded))
	kernels.GELU(l.activated, expanded)
	return l.outputNorm.forward(addTo(l.contract.forward(l.activated), middle))
}

func (l *layer) backward(d []float32) []float32 {
	d = l.outputNorm.backward(d)
	dExpanded := l.contract.backward(d)
	kernels.GELUGrad(dExpanded, l.expand.output)
	d = l.attentionNorm.backward(addTo(l.expand.backward(dExpanded), d))
	dq, dk, dv := l.attention.backward(l.output.backward(d))
	dx := addTo(l.key.backward(dk), l.value.backward(dv))
	return addTo(addTo(dx, l.query.backward(dq)), d)
}

// addTo adds x to the start of sum, and returns sum.
func addTo(sum, x []float32) []float32 {
	kernels.Axpy(1, x, sum)
	return sum
}
