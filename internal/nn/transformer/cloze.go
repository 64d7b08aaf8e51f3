package transformer

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/bfml/bfml/internal/nn/tokenizer"
)

// Cloze classifies with a language model: it puts a text in a template, and gives the logit of each label's word at the mask.
type Cloze struct {
	*tokenizer.Template
	*Words
	prefix func() (*Prefix, error)
}

// NewCloze takes a word for each label. For pairs, columns names their two texts.
func (c *Checkpoint) NewCloze(template string, columns, words []string) (*Cloze, error) {
	if c.network.words == nil {
		return nil, ErrNoWordHead
	}
	parsed, err := c.tokenizer.Template(template, columns, c.network.Causal())
	if err != nil {
		return nil, err
	}
	if parsed.Len() >= c.network.Positions {
		return nil, fmt.Errorf("a template of %d tokens, with any examples, leaves no room for a text: the model takes %d tokens", parsed.Len(), c.network.Positions)
	}
	if len(words) < 2 {
		return nil, fmt.Errorf("a template needs 2 or more words to choose from, not %d", len(words))
	}
	ids := make([][]int32, len(words))
	for i, word := range words {
		if ids[i], err = parsed.WordIDs(word); err != nil {
			return nil, err
		}
		slices.Sort(ids[i])
		if twin := slices.IndexFunc(ids, func(other []int32) bool { return slices.Equal(other, ids[i]) }); twin < i {
			return nil, fmt.Errorf("the words %q and %q are the same to this model, so it could not tell their labels apart", words[twin], word)
		}
	}
	decoder, err := c.network.Words(ids)
	// The prefix outlives the call that first needs it, and so is not cancelled with it.
	prefix := sync.OnceValues(func() (*Prefix, error) { return c.network.NewPrefix(context.Background(), parsed.Opening()) })
	return &Cloze{parsed, decoder, prefix}, err
}

// CheckRoom reports an error unless a limit on tokens leaves some for a text.
func (c *Cloze) CheckRoom(limit int) error {
	if limit <= c.Len() {
		return fmt.Errorf("the template takes %d tokens, so a limit of %d leaves none for the text", c.Len(), limit)
	}
	return nil
}

// Encode is [Model.Encode] for filled templates.
func (c *Cloze) Encode(ctx context.Context, texts [][]int32, spare []Masked) ([]Masked, error) {
	prefix, err := c.prefix()
	if err != nil {
		return nil, err
	}
	return c.model.Encode(ctx, texts, c.Mask(), prefix, spare)
}

// Calibration turns the words' logits into the labels': (logit − mean) / temperature.
type Calibration struct {
	Means       []float32 `json:"means,omitempty"`
	Temperature float32   `json:"temperature,omitempty"`
}

// Calibrate returns the calibration that centres each word's logit over some texts.
func Calibrate(logits []float32, words int, temperature float32) Calibration {
	c := Calibration{make([]float32, words), temperature}
	for word := range words {
		sum := 0.0
		for i := word; i < len(logits); i += words {
			sum += float64(logits[i])
		}
		c.Means[word] = float32(sum / float64(len(logits)/words))
	}
	return c
}

// Apply calibrates logits in place. The zero Calibration leaves them alone.
func (c Calibration) Apply(logits []float32) {
	for i := 0; i < len(logits) && c.Means != nil; i++ {
		logits[i] = (logits[i] - c.Means[i%len(c.Means)]) / c.Temperature
	}
}
