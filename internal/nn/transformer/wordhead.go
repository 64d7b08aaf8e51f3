package transformer

import (
	"errors"
	"slices"
)

// A wordHead turns a row of the last layer into a logit for any word.
type wordHead struct {
	transform linear
	norm      Affine
	decoder   Affine // vocabulary × width
}

// ErrNoWordHead is returned for a model that cannot fill a mask.
var ErrNoWordHead = errors.New("a template needs a masked language model, such as distilbert/distilbert-base-uncased or FacebookAI/roberta-base, and this one has no head that predicts words")

func hasWordHead(r *reader) bool {
	_, shape := r.find(headNames[r.family].transform + ".weight")
	return shape != nil
}

func (m *Model) readWordHead(r *reader) error {
	if !hasWordHead(r) {
		return nil
	}
	names := headNames[m.Family]
	var transform Affine
	h := &wordHead{}
	slots := slices.Concat(transform.slots(names.transform, m.Width, m.Width), h.norm.slots(names.norm, m.Width))
	decoder := h.decoder.slots(names.decoder, m.Vocabulary, m.Width)
	if _, shape := r.find(decoder[1].Name); shape == nil {
		decoder[1].Name = names.decoderBias
	}
	if !m.untiedDecoder {
		h.decoder.Weight, decoder = m.embedding.Words, decoder[1:]
	}
	slots = append(slots, decoder...)
	// A head with a part missing leaves the model its other uses.
	for _, slot := range slots {
		if _, shape := r.find(slot.Name); !slices.Equal(shape, slot.Shape) {
			return nil
		}
	}
	if err := r.read(slots); err != nil {
		return err
	}
	h.transform, m.words = packLinear(transform), h
	return nil
}

// Words is the part of a language model's decoder that gives the logits of a few words.
type Words struct {
	model   *Model
	decoder linear
}

// Words takes tokens of the model's vocabulary.
func (m *Model) Words(ids []int32) (*Words, error) {
	if m.words == nil {
		return nil, ErrNoWordHead
	}
	var rows Affine
	for _, id := range ids {
		rows.Weight = append(rows.Weight, m.words.decoder.Weight[int(id)*m.Width:][:m.Width]...)
		rows.Bias = append(rows.Bias, m.words.decoder.Bias[id])
	}
	return &Words{m, packLinear(rows)}, nil
}
