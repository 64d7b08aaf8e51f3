package transformer

import (
	"errors"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
)

// A wordHead turns a row of the last layer into a logit for any word.
type wordHead struct {
	transform linear // with norm, only an encoder has it
	norm      Affine
	decoder   Affine // vocabulary × width; a decoder has no bias
}

// ErrNoWordHead is returned for a model that cannot fill a mask.
var ErrNoWordHead = errors.New("a template needs a causal or masked language model, such as FacebookAI/roberta-base or openai-community/gpt2, and this one has no head that predicts words")

func hasWordHead(r *reader) bool {
	_, shape := r.find(headNames[r.config.Family].transform + ".weight")
	return shape != nil || r.config.Causal()
}

// PredictsWords reports whether the model can fill a template.
func (m *Model) PredictsWords() bool { return m.words != nil }

func (m *Model) readWordHead(r *reader) error {
	if !hasWordHead(r) {
		return nil
	}
	var transform Affine
	h := &wordHead{}
	slots := h.decoder.slotsIf(false, "lm_head", m.Vocabulary, m.Width)
	if names := headNames[m.Family]; !m.Causal() {
		slots = slices.Concat(h.decoder.slots(names.decoder, m.Vocabulary, m.Width), transform.slots(names.transform, m.Width, m.Width), h.norm.slots(names.norm, m.Width))
		if _, shape := r.find(slots[1].Name); shape == nil {
			slots[1].Name = names.decoderBias
		}
	}
	// As in transformers, a decoder that is stored counts even where config.json ties it to the embeddings.
	if _, shape := r.find(slots[0].Name); shape == nil && !m.untiedDecoder {
		h.decoder.Weight, slots = m.embedding.Words, slots[1:]
	}
	// A head with a part missing leaves the model its other uses.
	for _, slot := range slots {
		if _, shape := r.find(slot.Name); !slices.Equal(shape, slot.Shape) {
			return nil
		}
	}
	if err := r.read(slots); err != nil {
		return err
	}
	if !m.Causal() {
		h.transform = packLinear(transform)
	}
	m.words = h
	return nil
}

// Words is the part of a language model's decoder that gives the logits of a few words.
type Words struct {
	model *Model
	// GPT-2's logits are near −100, where a sum in float32 would lose their fourth decimal.
	decoder *kernels.Packed[float64]
	bias    []float64
}

// Words takes the tokens of each word. A word's logit is the mean of theirs.
func (m *Model) Words(words [][]int32) (*Words, error) {
	if m.words == nil {
		return nil, ErrNoWordHead
	}
	decoder, rows, bias := m.words.decoder, make([]float64, len(words)*m.Width), make([]float64, len(words))
	for w, ids := range words {
		for _, id := range ids {
			for j, v := range decoder.Weight[int(id)*m.Width:][:m.Width] {
				rows[w*m.Width+j] += float64(v) / float64(len(ids))
			}
			if decoder.Bias != nil {
				bias[w] += float64(decoder.Bias[id]) / float64(len(ids))
			}
		}
	}
	return &Words{m, kernels.Pack(true, m.Width, len(words), rows, m.Width), bias}, nil
}

// decode leaves the words' logits in p.logits, given the network's output in p.x.
func (w *Words) decode(p *maskPass, rows int) {
	m, input := w.model, p.x
	if !m.Causal() {
		activation := m.activation
		if m.Family == RoBERTa {
			activation = gelu
		}
		activation.applyTo(m.words.transform, rows, p.attended, p.x)
		m.normalize(rows, p.attended, p.attended, m.words.norm)
		input = p.attended
	}
	p.exact, p.logits = kernels.Grow(p.exact, rows*m.Width), kernels.Grow(p.logits, rows*len(w.bias))
	for i := range rows {
		for j, v := range input.row(i, m.Width) {
			p.exact[i*m.Width+j] = float64(v)
		}
	}
	w.decoder.Mul(rows, p.exact, m.Width, p.logits, len(w.bias), kernels.Fused[float64]{Bias: w.bias})
}
