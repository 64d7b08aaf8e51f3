package transformer

import (
	"errors"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/nn/tokenizer"
)

// An Example is a text or a pair, and the word of its label.
type Example struct{ Text, Word string }

// Compose returns a plain template that shows the examples first, each of at most limit tokens. With chat it is a
// conversation in the model's own form: a last line with the mask begins the assistant's answer, and the user says the rest.
func (c *Checkpoint) Compose(template string, columns []string, examples []Example, chat bool, limit int) (string, error) {
	placeholders, err := tokenizer.Placeholders(template, columns)
	if err != nil {
		return "", err
	}
	turns := []string{template}
	if chat {
		mask := strings.Index(template, tokenizer.MaskPlaceholder)
		if !c.network.Causal() || mask < 0 {
			return "", errors.New("a chat needs a causal model, and a template that ends in [MASK]")
		}
		answer := strings.LastIndexByte(template[:mask], '\n') + 1
		if slices.ContainsFunc(placeholders, func(name string) bool { return strings.Contains(template[answer:], name) }) {
			answer = mask
		}
		turns = []string{strings.TrimSpace(template[:answer]), template[answer:]}
	}
	var shown []string
	for _, example := range examples {
		texts := append(strings.SplitN(example.Text, tokenizer.PairSeparator, len(placeholders)), "")[:len(placeholders)]
		texts = append(texts, example.Word)
		for i, text := range texts {
			texts[i] = c.tokenizer.Quote(text, placeholders, limit)
		}
		for _, turn := range turns {
			shown = append(shown, tokenizer.Substitute(turn, append(slices.Clone(placeholders), tokenizer.MaskPlaceholder), texts))
		}
	}
	if shown = append(shown, turns[0]); !chat {
		return strings.Join(shown, "\n\n"), nil
	}
	conversation, err := c.tokenizer.Conversation(shown)
	return conversation + turns[1], err
}
