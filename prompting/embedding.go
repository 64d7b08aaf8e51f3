package prompting

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/optim"
)

// An embeddingClassifier is a linear head on a model that has no template to fill. It has no prompt.
type embeddingClassifier struct {
	*transformer.Embedder
	saved transformer.Saved
}

func (t *Task) useEmbeddings(checkpoint *transformer.Checkpoint, o Options) error {
	if len(o.Words) > 0 || o.Examples > 0 || o.Chat {
		return fmt.Errorf("words, examples and chats are parts of a template, but %w", transformer.ErrNoWordHead)
	}
	embedder, err := checkpoint.NewEmbedder(t.Setup.Columns != nil)
	if err != nil {
		return err
	}
	s := &t.Setup
	s.Head, s.MaxTokens = FittedHead, min(cmp.Or(o.MaxTokens, embedder.MaxTokens()), checkpoint.Network().Positions)
	t.space, t.classifier = &space{}, &embeddingClassifier{embedder, transformer.Saved{
		Fingerprint: checkpoint.Network().Fingerprint, Columns: s.Columns, MaxTokens: s.MaxTokens, Labels: slices.Clone(s.Labels),
	}}
	return nil
}

func (c *embeddingClassifier) tokenize(text string) ([]int32, bool) {
	return c.Tokenize(text, c.saved.MaxTokens)
}

func (c *embeddingClassifier) prepare(ctx context.Context, t *Task, forHead *tokenized, advance func(int)) (string, error) {
	for _, texts := range []*tokenized{t.samples, t.validation, t.heldout, forHead} {
		for part := range slices.Chunk(texts.ids, textsPerReport) {
			features, err := c.Features(ctx, part)
			if err != nil {
				return "", err
			}
			texts.features = append(texts.features, features...)
			advance(len(part))
		}
	}
	var parts []featurePart
	for _, width := range c.Parts() {
		parts = append(parts, featurePart{width, 1})
	}
	if err := t.fitHead(parts, forHead); err != nil {
		return "", err
	}
	c.saved.Head, _ = t.ridge.blend(nil, slices.Concat(t.samples.classes, t.validation.classes), t.offsets)
	return fmt.Sprint(c.saved.Fingerprint, t.samples.ids, t.samples.classes), nil
}

func (c *embeddingClassifier) logits(_ context.Context, texts *tokenized, prompts [][]float32, _ func(int)) ([][]float32, error) {
	return slices.Repeat([][]float32{c.saved.Head.Logits(texts.features, nil)}, len(prompts)), nil
}

func (c *embeddingClassifier) loss(logits []float32, classes []int) float64 {
	return transformer.MeanCrossEntropy(logits, classes)
}

func (c *embeddingClassifier) objective(*Task, int, int) (*objective, error) {
	return &objective{rows: 1, space: &space{}, logits: func(context.Context, []float32, []float32) error {
		return errors.New("a head on embeddings has no prompt to tune")
	}}, nil
}

func (c *embeddingClassifier) save(dir, baseModel string, _ []float32) error {
	saved := c.saved
	saved.BaseModel = baseModel
	return saved.Save(dir)
}

// tuning is what stands for a run: the one evaluation of the head.
func (c *embeddingClassifier) tuning(t *Task) Tuning {
	head, score := t.headCandidate(LinearHead, c.saved, nil, nil), t.Setup.Unprompted
	accuracy := head.Validation.Accuracy
	return Tuning{
		Result: optim.Result{Value: score.Loss, Cost: 1, HFEvals: 1, Stop: optim.StopConverged, Trace: []optim.Sample{{Cost: 1, Best: score.Loss}}},
		After:  score, Kept: Choice{nil, 0, score, math.NaN(), head.Validation.Loss, accuracy, accuracy}, Candidates: []Candidate{head},
	}
}
