package transformer

import (
	"context"
	"fmt"
	"slices"
)

// A prompt at the mask is a few vectors of the model's width. In each of the last promptedLayers
// layers one is added to the mask's row where that enters the query projection, which changes what
// the mask attends to. The last vector is added to the mask's row as it enters the last layer.
//
// None of this reaches the keys and values of the other tokens, which are therefore computed once:
// trying a prompt on a text takes one row through two layers.
const promptedLayers = 2

type promptedLayer struct {
	layer
	queryOffset linear // the query projection without its bias
}

// packPrompted shares what it can with layer i, which is packed already.
func (m *Model) packPrompted(i int, w *LayerWeights) promptedLayer {
	l := promptedLayer{queryOffset: linear{weight: packLinear(w.Query).weight}}
	if i < len(m.layers) {
		l.layer = m.layers[i]
	} else {
		l.layer = layer{packProjections(w), m.last.layerTail}
	}
	return l
}

// MaskPromptSize is the number of values in a prompt at the mask.
func (m *Model) MaskPromptSize() int { return (len(m.prompted) + 1) * m.Width }

// Masked is what no prompt at the mask changes about a text.
type Masked struct {
	position int // of the mask
	others   int // the number of other tokens
	// rows has the mask's row as it enters each prompted layer, when there is no prompt.
	rows [promptedLayers][]float32
	// context has, for each prompted layer, the other tokens' keys and values side by side.
	context [promptedLayers]grid
}

// MaskedBytes is about the memory that Encode takes for a number of tokens.
func (m *Model) MaskedBytes(tokens int) float64 {
	return float64(tokens) * float64(len(m.prompted)*2*m.Width*4)
}

// Encode runs texts, each of which has the token mask once, as far as a prompt plays no part.
func (m *Model) Encode(ctx context.Context, texts [][]int32, mask int32) ([]Masked, error) {
	if m.words == nil {
		return nil, ErrNoWordHead
	}
	batch, err := m.NewBatch(texts, 0)
	if err != nil {
		return nil, err
	}
	masked := make([]Masked, len(texts))
	for i, ids := range texts {
		if masked[i] = (Masked{position: slices.Index(ids, mask), others: len(ids) - 1}); masked[i].position < 0 || len(ids) < 2 {
			return nil, fmt.Errorf("text %d is not a filled template", i+1)
		}
	}
	return masked, runJob(job{Batch: batch, ctx: ctx, masked: masked}, 1)
}

// keep stores what Encode wants of a layer, whose input is in p.x and projections in p.wide.
func (p *pass) keep(begin, layerIndex int) {
	m := p.model
	l := layerIndex - (m.Layers - len(m.prompted))
	if p.masked == nil || l < 0 {
		return
	}
	for s, start := range p.starts[:len(p.starts)-1] {
		text := &p.masked[begin+s]
		at, kept := text.position, &text.context[l]
		text.rows[l] = slices.Clone(p.x.from(start+at, 0).data[:m.Width])
		kept.resize(text.others, 2*m.Width)
		copyRows(at, 2*m.Width, *kept, p.wide.from(start, m.Width))
		if at < text.others {
			copyRows(text.others-at, 2*m.Width, kept.from(at, 0), p.wide.from(start+at+1, m.Width))
		}
	}
}

// MaskPromptScales returns a unit for each vector of a prompt, from how much the rows that it is added to
// differ between texts: the median over the coordinates of their standard deviation.
func (m *Model) MaskPromptScales(texts []Masked) []float32 {
	var scales []float32
	for l := range m.prompted {
		var rows []float32
		for i := range texts {
			rows = append(rows, texts[i].rows[l]...)
		}
		_, deviations := standardize(rows, m.Width)
		slices.Sort(deviations)
		scales = append(scales, deviations[m.Width/2])
	}
	// The last vector reaches the words most directly, and at full scale would overfit before the others have moved.
	return append(scales, scales[len(scales)-1]/2)
}
