package prompting

import (
	"github.com/bfml/bfml/internal/nn/bert"
	"github.com/bfml/bfml/models"
)

// SaveAdapter writes the prompt of a point, and the head, into dir as a PEFT prompt-tuning
// adapter. It replaces an adapter that is there. baseModel is the model's folder or Hub name.
func (t *Task) SaveAdapter(dir, baseModel string, x []float64) error {
	prompt, err := t.Prompt(x)
	if err != nil {
		return err
	}
	return t.network.SaveAdapter(dir, bert.Adapter{BaseModel: baseModel, Prompt: prompt, MaxTokens: t.maxTokens})
}

// Adapter is a saved prompt, ready for Model.Logits.
type Adapter struct {
	// Model is the base model under the adapter's head.
	Model  *models.TextClassifier
	Prompt []float32
	// MaxTokens is the length that texts were cut to in tuning, or zero if the adapter does not say.
	MaxTokens int
	// OtherWeights is true if the adapter records that it was tuned on other weights than the base model's.
	OtherWeights bool
}

// LoadAdapter reads a PEFT prompt-tuning adapter for sequence classification.
func LoadAdapter(dir string, base *models.TextClassifier) (*Adapter, error) {
	checkpoint := (*bert.Checkpoint)(base)
	network, stored, err := checkpoint.Network().LoadAdapter(dir)
	if err != nil {
		return nil, err
	}
	return &Adapter{
		Model: (*models.TextClassifier)(checkpoint.WithNetwork(network)), Prompt: stored.Prompt, MaxTokens: stored.MaxTokens,
		OtherWeights: stored.Fingerprint != "" && stored.Fingerprint != network.Fingerprint,
	}, nil
}
