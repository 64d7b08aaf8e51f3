package transformer

import "context"

// A Prefix is the keys and values, in every layer of a causal model, of the tokens that many texts begin with.
// A text's results have the same bits with and without one. Nil is the empty prefix.
type Prefix struct {
	ids    []int32
	layers []grid
}

// NewPrefix runs ids through a causal model. For any other, every token depends on the whole text, so it returns nil.
func (m *Model) NewPrefix(ctx context.Context, ids []int32) (*Prefix, error) {
	if !m.Causal() || len(ids) == 0 {
		return nil, nil
	}
	batch, err := m.NewBatch([][]int32{ids}, 0)
	if err != nil {
		return nil, err
	}
	p := &Prefix{ids, make([]grid, m.Layers)}
	return p, runJob(job{Batch: batch, ctx: ctx, opening: p}, 1)
}

func (p *Prefix) length() int {
	if p == nil {
		return 0
	}
	return len(p.ids)
}

// memory is that of the first tokens in a layer.
func (p *Prefix) memory(layer, tokens int) memory {
	if tokens == 0 {
		return memory{}
	}
	return memory{p.layers[layer], tokens}
}

// skip takes from each text what it shares with the prefix. That can be less than all, where a token spans the text's beginning.
func (b *Batch) skip(p *Prefix) {
	if p == nil {
		return
	}
	whole := b.texts
	b.prefix, b.shared, b.texts = p, make([]int, len(whole)), make([][]int32, len(whole))
	for i, ids := range whole {
		n := 0
		for n < min(len(p.ids), len(ids)-1) && ids[n] == p.ids[n] {
			n++
		}
		b.shared[i], b.texts[i], b.starts[i+1] = n, ids[n:], b.starts[i]+len(ids)-n
	}
}

// skipped is the number of the prefix's tokens that come before a text.
func (b *Batch) skipped(text int) int {
	if b.prefix == nil {
		return 0
	}
	return b.shared[text]
}
