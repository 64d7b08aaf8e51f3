package prompting

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/kernels"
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

// Adapter is a model with a prompt, a template, a linear head, several or none. Its methods classify in each case.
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
	// Columns name the two texts, if the adapter was made for pairs.
	Columns []string

	// saved is nil for soft tokens. It comes with a cloze or an embedder.
	saved    *transformer.Saved
	cloze    *transformer.Cloze
	embedder *transformer.Embedder
}

// LoadAdapter reads what [Task.SaveAdapter] or [Candidate.Save] wrote, or any PEFT prompt-tuning adapter for sequence classification.
func LoadAdapter(dir string, base *models.TextClassifier) (*Adapter, error) {
	checkpoint := (*transformer.Checkpoint)(base)
	if saved, err := transformer.ReadSaved(dir); err == nil {
		return savedAdapter(base, saved)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	network, stored, err := checkpoint.Network().LoadAdapter(dir)
	if err != nil {
		return nil, err
	}
	return &Adapter{
		Model: (*models.TextClassifier)(checkpoint.WithNetwork(network)), Prompt: stored.Prompt, MaxTokens: stored.MaxTokens, Columns: stored.Columns,
		OtherWeights: stored.Fingerprint != "" && stored.Fingerprint != network.Fingerprint, SameWeights: stored.Fingerprint == network.Fingerprint,
	}, nil
}

// NewTemplateAdapter classifies with an untuned, uncalibrated template. The words are as in [Options].
// Labels are those that are known to occur, and may be empty: a word that has none is its own label.
func NewTemplateAdapter(model *models.TextClassifier, template string, words, labels []string) (*Adapter, error) {
	return Template{Text: template, Words: words, Labels: labels}.Adapter(model)
}

// Template is the arguments of [NewTemplateAdapter], with what pairs, examples and chats add as in [Options].
type Template struct {
	Text                   string
	Words, Labels, Columns []string
	Examples               []datasets.Text
	Chat                   bool
}

// Adapter classifies with the template, untuned and uncalibrated.
func (t Template) Adapter(model *models.TextClassifier) (*Adapter, error) {
	labels, words, err := pairWords(t.Words, t.Labels)
	if err != nil {
		return nil, err
	}
	var examples []transformer.Example
	for _, text := range t.Examples {
		class, err := datasets.LabelIndex(text.Label, labels)
		if err != nil {
			return nil, err
		}
		examples = append(examples, transformer.Example{Text: text.Body, Word: words[class]})
	}
	checkpoint := (*transformer.Checkpoint)(model)
	template, err := checkpoint.Compose(t.Text, t.Columns, examples, t.Chat, templateTokens)
	if err != nil {
		return nil, err
	}
	none := make([]float32, checkpoint.Network().MaskPromptSize())
	return savedAdapter(model, transformer.Saved{Template: template, Columns: t.Columns, Labels: labels, Words: words, Prompt: [][]float32{none}})
}

func savedAdapter(model *models.TextClassifier, saved transformer.Saved) (a *Adapter, err error) {
	checkpoint := (*transformer.Checkpoint)(model)
	network := checkpoint.Network()
	a = &Adapter{
		Model: model, MaxTokens: saved.MaxTokens, Columns: slices.Clone(saved.Columns), saved: &saved,
		OtherWeights: saved.Fingerprint != "" && saved.Fingerprint != network.Fingerprint, SameWeights: saved.Fingerprint == network.Fingerprint,
	}
	features := 0
	if saved.Template == "" {
		if a.embedder, err = checkpoint.NewEmbedder(saved.Columns != nil); err != nil {
			return nil, err
		}
		for _, width := range a.embedder.Parts() {
			features += width
		}
	} else {
		if a.cloze, err = checkpoint.NewCloze(saved.Template, saved.Columns, saved.Words); err != nil {
			return nil, err
		}
		if size := len(slices.Concat(saved.Prompt...)); size != network.MaskPromptSize() {
			return nil, fmt.Errorf("the prompt has %d values, but one for this model has %d; it was made for %q", size, network.MaskPromptSize(), saved.BaseModel)
		}
		features = len(maskParts(network)) * network.Width
	}
	if saved.Head != nil && len(saved.Head.Weights[0]) != features {
		return nil, fmt.Errorf("the head reads %d features, but this model gives %d; it was made for %q", len(saved.Head.Weights[0]), features, saved.BaseModel)
	}
	return a, nil
}

// Labels names the classes.
func (a *Adapter) Labels() []string {
	if a.saved != nil {
		return slices.Clone(a.saved.Labels)
	}
	return a.Model.Labels()
}

// Tokenize returns at most limit ids, and whether text was cut. It fails if a template alone takes that many.
// A sentence embedder takes the texts of a pair apart, and each may have that many.
func (a *Adapter) Tokenize(text string, limit int) (ids []int32, truncated bool, err error) {
	switch {
	case a.embedder != nil:
		ids, truncated = a.embedder.Tokenize(text, limit)
	case a.cloze == nil:
		ids, truncated = a.Model.Tokenize(text, limit)
	default:
		if err = a.cloze.CheckRoom(limit); err == nil {
			ids, truncated = a.cloze.Fill(text, limit)
		}
	}
	return ids, truncated, err
}

var spareEncodings kernels.FreeList[[]transformer.Masked]

// Logits returns a row with a logit per label for each tokenized text.
func (a *Adapter) Logits(ctx context.Context, texts [][]int32) (logits []float32, err error) {
	switch {
	case a.saved == nil:
		return a.Model.Logits(ctx, a.Prompt, texts)
	case a.embedder != nil:
		features, err := a.embedder.Features(ctx, texts)
		return a.saved.Head.Logits(features, nil), err
	}
	// Without reuse, the garbage of many calls would grow as large as the weights before it is collected.
	masked := spareEncodings.Get()
	defer spareEncodings.Put(masked)
	for part := range slices.Chunk(texts, textsPerReport) {
		if *masked, err = a.cloze.Encode(ctx, part, *masked); err != nil {
			return nil, err
		}
		own := make([]float32, len(part)*len(a.saved.Labels))
		if err := a.cloze.Logits(ctx, *masked, slices.Concat(a.saved.Prompt...), own); err != nil {
			return nil, err
		}
		if a.saved.Apply(own); a.saved.Head != nil {
			own = a.saved.Head.Logits((*transformer.Checkpoint)(a.Model).Network().MaskFeatures(*masked), own)
		}
		logits = append(logits, own...)
	}
	return logits, nil
}
