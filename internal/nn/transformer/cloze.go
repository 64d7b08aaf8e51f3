package transformer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/nn/tokenizer"
	"github.com/bfml/bfml/internal/store/atomicfile"
)

// Cloze classifies with a masked language model: it puts a text in a template, and gives the logit of each label's word at the mask.
type Cloze struct {
	*tokenizer.Template
	*Words
}

// NewCloze takes a word for each label.
func (c *Checkpoint) NewCloze(template string, words []string) (*Cloze, error) {
	if c.network.words == nil {
		return nil, ErrNoWordHead
	}
	parsed, err := c.tokenizer.Template(template)
	if err != nil {
		return nil, err
	}
	if parsed.Len() >= c.network.Positions {
		return nil, fmt.Errorf("a template of %d tokens leaves no room for a text: the model takes %d tokens", parsed.Len(), c.network.Positions)
	}
	if len(words) < 2 {
		return nil, fmt.Errorf("a template needs 2 or more words to choose from, not %d", len(words))
	}
	ids := make([]int32, len(words))
	for i, word := range words {
		if ids[i], err = c.tokenizer.WordID(word); err != nil {
			return nil, err
		}
		if twin := slices.Index(ids, ids[i]); twin < i {
			return nil, fmt.Errorf("the words %q and %q are the same to this model, so it could not tell their labels apart", words[twin], word)
		}
	}
	decoder, err := c.network.Words(ids)
	return &Cloze{parsed, decoder}, err
}

// CheckRoom reports an error unless a limit on tokens leaves some for a text.
func (c *Cloze) CheckRoom(limit int) error {
	if limit <= c.Len() {
		return fmt.Errorf("the template takes %d tokens with [CLS] and [SEP], so a limit of %d leaves none for the text", c.Len(), limit)
	}
	return nil
}

// Encode is [Model.Encode] for filled templates.
func (c *Cloze) Encode(ctx context.Context, texts [][]int32) ([]Masked, error) {
	return c.model.Encode(ctx, texts, c.Mask())
}

// Calibration turns the words' logits into the labels': (logit − mean) / temperature.
type Calibration struct {
	Means       []float32 `json:"means"`
	Temperature float32   `json:"temperature"`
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

// ClozeFile holds a [SavedCloze].
const ClozeFile = "cloze.json"

const clozeFormat = 1

// SavedCloze is all that is needed to apply a tuned template.
type SavedCloze struct {
	Format      int      `json:"format"`
	BaseModel   string   `json:"base_model"`
	Fingerprint string   `json:"model_fingerprint"`
	Template    string   `json:"template"`
	MaxTokens   int      `json:"max_tokens"`
	Labels      []string `json:"labels"`
	Words       []string `json:"words"`
	Calibration
	// Prompt has a query offset for each prompted layer, and then the offset to the last layer's input.
	Prompt [][]float32 `json:"prompt"`
}

// Save writes ClozeFile into dir.
func (s SavedCloze) Save(dir string) error {
	s.Format = clozeFormat
	content, err := json.Marshal(s)
	if err := errors.Join(err, os.MkdirAll(dir, 0o755)); err != nil {
		return err
	}
	return atomicfile.WriteBytes(filepath.Join(dir, ClozeFile), append(content, '\n'))
}

// ReadCloze reads the ClozeFile in dir. The error is [fs.ErrNotExist] if there is none.
func ReadCloze(dir string) (s SavedCloze, err error) {
	path := filepath.Join(dir, ClozeFile)
	switch err := modelfile.ReadJSON(os.DirFS(dir), ClozeFile, &s); {
	case s.Format > clozeFormat:
		return s, fmt.Errorf("%s has format %d, and this bfml reads format %d: upgrade bfml", path, s.Format, clozeFormat)
	case err != nil:
		return s, fmt.Errorf("%s: %w", dir, err)
	case s.Format < 1 || len(s.Words) != len(s.Labels) || len(s.Means) != len(s.Labels) || !(s.Temperature > 0) || s.MaxTokens < 0:
		return s, fmt.Errorf("%s is damaged: it needs a format, a positive temperature, and a word and a mean for each label", path)
	}
	return s, nil
}
