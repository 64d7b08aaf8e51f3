package transformer

import "github.com/bfml/bfml/internal/nn/kernels"

// A memory is the keys and values of some tokens, side by side.
type memory struct {
	grid
	tokens int
}

// head returns the part of m that an attention head reads. Several heads may share one.
func (c *Config) head(m memory, head int) headMemory {
	column := head / (c.Heads / c.keyHeads()) * c.headWidth()
	return headMemory{m.from(0, column), m.from(0, c.keyWidth()+column), m.tokens}
}

type headMemory struct {
	keys, values grid
	tokens       int
}

// score writes q·kᵀ for the tokens of each memory in turn.
func score(queries, width int, scores, q grid, memories []headMemory) {
	for _, m := range memories {
		if m.tokens > 0 {
			kernels.SgemmSerial(false, true, queries, m.tokens, width, 1, q.data, q.stride, m.keys.data, m.keys.stride, 0, scores.data, scores.stride)
			scores = scores.from(0, m.tokens)
		}
	}
}

// mix sets dst to the values of the memories, weighted. The bits do not depend on how the tokens are divided between them.
func mix(queries, width int, dst, weights grid, memories []headMemory) {
	kept := float32(0)
	for i, m := range memories {
		if m.tokens > 0 || i == len(memories)-1 {
			kernels.SgemmSerial(false, false, queries, width, m.tokens, 1, weights.data, weights.stride, m.values.data, m.values.stride, kept, dst.data, dst.stride)
			weights, kept = weights.from(0, m.tokens), 1
		}
	}
}

// attend sets dst = softmax(scale·q·kᵀ)·v. dst may be q.
func attend(queries, width int, scale float32, dst, q grid, m headMemory) {
	scores := scratchGrids.Get()
	defer scratchGrids.Put(scores)
	scores.resize(queries, m.tokens)
	score(queries, width, *scores, q, []headMemory{m})
	kernels.Softmax(queries, m.tokens, scores.data, scores.stride, scale)
	mix(queries, width, dst, *scores, []headMemory{m})
}

// attendCausally is attend for a query at each of own's tokens, which sees the prefix and the tokens up to itself.
func attendCausally(width int, scale float32, dst, q grid, prefix, own headMemory) {
	const block = 48 // queries go together, and skip the tokens after the last of them
	scores := scratchGrids.Get()
	defer scratchGrids.Put(scores)
	for first := 0; first < own.tokens; first += block {
		queries := min(block, own.tokens-first)
		seen, all := []headMemory{prefix, {own.keys, own.values, first + queries}}, prefix.tokens+first+queries
		scores.resize(queries, all)
		score(queries, width, *scores, q.from(first, 0), seen)
		for i := range queries {
			row, visible := scores.row(i, all), prefix.tokens+first+i+1
			kernels.Softmax(1, visible, row, visible, scale)
			clear(row[visible:])
		}
		mix(queries, width, dst.from(first, 0), *scores, seen)
	}
}

// selfAttention is the task of one head of one sequence: from p.wide to p.attended.
type selfAttention pass

func (a *selfAttention) Run(i int) {
	c := &a.model.Config
	sequence, head, width := i/c.Heads, i%c.Heads, c.headWidth()
	start, n := a.starts[sequence], a.starts[sequence+1]-a.starts[sequence]
	dst, q := a.attended.from(start, head*width), a.wide.from(start, head*width)
	own := c.head(memory{a.wide.from(start, c.queryWidth()), n}, head)
	if c.Causal() {
		attendCausally(width, c.AttentionScale(), dst, q, c.head(a.prefix.memory(a.layer, a.skipped(a.begin+sequence)), head), own)
	} else {
		attend(n, width, c.AttentionScale(), dst, q, own)
	}
}
