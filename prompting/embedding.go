package prompting

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/optim"
)

// An embeddingClassifier is a linear head on a model that has no template to fill. It has no prompt.
type embeddingClassifier struct {
	*transformer.Embedder
	saved      transformer.Saved // with the head to use
	candidates []Candidate
	use        int
}

func (t *Task) useEmbeddings(checkpoint *transformer.Checkpoint, o Options) error {
	takesWords := checkpoint.IsEmbedder() && t.Setup.Columns == nil
	if len(o.Words) > 0 && !takesWords || o.Examples > 0 || o.Chat {
		return errors.New("these words, examples or chats need a template, which needs a causal or masked language model")
	}
	embedder, err := checkpoint.NewEmbedder(t.Setup.Columns != nil)
	if err != nil {
		return err
	}
	s := &t.Setup
	if takesWords && s.Words == nil {
		s.Words = asWords(s.Labels)
	}
	s.Head, s.MaxTokens = FittedHead, min(cmp.Or(o.MaxTokens, embedder.MaxTokens()), checkpoint.Network().Positions)
	t.space, t.classifier = &space{}, &embeddingClassifier{Embedder: embedder, saved: transformer.Saved{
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
	heads, kinds := []blended{t.blend(nil)}, []Kind{LinearHead, HeadAndWords}
	if t.Setup.Words != nil {
		withWords, err := c.blendWords(ctx, t)
		if err != nil {
			return "", err
		}
		heads = append(heads, withWords)
	}
	for i, head := range heads {
		c.candidates = append(c.candidates, t.headCandidate(kinds[i], c.saved, head, nil))
	}
	c.use = favourite(c.candidates, t.Setup.Metric)
	c.saved.Head = heads[c.use].head
	return fmt.Sprint(c.saved.Fingerprint, t.samples.ids, t.samples.classes), nil
}

// blendWords lets the likeness of a text to each label's word stand for a template. That is linear too, and so becomes part of the head.
func (c *embeddingClassifier) blendWords(ctx context.Context, t *Task) (blended, error) {
	var ids [][]int32
	for _, word := range t.Setup.Words {
		own, _ := c.tokenize(word)
		ids = append(ids, own)
	}
	embeddings, err := c.Features(ctx, ids)
	if err != nil {
		return blended{}, err
	}
	words := transformer.LinearHead{Weights: slices.Collect(slices.Chunk(embeddings, len(embeddings)/len(ids))), Bias: make([]float64, len(ids))}
	for class, mean := range transformer.Calibrate(words.Logits(t.samples.features, nil), len(ids), 1).Means {
		words.Bias[class] = -float64(mean)
	}
	b := t.blend(words.Logits(slices.Concat(t.samples.features, t.validation.features), nil))
	for class, embedding := range words.Weights {
		kernels.Axpy(float32(b.head.WordWeight), embedding, b.head.Weights[class])
		b.head.Bias[class] += b.head.WordWeight * words.Bias[class]
	}
	b.head.WordWeight = 0
	return b, nil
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
	head, score := c.candidates[c.use], t.Setup.Unprompted
	accuracy := head.Validation.Accuracy
	return Tuning{
		Result: optim.Result{Value: score.Loss, Cost: 1, HFEvals: 1, Stop: optim.StopConverged, Trace: []optim.Sample{{Cost: 1, Best: score.Loss}}},
		After:  score, Kept: Choice{nil, 0, score, math.NaN(), head.Validation.Loss, accuracy, accuracy}, Candidates: slices.Clone(c.candidates), Use: c.use,
	}
}
