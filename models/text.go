package models

import (
	"context"
	"io/fs"
	"slices"

	"github.com/bfml/bfml/internal/nn/transformer"
)

// TextClassifier is a DistilBERT, BERT, RoBERTa, GPT-2, Llama or Qwen2 network with its tokenizer. It is safe for
// concurrent use, and a text's logits do not depend on the texts that it is run with.
type TextClassifier transformer.Checkpoint

// LoadTextClassifier reads a Hugging Face folder: config.json, model.safetensors, and the tokenizer's files.
func LoadTextClassifier(dir string) (*TextClassifier, error) {
	c, err := transformer.OpenDir(dir)
	return (*TextClassifier)(c), err
}

// LoadTextClassifierFS is LoadTextClassifier for a folder such as an embedded one.
func LoadTextClassifierFS(folder fs.FS) (*TextClassifier, error) {
	c, err := transformer.OpenFS(folder)
	return (*TextClassifier)(c), err
}

func (c *TextClassifier) network() *transformer.Model { return (*transformer.Checkpoint)(c).Network() }

// Labels names the classes. A checkpoint without a classifier head has none, and gives no logits.
func (c *TextClassifier) Labels() []string { return slices.Clone(c.network().Labels) }

// Width is the number of values in one token of a soft prompt.
func (c *TextClassifier) Width() int { return c.network().Width }

// MaxTokens is the most tokens that a prompt and a text may have together.
func (c *TextClassifier) MaxTokens() int { return c.network().Positions }

// Tokenize returns the ids of [CLS], text and [SEP], and whether text was cut to keep them within limit (2 or more).
// The text may be a pair, as datasets.Pair joins it. For BERT the second text's ids then have bit 30 set.
func (c *TextClassifier) Tokenize(text string, limit int) (ids []int32, truncated bool) {
	return (*transformer.Checkpoint)(c).Tokenize(text, limit)
}

// Logits returns a row with a logit per label for each tokenized text. The prompt, which may be
// empty, is soft tokens of Width values each. They go before [CLS], so the head reads the first of them.
func (c *TextClassifier) Logits(ctx context.Context, prompt []float32, texts [][]int32) ([]float32, error) {
	batch, err := c.network().NewBatch(texts, len(prompt)/c.Width())
	if err != nil {
		return nil, err
	}
	logits := make([]float32, len(texts)*len(c.network().Labels))
	return logits, batch.Logits(ctx, prompt, logits)
}
