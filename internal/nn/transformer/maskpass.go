package transformer

import (
	"context"
	"fmt"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// maskRows is enough to pay for reading the weights.
const maskRows = 256

// Logits fills the mask of every text under every prompt. prompts holds whole prompts, and logits
// is prompts × texts × words. A result has the same bits whatever it is computed with.
func (w *Words) Logits(ctx context.Context, texts []Masked, prompts, logits []float32) error {
	size, words := w.model.MaskPromptSize(), len(w.bias)
	if len(prompts)%size != 0 || len(logits) != len(prompts)/size*len(texts)*words {
		return fmt.Errorf("got %d prompt values and room for %d logits, but a prompt has %d and gives %d", len(prompts), len(logits), size, len(texts)*words)
	}
	p := w.model.newMaskPass()
	defer p.release()
	for p.prompts = range slices.Chunk(prompts, maskRows*size) {
		p.count = len(p.prompts) / size
		p.projectOffsets()
		first := 0
		for p.texts = range slices.Chunk(texts, maskRows/p.count) {
			if err := ctx.Err(); err != nil {
				return err
			}
			p.forward()
			rows := len(p.texts) * p.count
			w.decode(p, rows)
			for row := range rows {
				out := logits[(row%p.count*len(texts)+first+row/p.count)*words:]
				for j, logit := range p.logits[row*words:][:words] {
					out[j] = float32(logit)
				}
			}
			first += len(p.texts)
		}
		logits = logits[p.count*len(texts)*words:]
	}
	return nil
}

// MaskFeatures returns three rows of the model's width for each text, none of which a prompt changes: the network's
// output at the mask, the mask's row as it enters MiddleLayer, and the mean of the rows that enter the last layer.
func (m *Model) MaskFeatures(texts []Masked) (features []float32) {
	p := m.newMaskPass()
	defer p.release()
	p.prompts, p.count = make([]float32, m.MaskPromptSize()), 1
	p.projectOffsets()
	for p.texts = range slices.Chunk(texts, maskRows) {
		p.forward()
		for i := range p.texts {
			features = append(append(append(features, p.x.row(i, m.Width)...), p.texts[i].middle...), p.texts[i].mean...)
		}
	}
	return features
}

// A maskPass has a row for each text under each prompt: row r is text r/count under prompt r%count.
type maskPass struct {
	model   *Model
	texts   []Masked
	prompts []float32
	count   int // of prompts
	layer   int // among the prompted ones

	rowBuffers
	queryOffsets  [promptedLayers]grid // count × the queries' width
	exact, logits []float64            // rows × width, and rows × words
}

var maskPasses kernels.FreeList[maskPass]

func (m *Model) newMaskPass() *maskPass {
	p := maskPasses.Get()
	p.model = m
	return p
}

func (p *maskPass) release() {
	p.model, p.texts, p.prompts = nil, nil, nil
	maskPasses.Put(p)
}

func (p *maskPass) projectOffsets() {
	m := p.model
	for l, queries := range m.queryOffsets {
		p.queryOffsets[l].resize(p.count, m.queryWidth())
		queries.apply(p.count, p.queryOffsets[l], grid{p.prompts[l*m.Width:], m.MaskPromptSize()}, kernels.NoActivation)
	}
}

// forward leaves the network's output in p.x.
func (p *maskPass) forward() {
	m, rows := p.model, len(p.texts)*p.count
	p.resize(&m.Config, rows)
	for row := range rows {
		copy(p.x.row(row, m.Width), p.texts[row/p.count].rows[0])
	}
	for p.layer = range m.queryOffsets {
		layer := &m.layers[m.firstPrompted()+p.layer]
		for row := 0; row < rows && p.layer == len(m.queryOffsets)-1; row++ {
			end := (row%p.count + 1) * m.MaskPromptSize()
			kernels.Axpy(1, p.prompts[end-m.Width:end], p.x.row(row, m.Width))
		}
		layer.begin(&m.Config, rows, &p.rowBuffers)
		for row := range rows {
			projected := p.wide.row(row, m.queryWidth()+m.keyWidth())
			kernels.Axpy(1, p.queryOffsets[p.layer].row(row%p.count, m.queryWidth()), projected)
			if m.frequencies != nil {
				rotate(projected, p.texts[row/p.count].turn, &p.spare)
			}
		}
		kernels.Parallel(len(p.texts)*m.Heads, (*maskAttention)(p))
		layer.finish(&m.Config, rows, p.x, &p.rowBuffers)
	}
	m.finalNorm(rows, p.x)
}

// maskAttention is the task of one head of one text, under all the prompts: from p.wide to p.attended.
// The mask's own key and value differ between prompts, so its score is a last column of its own.
type maskAttention maskPass

func (a *maskAttention) Run(i int) {
	c := &a.model.Config
	text, first, head, width := &a.texts[i/c.Heads], i/c.Heads*a.count, i%c.Heads, c.headWidth()
	others := []headMemory{c.head(text.shared[a.layer], head), c.head(text.own[a.layer], head)}
	n, mask := others[0].tokens+others[1].tokens, c.head(memory{grid: a.wide.from(first, c.queryWidth())}, head)
	q, dst := a.wide.from(first, head*width), a.attended.from(first, head*width)

	scores := scratchGrids.Get()
	defer scratchGrids.Put(scores)
	scores.resize(a.count, n+1)
	score(a.count, width, *scores, q, others)
	for prompt := range a.count {
		scores.row(prompt, n+1)[n] = kernels.Dot(q.row(prompt, width), mask.keys.row(prompt, width))
	}
	kernels.Softmax(a.count, n+1, scores.data, scores.stride, c.AttentionScale())
	mix(a.count, width, dst, *scores, others)
	for prompt := range a.count {
		kernels.Axpy(scores.row(prompt, n+1)[n], mask.values.row(prompt, width), dst.row(prompt, width))
	}
}
