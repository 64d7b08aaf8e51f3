package transformer

import (
	"context"
	"fmt"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// Logits fills the mask of every text under every prompt. prompts holds whole prompts, and logits
// is prompts × texts × words. A result has the same bits whatever it is computed with.
func (w *Words) Logits(ctx context.Context, texts []Masked, prompts, logits []float32) error {
	const maskRows = 256 // enough to pay for reading the weights
	size, words := w.model.MaskPromptSize(), len(w.decoder.bias)
	if len(prompts)%size != 0 || len(logits) != len(prompts)/size*len(texts)*words {
		return fmt.Errorf("got %d prompt values and room for %d logits, but a prompt has %d and gives %d", len(prompts), len(logits), size, len(texts)*words)
	}
	p := maskPasses.Get()
	defer func() {
		p.Words, p.texts, p.prompts = nil, nil, nil
		maskPasses.Put(p)
	}()
	for p.prompts = range slices.Chunk(prompts, maskRows*size) {
		p.Words, p.count = w, len(p.prompts)/size
		p.projectOffsets()
		first := 0
		for p.texts = range slices.Chunk(texts, maskRows/p.count) {
			if err := ctx.Err(); err != nil {
				return err
			}
			p.forward()
			for row := range len(p.texts) * p.count {
				copy(logits[(row%p.count*len(texts)+first+row/p.count)*words:][:words], p.wide.from(row, 0).data)
			}
			first += len(p.texts)
		}
		logits = logits[p.count*len(texts)*words:]
	}
	return nil
}

// A maskPass has a row for each text under each prompt: row r is text r/count under prompt r%count.
type maskPass struct {
	*Words
	texts   []Masked
	prompts []float32
	count   int // of prompts
	layer   int // among the prompted ones

	queryOffsets      [promptedLayers]grid // count × width
	x, attended, wide grid
}

var maskPasses kernels.FreeList[maskPass]

func (p *maskPass) projectOffsets() {
	m := p.model
	for l := range m.prompted {
		p.queryOffsets[l].resize(p.count, m.Width)
		m.prompted[l].queryOffset.apply(p.count, p.queryOffsets[l], grid{p.prompts[l*m.Width:], m.MaskPromptSize()}, kernels.NoActivation)
	}
}

// forward leaves the logits in p.wide.
func (p *maskPass) forward() {
	m, rows := p.model, len(p.texts)*p.count
	p.x.resize(rows, m.Width)
	p.attended.resize(rows, m.Width)
	for row := range rows {
		copy(p.x.from(row, 0).data, p.texts[row/p.count].rows[0])
	}
	for p.layer = range m.prompted {
		for row := 0; row < rows && p.layer == len(m.prompted)-1; row++ {
			end := (row%p.count + 1) * m.MaskPromptSize()
			kernels.Axpy(1, p.prompts[end-m.Width:end], p.x.from(row, 0).data)
		}
		p.wide.resize(rows, 3*m.Width)
		m.prompted[p.layer].project.apply(rows, p.wide, p.x, kernels.NoActivation)
		kernels.Parallel(len(p.texts)*m.Heads, (*maskAttention)(p))
		m.prompted[p.layer].forward(&m.Config, rows, p.x, p.attended, &p.wide)
	}
	activation := m.Activation
	if m.Family == RoBERTa {
		activation = kernels.ActGELU
	}
	m.words.transform.apply(rows, p.attended, p.x, activation)
	for row := range rows {
		values := p.attended.from(row, 0).data[:m.Width]
		kernels.LayerNorm(values, values, m.words.norm.Weight, m.words.norm.Bias, m.Epsilon)
	}
	p.wide.resize(rows, len(p.decoder.bias))
	p.decoder.apply(rows, p.wide, p.attended, kernels.NoActivation)
}

// maskAttention is the task of one head of one text, under all the prompts: from p.wide to p.attended.
// The mask's own key and value differ between prompts, so its score is a last column of its own.
type maskAttention maskPass

func (a *maskAttention) Run(i int) {
	c, text := &a.model.Config, &a.texts[i/a.model.Heads]
	width, n := c.headWidth(), text.others
	first, column := i/c.Heads*a.count, i%c.Heads*width
	own := func(prompt, part int) []float32 { return a.wide.from(first+prompt, part*c.Width+column).data[:width] }
	const query, key, value = 0, 1, 2

	scores := scoreBuffers.Get()
	defer scoreBuffers.Put(scores)
	scores.resize(a.count, n+1)
	for prompt := range a.count {
		kernels.Axpy(1, a.queryOffsets[a.layer].from(prompt, column).data[:width], own(prompt, query))
		scores.from(prompt, n).data[0] = kernels.Dot(own(prompt, query), own(prompt, key))
	}
	q, dst := a.wide.from(first, column), a.attended.from(first, column)
	k, v := text.context[a.layer].from(0, column), text.context[a.layer].from(0, c.Width+column)
	kernels.SgemmSerial(false, true, a.count, n, width, 1, q.data, q.stride, k.data, k.stride, 0, scores.data, scores.stride)
	kernels.Softmax(a.count, n+1, scores.data, scores.stride, c.AttentionScale())
	kernels.SgemmSerial(false, false, a.count, width, n, 1, scores.data, scores.stride, v.data, v.stride, 0, dst.data, dst.stride)
	for prompt := range a.count {
		kernels.Axpy(scores.from(prompt, n).data[0], own(prompt, value), dst.from(prompt, 0).data)
	}
}
