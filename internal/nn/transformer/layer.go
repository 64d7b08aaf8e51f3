package transformer

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A block is attention or the feed-forward part, from the product that ends it. Its result is added to its input.
// An encoder normalizes that sum, and a decoder the block's input.
type block struct {
	last linear
	norm Affine
}

// input returns what the block reads of x, perhaps in spare's memory.
func (b *block) input(c *Config, rows int, x, spare grid) grid {
	if !c.Causal() {
		return x
	}
	c.normalize(rows, spare, x, b.norm)
	return spare
}

// addTo ends the block. It may overwrite spare.
func (b *block) addTo(c *Config, rows int, x, src, spare grid) {
	if !c.Causal() {
		b.last.weight.Mul(rows, src.data, src.stride, x.data, x.stride, kernels.Fused[float32]{Bias: b.last.bias, Residual: x.data})
		c.normalize(rows, x, x, b.norm)
		return
	}
	// A decoder's rows grow large, and a sum that started from them would round at their size in every term.
	b.last.apply(rows, spare, src, kernels.NoActivation)
	for i := range rows {
		kernels.Axpy(1, spare.row(i, c.Width), x.row(i, c.Width))
	}
}

// A layer is that of any family.
type layer struct {
	project                linear // queries, keys and values side by side
	expand                 linear // with a gate, that comes first
	attention, feedForward block
}

// rowBuffers hold the activations of some rows.
type rowBuffers struct {
	x        grid // rows × width: the input of the current layer
	wide     grid // the queries, keys and values; then the inside of the feed-forward block
	attended grid // what attention found, and otherwise spare
	spare    grid // one row
}

func (b *rowBuffers) resize(c *Config, rows int) {
	b.x.resize(rows, c.Width)
	b.attended.resize(rows, max(c.Width, c.queryWidth()))
	b.wide.resize(rows, c.projectedWidth())
}

// begin fills b.wide with the queries, keys and values of b.x.
func (l *layer) begin(c *Config, rows int, b *rowBuffers) {
	b.wide.resize(rows, c.projectedWidth())
	l.project.apply(rows, b.wide, l.attention.input(c, rows, b.x, b.attended), kernels.NoActivation)
}

// finish updates x, given b.attended. It treats each row alone.
func (l *layer) finish(c *Config, rows int, x grid, b *rowBuffers) {
	b.wide.resize(rows, max(c.Width, c.expandedWidth()))
	l.attention.addTo(c, rows, x, b.attended, b.wide)
	input := l.feedForward.input(c, rows, x, b.attended)
	if c.llamaLike() {
		l.expand.apply(rows, b.wide, input, kernels.NoActivation)
		for i := range rows {
			row := b.wide.row(i, 2*c.Hidden)
			c.activation.applyToRow(row[:c.Hidden])
			combine(kernels.Multiply, row[:c.Hidden], row[:c.Hidden], row[c.Hidden:])
		}
	} else {
		c.activation.applyTo(l.expand, rows, b.wide, input)
	}
	l.feedForward.addTo(c, rows, x, b.wide, b.attended)
}

// A packer reuses its memory from layer to layer.
type packer struct {
	*Config
	joined []float32
}

// linear packs layers that read the same inputs as one.
func (p *packer) linear(inputs int, parts ...Affine) (l linear) {
	p.joined = p.joined[:0]
	for _, part := range parts {
		p.joined, l.bias = append(p.joined, part.Weight...), append(l.bias, part.Bias...)
	}
	if outputs := len(p.joined) / inputs; p.Family == GPT2 { // which stores inputs × outputs, joined already
		l.weight = kernels.Pack(false, inputs, outputs, p.joined, outputs)
	} else {
		l.weight = kernels.Pack(true, inputs, outputs, p.joined, inputs)
	}
	return l
}

func (p *packer) layer(w *LayerWeights) layer {
	return layer{
		project: p.linear(p.Width, w.Query, w.Key, w.Value), expand: p.linear(p.Width, w.Gate, w.Expand),
		attention:   block{p.linear(p.queryWidth(), w.Output), w.AttentionNorm.clone()},
		feedForward: block{p.linear(p.Hidden, w.Contract), w.OutputNorm.clone()},
	}
}

// queries packs the query projection without its bias.
func (p *packer) queries(w *LayerWeights) linear {
	if p.Family == GPT2 {
		return linear{weight: kernels.Pack(false, p.Width, p.Width, w.Query.Weight, p.projectedWidth())}
	}
	return p.linear(p.Width, Affine{Weight: w.Query.Weight})
}

func (a Affine) clone() Affine { return Affine{slices.Clone(a.Weight), slices.Clone(a.Bias)} }

// The lastLayer of an encoder computes position 0 alone, and never forms keys or values. For
// one head with query q, the score of row x is q·(Wk·x + bk) = (Wkᵀ·q)·x plus a
// constant that softmax ignores; and since the attention weights sum to one,
// the values' mean is Wv·(the rows' mean) + bv.
type lastLayer struct {
	query  linear
	keys   []linear // per head: Wkᵀ, without a bias
	values []linear // per head
}

func packLastLayer(c *Config, w *LayerWeights) lastLayer {
	l := lastLayer{query: packLinear(w.Query)}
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
	p.model.layers[c.Layers-1].finish(c, sequences, p.first, &p.rowBuffers)
}

// foldedAttention is the task of one sequence: it replaces each head's Wkᵀ·q in p.wide by its mean of the rows.
type foldedAttention pass

func (a *foldedAttention) Run(sequence int) {
	c := &a.model.Config
	heads := grid{a.wide.from(sequence, 0).data, c.Width}
	x := a.x.from(a.starts[sequence], 0)
	attend(c.Heads, c.Width, c.AttentionScale(), heads, heads, headMemory{x, x, a.starts[sequence+1] - a.starts[sequence]})
}
