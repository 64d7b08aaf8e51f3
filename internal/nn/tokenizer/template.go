package tokenizer

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The placeholders of a template.
const (
	TextPlaceholder = "{text}"
	MaskPlaceholder = "[MASK]"
)

// A Template surrounds a text with fixed words, among them one mask.
type Template struct {
	tokenizer *Tokenizer
	mask      int32
	// left and right are the plain words that touch the text, and so are split together with it.
	left, right string
	// head and tail are the ids beyond those, with [CLS] and [SEP].
	head, tail, leftIDs, rightIDs []int32
}

// CheckTemplate reports what is wrong with a template for any model.
func CheckTemplate(template string) error {
	if n := strings.Count(template, TextPlaceholder); n != 1 {
		return fmt.Errorf("the template needs %s exactly once, and has it %d times", TextPlaceholder, n)
	}
	return nil
}

// Template parses a template, in which [MASK] stands for the model's mask.
func (t *Tokenizer) Template(template string) (*Template, error) {
	if err := CheckTemplate(template); err != nil {
		return nil, err
	}
	mask, ok := t.vocabulary[t.options.Mask]
	if !ok {
		return nil, errors.New("the tokenizer has no mask token")
	}
	p := &Template{tokenizer: t, mask: int32(mask), head: []int32{t.start}}
	side := &p.head
	add := func(id int32) bool {
		*side = append(*side, id)
		return true
	}
	splitAround(strings.ReplaceAll(template, MaskPlaceholder, t.options.Mask), t.all.literal, add, func(plain string) bool {
		if left, right, found := strings.Cut(plain, TextPlaceholder); found {
			p.left, p.right, side = left, right, &p.tail
		} else {
			*side = slices.AppendSeq(*side, t.Pieces(plain))
		}
		return true
	})
	p.tail = append(p.tail, t.end)
	p.leftIDs, p.rightIDs = t.plainIDs(strings.TrimRight(p.left, " ")), t.plainIDs(p.right)
	masks := 0
	for _, id := range slices.Concat(p.head, p.tail) {
		if id == p.mask {
			masks++
		}
	}
	if masks != 1 {
		return nil, fmt.Errorf("the template needs %s exactly once, and has it %d times", MaskPlaceholder, masks)
	}
	return p, nil
}

func (t *Tokenizer) plainIDs(text string) []int32 { return slices.Collect(t.pieces(text, &t.ordinary)) }

// Len is the number of ids that the template takes, with [CLS] and [SEP].
func (p *Template) Len() int { return len(p.head) + len(p.leftIDs) + len(p.rightIDs) + len(p.tail) }

// Mask is the id of the mask, which Fill's ids hold once.
func (p *Template) Mask() int32 { return p.mask }

// Fill returns the ids of the template around text: at most limit, which must exceed Len.
// Only the text is ever cut, and a special token in it is read as plain characters.
func (p *Template) Fill(text string, limit int) (ids []int32, truncated bool) {
	t := p.tokenizer
	ids, truncated = t.cut(t.pieces(p.left+text+p.right, &t.ordinary), limit-len(p.head)-len(p.tail))
	if truncated {
		spaces := p.left[len(strings.TrimRight(p.left, " ")):]
		ids, _ = t.cut(t.pieces(spaces+text, &t.ordinary), limit-p.Len())
		ids = slices.Concat(p.leftIDs, ids, p.rightIDs)
	}
	return slices.Concat(p.head, ids, p.tail), truncated
}

// WordID returns the one token that a word is in running text.
func (t *Tokenizer) WordID(word string) (int32, error) {
	ids := t.plainIDs(" " + word)
	switch {
	case len(ids) != 1:
		return 0, fmt.Errorf("the word %q is %d tokens for this model, and a mask stands for one: choose a commoner word", word, len(ids))
	case int(ids[0]) == t.vocabulary[t.options.Unknown]:
		return 0, fmt.Errorf("the word %q is not in the model's vocabulary", word)
	}
	return ids[0], nil
}
