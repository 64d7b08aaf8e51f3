package transformer

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A linear is a packed Linear layer.
type linear struct {
	weight *kernels.Packed[float32]
	bias   []float32
}

func packLinear(a Affine) linear {
	inputs := len(a.Weight) / len(a.Bias)
	return linear{kernels.Pack(true, inputs, len(a.Bias), a.Weight, inputs), slices.Clone(a.Bias)}
}

// A grid is a matrix whose rows are stride apart.
type grid struct {
	data   []float32
	stride int
}

// from returns the grid that starts at a row and column of g.
func (g grid) from(row, column int) grid { return grid{g.data[row*g.stride+column:], g.stride} }

// resize makes room for rows of the given width. Rows are an odd number of cache
// lines apart, because rows 4 KB apart compete for one set of the L1 cache.
func (g *grid) resize(rows, width int) {
	const line = 16
	g.stride = ((width+line-1)/line | 1) * line
	g.data = kernels.Grow(g.data, rows*g.stride)
}

// apply sets dst = activation(src·Wᵀ + bias).
func (l linear) apply(rows int, dst, src grid, activation kernels.Activation) {
	l.weight.Mul(rows, src.data, src.stride, dst.data, dst.stride, kernels.Fused[float32]{Bias: l.bias, Activation: activation})
}

// A residual ends a block: a Linear layer added to the block's input, then LayerNorm.
type residual struct {
	linear
	norm Affine
}

func packResidual(projection, norm Affine) residual {
	return residual{packLinear(projection), Affine{slices.Clone(norm.Weight), slices.Clone(norm.Bias)}}
}

func (r residual) addTo(rows int, x, src grid, epsilon float32) {
	r.weight.Mul(rows, src.data, src.stride, x.data, x.stride, kernels.Fused[float32]{Bias: r.bias, Residual: x.data})
	for i := range rows {
		row := x.from(i, 0).data[:len(r.bias)]
		kernels.LayerNorm(row, row, r.norm.Weight, r.norm.Bias, epsilon)
	}
}

// A layerTail is the part of a layer after attention, which treats each row alone.
type layerTail struct {
	output   residual
	expand   linear
	contract residual
}

func packTail(w *LayerWeights) layerTail {
	return layerTail{packResidual(w.Output, w.AttentionNorm), packLinear(w.Expand), packResidual(w.Contract, w.OutputNorm)}
}

// forward updates x, given what attention found. It overwrites wide.
func (t *layerTail) forward(c *Config, rows int, x, attended grid, wide *grid) {
	t.output.addTo(rows, x, attended, c.Epsilon)
	wide.resize(rows, c.Hidden)
	t.expand.apply(rows, *wide, x, c.Activation)
	t.contract.addTo(rows, x, *wide, c.Epsilon)
}

// A layer computes every position.
type layer struct {
	project linear // queries, keys and values side by side
	layerTail
}

func packLayer(w *LayerWeights) layer { return layer{packProjections(w), packTail(w)} }

func packProjections(w *LayerWeights) linear {
	return packLinear(Affine{
		slices.Concat(w.Query.Weight, w.Key.Weight, w.Value.Weight),
		slices.Concat(w.Query.Bias, w.Key.Bias, w.Value.Bias),
	})
}

func (c *Config) headWidth() int { return c.Width / c.Heads }

// AttentionScale multiplies the scores before their softmax.
func (c *Config) AttentionScale() float32 { return float32(1 / math.Sqrt(float64(c.headWidth()))) }

// selfAttention is the task of one head of one sequence: from p.wide to p.attended.
type selfAttention pass

var scoreBuffers kernels.FreeList[grid]

func (a *selfAttention) Run(i int) {
	c := &a.model.Config
	width := c.headWidth()
	sequence, column := i/c.Heads, i%c.Heads*width
	start, n := a.starts[sequence], a.starts[sequence+1]-a.starts[sequence]
	q, k, v := a.wide.from(start, column), a.wide.from(start, c.Width+column), a.wide.from(start, 2*c.Width+column)
	attend(n, n, width, c.AttentionScale(), a.attended.from(start, column), q, k, v)
}

// attend sets dst = softmax(scale·q·kᵀ)·v. dst may be q.
func attend(queries, keys, width int, scale float32, dst, q, k, v grid) {
	scores := scoreBuffers.Get()
	defer scoreBuffers.Put(scores)
	scores.resize(queries, keys)
	kernels.SgemmSerial(false, true, queries, keys, width, 1, q.data, q.stride, k.data, k.stride, 0, scores.data, scores.stride)
	kernels.Softmax(queries, keys, scores.data, scores.stride, scale)
	kernels.SgemmSerial(false, false, queries, width, keys, 1, scores.data, scores.stride, v.data, v.stride, 0, dst.data, dst.stride)
}

// The lastLayer computes position 0 alone, and never forms keys or values. For
// one head with query q, the score of row x is q·(Wk·x + bk) = (Wkᵀ·q)·x plus a
// constant that softmax ignores; and since the attention weights sum to one,
// the values' mean is Wv·(the rows' mean) + bv.
type lastLayer struct {
	query  linear
	keys   []linear // per head: Wkᵀ, without a bias
	values []linear // per head
	layerTail
}

func packLastLayer(c *Config, w *LayerWeights) lastLayer {
	l := lastLayer{query: packLinear(w.Query), layerTail: packTail(w)}
	width := c.headWidth()
	for column := 0; column < c.Width; column += width {
		l.keys = append(l.keys, linear{weight: kernels.Pack(false, width, c.Width, w.Key.Weight[column*c.Width:], c.Width)})
		l.values = append(l.values, packLinear(Affine{w.Value.Weight[column*c.Width:][:width*c.Width], w.Value.Bias[column:][:width]}))
	}
	return l
}

// forward leaves position 0 of each sequence in p.first.
func (l *lastLayer) forward(p *pass) {
	c := &p.model.Config
	sequences := len(p.starts) - 1
	p.first.resize(sequences, c.Width)
	for s, start := range p.starts[:sequences] {
		copy(p.first.from(s, 0).data[:c.Width], p.x.from(start, 0).data)
	}
	l.query.apply(sequences, p.attended, p.first, kernels.NoActivation)
	p.wide.resize(sequences, c.Heads*c.Width)
	for h, keys := range l.keys {
		keys.apply(sequences, p.wide.from(0, h*c.Width), p.attended.from(0, h*c.headWidth()), kernels.NoActivation)
	}
	kernels.Parallel(sequences, (*foldedAttention)(p))
	for h, values := range l.values {
		values.apply(sequences, p.attended.from(0, h*c.headWidth()), p.wide.from(0, h*c.Width), kernels.NoActivation)
	}
	l.layerTail.forward(c, sequences, p.first, p.attended, &p.wide)
}

// foldedAttention is the task of one sequence: it replaces each head's Wkᵀ·q in p.wide by its mean of the rows.
type foldedAttention pass

func (a *foldedAttention) Run(sequence int) {
	c := &a.model.Config
	heads := grid{a.wide.from(sequence, 0).data, c.Width}
	x := a.x.from(a.starts[sequence], 0)
	attend(c.Heads, a.starts[sequence+1]-a.starts[sequence], c.Width, c.AttentionScale(), heads, heads, x, x)
}
