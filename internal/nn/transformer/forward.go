package transformer

import "github.com/bfml/bfml/internal/nn/kernels"

// A pass holds the activations of one chunk. Sequences lie one after another, without padding.
type pass struct {
	*job
	starts   []int // sequence i of the chunk has the rows from starts[i] to starts[i+1]
	x        grid  // rows × width: the input of the current layer
	wide     grid  // rows × 3·width for attention, then rows × hidden
	attended grid  // rows × width
	first    grid  // sequences × width: position 0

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
	p.x.resize(rows, m.Width)
	p.attended.resize(rows, m.Width)
	p.wide.resize(rows, 3*m.Width)

	p.embed(begin, end)
	for i := range m.layers {
		layer := &m.layers[i]
		if i > 0 || !p.cached() {
			p.wide.resize(rows, 3*m.Width)
			layer.project.apply(rows, p.wide, p.x, kernels.NoActivation)
		}
		p.keep(begin, i)
		kernels.Parallel(sequences*m.Heads, (*selfAttention)(p))
		layer.forward(&m.Config, rows, p.x, p.attended, &p.wide)
	}
	if p.masked != nil {
		p.wide.resize(rows, 3*m.Width)
		m.prompted[len(m.prompted)-1].project.apply(rows, p.wide, p.x, kernels.NoActivation)
		p.keep(begin, len(m.layers))
		return
	}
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
		m.embedRow(p.promptRows.from(i, 0).data, p.prompts[(firstPrompt*tokens+i)*m.Width:], i%tokens)
	}
	if p.cached() && promptRows > 0 {
		m.layers[0].project.apply(promptRows, p.promptProjected, p.promptRows, kernels.NoActivation)
	}
	for s := begin; s < end; s++ {
		row, promptRow, text := p.starts[s-begin], (s/texts-firstPrompt)*tokens, s%texts
		ids := p.texts[text]
		copyRows(tokens, m.Width, p.x.from(row, 0), p.promptRows.from(promptRow, 0))
		if !p.cached() {
			m.embedText(p.x.from(row+tokens, 0), ids, tokens)
			continue
		}
		cachedRow := p.Batch.starts[text]
		copyRows(len(ids), m.Width, p.x.from(row+tokens, 0), p.embedded.from(cachedRow, 0))
		copyRows(tokens, 3*m.Width, p.wide.from(row, 0), p.promptProjected.from(promptRow, 0))
		copyRows(len(ids), 3*m.Width, p.wide.from(row+tokens, 0), p.projected.from(cachedRow, 0))
	}
}

func (m *Model) embedText(dst grid, ids []int32, firstPosition int) {
	for i, id := range ids {
		m.embedRow(dst.from(i, 0).data, m.WordEmbedding(id), firstPosition+i)
	}
}

// embedRow treats a word and a soft token alike, as transformers treats inputs_embeds.
func (m *Model) embedRow(dst, vector []float32, position int) {
	dst = dst[:m.Width]
	copy(dst, vector)
	kernels.Axpy(1, m.embedding.Positions[position*m.Width:][:m.Width], dst)
	kernels.LayerNorm(dst, dst, m.embedding.Norm.Weight, m.embedding.Norm.Bias, m.Epsilon)
}

func copyRows(rows, width int, dst, src grid) {
	for i := range rows {
		copy(dst.from(i, 0).data[:width], src.from(i, 0).data)
	}
}
