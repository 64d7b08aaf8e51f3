package transformer

import (
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/tokenizer"
)

// A pass holds the activations of one chunk. Sequences lie one after another, without padding.
type pass struct {
	*job
	rowBuffers
	begin  int   // the first of the job's sequences
	starts []int // sequence i of the chunk has the rows from starts[i] to starts[i+1]
	layer  int
	turns  grid // the rotation of each row's position
	first  grid // sequences × width: position 0

	promptRows      grid // (prompts · promptTokens) × width
	promptProjected grid // (prompts · promptTokens) × 3·width
}

// forward computes the job's sequences from begin to end.
func (p *pass) forward(begin, end int) {
	m, sequences := p.model, end-begin
	p.starts = append(p.starts[:0], 0)
	for s := begin; s < end; s++ {
		p.starts = append(p.starts, p.starts[s-begin]+p.promptTokens+len(p.texts[s%len(p.texts)]))
	}
	rows := p.starts[sequences]
	p.begin = begin
	p.resize(&m.Config, rows)
	p.embed(begin, end)
	for p.layer = range m.layers {
		layer, isLast := &m.layers[p.layer], p.layer == m.Layers-1
		if isLast && p.pooling == nil && p.masked == nil && p.opening == nil {
			p.classify()
			return
		}
		if p.layer > 0 || !p.cached() {
			layer.begin(&m.Config, rows, &p.rowBuffers)
		}
		for row := 0; row < rows && m.frequencies != nil; row++ {
			rotate(p.wide.row(row, m.queryWidth()+m.keyWidth()), p.turns.row(row, m.turnWidth()), &p.spare)
		}
		p.keep()
		if isLast && p.pooling == nil {
			return
		}
		kernels.Parallel(sequences*m.Heads, (*selfAttention)(p))
		layer.finish(&m.Config, rows, p.x, &p.rowBuffers)
	}
	m.finalNorm(rows, p.x)
	p.pool()
}

// finalNorm ends a decoder.
func (m *Model) finalNorm(rows int, x grid) {
	if m.Causal() {
		m.normalize(rows, x, x, m.embedding.Norm)
	}
}

// classify computes position 0 of the last layer, and the head if it is wanted.
func (p *pass) classify() {
	m, begin, sequences := p.model, p.begin, len(p.starts)-1
	m.last.forward(p)
	if p.withHead {
		classes := len(m.Labels)
		m.pool(sequences, p.attended, p.first)
		m.head.classifier.apply(sequences, grid{p.out[begin*classes:], classes}, p.attended, kernels.NoActivation)
	} else {
		copyRows(sequences, m.Width, grid{p.out[begin*m.Width:], m.Width}, p.first)
	}
}

func (b *Batch) cached() bool { return b.projected.data != nil }

// embed fills p.x and, for a cached batch, the first layer's projections in p.wide.
func (p *pass) embed(begin, end int) {
	m, texts, tokens := p.model, len(p.texts), p.promptTokens
	firstPrompt := begin / texts
	promptRows := ((end-1)/texts + 1 - firstPrompt) * tokens
	p.promptRows.resize(promptRows, m.Width)
	p.promptProjected.resize(promptRows, 3*m.Width)
	for i := range promptRows {
		m.embedRow(p.promptRows.from(i, 0), p.prompts[(firstPrompt*tokens+i)*m.Width:], i%tokens, false)
	}
	if p.cached() && promptRows > 0 {
		m.layers[0].project.apply(promptRows, p.promptProjected, p.promptRows, kernels.NoActivation)
	}
	if m.frequencies != nil {
		p.turns.resize(p.starts[end-begin], m.turnWidth())
	}
	for s := begin; s < end; s++ {
		row, promptRow, text := p.starts[s-begin], (s/texts-firstPrompt)*tokens, s%texts
		ids := p.texts[text]
		copyRows(tokens, m.Width, p.x.from(row, 0), p.promptRows.from(promptRow, 0))
		if !p.cached() {
			m.embedText(p.x.from(row+tokens, 0), ids, tokens+p.skipped(text), tokens == 0)
			for i := 0; i < len(ids) && m.frequencies != nil; i++ {
				m.turn(p.turns.row(row+i, m.turnWidth()), p.skipped(text)+i)
			}
			continue
		}
		cachedRow := p.Batch.starts[text]
		copyRows(len(ids), m.Width, p.x.from(row+tokens, 0), p.embedded.from(cachedRow, 0))
		copyRows(tokens, 3*m.Width, p.wide.from(row, 0), p.promptProjected.from(promptRow, 0))
		copyRows(len(ids), 3*m.Width, p.wide.from(row+tokens, 0), p.projected.from(cachedRow, 0))
	}
}

// embedText numbers positions as transformers does. Where it is given ids, and not embeddings
// behind soft tokens, RoBERTa's padding token has the position before the first, and is not counted.
func (m *Model) embedText(dst grid, ids []int32, position int, fromIDs bool) {
	for i, marked := range ids {
		id, at := marked&^tokenizer.SecondSegment, -1
		if !fromIDs || int(id) != m.firstPosition-1 {
			at = position
			position++
		}
		m.embedRow(dst.from(i, 0), m.WordEmbedding(id), at, id != marked)
	}
}

// embedRow treats a word and a soft token alike, as transformers treats inputs_embeds.
func (m *Model) embedRow(dst grid, vector []float32, position int, inSecondSegment bool) {
	row := dst.row(0, m.Width)
	copy(row, vector)
	if m.embedding.Positions != nil {
		kernels.Axpy(1, m.embedding.Positions[(m.firstPosition+position)*m.Width:][:m.Width], row)
	}
	if inSecondSegment && m.secondSegment != nil {
		kernels.Axpy(1, m.secondSegment, row)
	}
	if !m.Causal() {
		m.normalize(1, dst, dst, m.embedding.Norm)
	}
}
