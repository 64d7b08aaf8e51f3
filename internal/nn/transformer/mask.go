package transformer

import (
	"context"
	"fmt"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A prompt at the mask is a few vectors of the model's width. In each of the last promptedLayers
// layers one is added to the mask's row where that enters the query projection, which changes what
// the mask attends to. The last vector is added to the mask's row as it enters the last layer.
//
// None of this reaches the keys and values of the other tokens, which are therefore computed once:
// trying a prompt on a text takes one row through two layers. In a causal model the last token stands for the mask.
const promptedLayers = 2

func (m *Model) firstPrompted() int { return m.Layers - len(m.queryOffsets) }

// MaskPromptSize is the number of values in a prompt at the mask.
func (m *Model) MaskPromptSize() int { return (len(m.queryOffsets) + 1) * m.Width }

// MiddleLayer is the layer whose input at the mask is among a text's features.
func (m *Model) MiddleLayer() int { return 2 * m.Layers / 3 }

// Masked is what no prompt at the mask changes about a text.
type Masked struct {
	at   int       // the mask's place among the text's own rows
	turn []float32 // the rotation of its position, if the model has any
	// rows has the mask's row as it enters each prompted layer, when there is no prompt.
	rows [promptedLayers][]float32
	// For each prompted layer, shared has the tokens of a prefix, and own the other tokens but the mask.
	shared, own [promptedLayers]memory
	// middle is the mask's row as it enters MiddleLayer, and mean the mean of the rows that enter the last layer.
	middle, mean []float32
}

// MaskedBytes is about the memory that Encode takes for a number of tokens.
func (m *Model) MaskedBytes(tokens int) float64 {
	return float64(tokens) * float64(len(m.queryOffsets)*2*m.keyWidth()*4)
}

// Encode runs texts as far as a prompt plays no part. Each has the token mask once, unless the model is causal.
// Such a model may have a prefix. The result reuses the memory of spare, which may be nil.
func (m *Model) Encode(ctx context.Context, texts [][]int32, mask int32, prefix *Prefix, spare []Masked) ([]Masked, error) {
	if m.words == nil {
		return nil, ErrNoWordHead
	}
	batch, err := m.NewBatch(texts, 0)
	if err != nil {
		return nil, err
	}
	batch.skip(prefix)
	masked := slices.Grow(spare[:0], len(texts))[:len(texts)]
	for i, ids := range batch.texts {
		if masked[i].at = slices.Index(ids, mask); m.Causal() {
			masked[i].at = len(ids) - 1
		} else if masked[i].at < 0 {
			return nil, fmt.Errorf("text %d is not a filled template", i+1)
		}
	}
	return masked, runJob(job{Batch: batch, ctx: ctx, masked: masked}, 1)
}

// keep stores what the job wants of the current layer, whose input is in p.x and projections in p.wide.
func (p *pass) keep() {
	m := p.model
	if p.opening != nil {
		kept := &p.opening.layers[p.layer]
		kept.resize(p.starts[1], 2*m.keyWidth())
		copyRows(p.starts[1], 2*m.keyWidth(), *kept, p.wide.from(0, m.queryWidth()))
	}
	for s := 0; s < len(p.starts)-1 && p.masked != nil; s++ {
		text, start, rows := &p.masked[p.begin+s], p.starts[s], p.starts[s+1]-p.starts[s]
		maskRow := p.x.row(start+text.at, m.Width)
		if p.layer == m.MiddleLayer() {
			text.middle = append(text.middle[:0], maskRow...)
		}
		if p.layer == m.Layers-1 {
			// The tokens before the text say nothing about it, and a causal model's first row is huge.
			first := 0
			if m.Causal() {
				first = min(max(p.prefix.length(), 1)-p.skipped(p.begin+s), rows-1)
			}
			text.mean = kernels.Grow(text.mean, m.Width)
			poolMean(text.mean, p.x.from(start+first, 0), rows-first)
		}
		l := p.layer - m.firstPrompted()
		if l < 0 {
			continue
		}
		if m.frequencies != nil {
			text.turn = append(text.turn[:0], p.turns.row(start+text.at, m.turnWidth())...)
		}
		text.rows[l], text.shared[l] = append(text.rows[l][:0], maskRow...), p.prefix.memory(p.layer, p.skipped(p.begin+s))
		own, projected, width := &text.own[l], p.wide.from(start, m.queryWidth()), 2*m.keyWidth()
		own.tokens = rows - 1
		own.resize(own.tokens, width)
		copyRows(text.at, width, own.grid, projected)
		copyRows(own.tokens-text.at, width, own.from(text.at, 0), projected.from(text.at+1, 0))
	}
}

// MaskPromptScales returns a unit for each vector of a prompt, from how much the rows that it is added to
// differ between texts: the median over the coordinates of their standard deviation.
func (m *Model) MaskPromptScales(texts []Masked) (scales []float32) {
	spread := func(rows grid) float32 {
		_, deviations := standardize(slices.Clone(rows.data), m.Width)
		slices.Sort(deviations)
		return deviations[m.Width/2]
	}
	var rows grid
	for l := range m.queryOffsets {
		rows = grid{stride: m.Width}
		for i := range texts {
			rows.data = append(rows.data, texts[i].rows[l]...)
		}
		spare := grid{make([]float32, len(rows.data)), m.Width}
		scales = append(scales, spread(m.layers[m.firstPrompted()+l].attention.input(&m.Config, len(texts), rows, spare)))
	}
	// The last vector reaches the words most directly, and at full scale would overfit before the others have moved.
	return append(scales, spread(rows)/2)
}
