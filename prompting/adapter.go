package prompting

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/models"
)

// SaveAdapter writes the prompt of a point into dir: with the head as a PEFT prompt-tuning adapter, or
// with the template, words and calibration as cloze.json. A nil point stands for no prompt.
// It replaces an adapter of its kind that is there. baseModel is the model's folder or Hub name.
func (t *Task) SaveAdapter(dir, baseModel string, x []float64) (err error) {
	var prompt []float32
	if x != nil {
		if prompt, err = t.Prompt(x); err != nil {
			return err
		}
	}
	return t.classifier.save(dir, baseModel, prompt)
}

// Adapter is a model with a prompt, a template, both or neither. Its methods classify in each case.
type Adapter struct {
	// Model is the base model under the adapter's head.
	Model *models.TextClassifier
	// Prompt is ready for Model.Logits. It is empty with a template.
	Prompt []float32
	// MaxTokens is the length that texts were cut to in tuning, or zero if the adapter does not say.
	MaxTokens int
	// OtherWeights is true if the adapter records that it was tuned on other weights than the base
	// model's, and SameWeights if on those. An adapter from PEFT records neither.
	OtherWeights, SameWeights bool

	template *savedTemplate
}

type savedTemplate struct {
	transformer.SavedCloze
	cloze  *transformer.Cloze
	prompt []float32
}

// LoadAdapter reads what [Task.SaveAdapter] wrote, or any PEFT prompt-tuning adapter for sequence classification.
func LoadAdapter(dir string, base *models.TextClassifier) (*Adapter, error) {
	checkpoint := (*transformer.Checkpoint)(base)
	if saved, err := transformer.ReadCloze(dir); err == nil {
		return templateAdapter(base, saved)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	network, stored, err := checkpoint.Network().LoadAdapter(dir)
	if err != nil {
		return nil, err
	}
	return &Adapter{
		Model: (*models.TextClassifier)(checkpoint.WithNetwork(network)), Prompt: stored.Prompt, MaxTokens: stored.MaxTokens,
		OtherWeights: stored.Fingerprint != "" && stored.Fingerprint != network.Fingerprint, SameWeights: stored.Fingerprint == network.Fingerprint,
	}, nil
}

// NewTemplateAdapter classifies with an untuned, uncalibrated template. The words are as in [Options].
// Labels are those that are known to occur, and may be empty: a word that has none is its own label.
func NewTemplateAdapter(model *models.TextClassifier, template string, words, labels []string) (*Adapter, error) {
	labels, words, err := pairWords(words, labels)
	if err != nil {
		return nil, err
	}
	none := make([]float32, (*transformer.Checkpoint)(model).Network().MaskPromptSize())
	return templateAdapter(model, transformer.SavedCloze{Template: template, Labels: labels, Words: words, Prompt: [][]float32{none}})
}

func templateAdapter(model *models.TextClassifier, saved transformer.SavedCloze) (*Adapter, error) {
	checkpoint := (*transformer.Checkpoint)(model)
	cloze, err := checkpoint.NewCloze(saved.Template, saved.Words)
	if err != nil {
		return nil, err
	}
	network, prompt := checkpoint.Network(), slices.Concat(saved.Prompt...)
	if len(prompt) != network.MaskPromptSize() {
		return nil, fmt.Errorf("the prompt has %d values, but one for this model has %d; it was made for %q", len(prompt), network.MaskPromptSize(), saved.BaseModel)
	}
	return &Adapter{
		Model: model, MaxTokens: saved.MaxTokens, template: &savedTemplate{saved, cloze, prompt},
		OtherWeights: saved.Fingerprint != "" && saved.Fingerprint != network.Fingerprint, SameWeights: saved.Fingerprint == network.Fingerprint,
	}, nil
}

// Labels names the classes.
func (a *Adapter) Labels() []string {
	if a.template != nil {
		return slices.Clone(a.template.Labels)
	}
	return a.Model.Labels()
}

// Tokenize returns at most limit ids, and whether text was cut. It fails if a template alone takes that many.
func (a *Adapter) Tokenize(text string, limit int) (ids []int32, truncated bool, err error) {
	if a.template == nil {
		ids, truncated = a.Model.Tokenize(text, limit)
	} else if err = a.template.cloze.CheckRoom(limit); err == nil {
		ids, truncated = a.template.cloze.Fill(text, limit)
	}
	return ids, truncated, err
}

// Logits returns a row with a logit per label for each tokenized text.
func (a *Adapter) Logits(ctx context.Context, texts [][]int32) ([]float32, error) {
	t := a.template
	if t == nil {
		return a.Model.Logits(ctx, a.Prompt, texts)
	}
	var all []float32
	for part := range slices.Chunk(texts, textsPerReport) {
		masked, err := t.cloze.Encode(ctx, part)
		if err != nil {
			return nil, err
		}
		logits := make([]float32, len(part)*len(t.Labels))
		if err := t.cloze.Logits(ctx, masked, t.prompt, logits); err != nil {
			return nil, err
		}
		all = append(all, logits...)
	}
	t.Apply(all)
	return all, nil
}
