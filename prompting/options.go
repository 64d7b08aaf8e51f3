package prompting

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Head says where the classifier head comes from.
type Head string

// The heads.
const (
	CheckpointHead Head = "checkpoint" // the model's own
	FittedHead     Head = "fit"        // a logistic regression on the frozen model's features
	RandomHead     Head = "random"     // untrained and seeded, as in the paper
)

// Options describe a task. A zero field takes its default.
type Options struct {
	// Samples is the number of texts in HF, balanced over the labels: 10 by default.
	Samples int
	// LFSamples is how many of those are in LF: 2 by default, or Samples if that is less.
	LFSamples int
	// Heldout is the most texts to score a prompt on, which nothing is fitted to. Zero means none.
	Heldout int
	// MaxTokens is the length that texts are cut to, counting [CLS] and [SEP] but not the
	// prompt: 32 by default, and never more than the model takes.
	MaxTokens int

	// PromptTokens is the prompt's length: by default that of InitialWords, or 1.
	PromptTokens int
	// InitialWords start the prompt, repeated or cut to its length. Without them it starts at zero.
	InitialWords string
	// Projection is the dimension of a random subspace that the prompt moves in. Zero means the whole space.
	Projection int

	// Head defaults to CheckpointHead, or to FittedHead for a model without one.
	Head Head
	// HeadTexts is the most texts that FittedHead learns from: 500 by default.
	HeadTexts int

	// Seed chooses the texts, the projection and a random head.
	Seed uint64
	// Progress, if set, is told which share of the work of New is done.
	Progress func(done float64)
}

// Validate reports the first option that makes no sense for any model. [New] calls it.
func (o Options) Validate() error {
	o = o.withDefaults()
	switch {
	case min(o.Samples, o.LFSamples, o.Heldout, o.PromptTokens, o.Projection, o.HeadTexts) < 0:
		return errors.New("a count of texts, tokens or dimensions is negative")
	case o.LFSamples > o.Samples:
		return fmt.Errorf("LF takes its %d texts from HF's, which has only %d", o.LFSamples, o.Samples)
	case o.MaxTokens < minTokens:
		return fmt.Errorf("texts need at least %d tokens, for [CLS], a word and [SEP], not %d", minTokens, o.MaxTokens)
	case !slices.Contains([]Head{"", CheckpointHead, FittedHead, RandomHead}, o.Head):
		return fmt.Errorf("the head must be %s, %s or %s, not %q", CheckpointHead, FittedHead, RandomHead, o.Head)
	}
	return nil
}

const minTokens = 3

func (o Options) withDefaults() Options {
	o.Samples = cmp.Or(o.Samples, 10)
	o.LFSamples = cmp.Or(o.LFSamples, min(2, o.Samples))
	o.MaxTokens = cmp.Or(o.MaxTokens, 32)
	o.HeadTexts = cmp.Or(o.HeadTexts, 500)
	if o.Progress == nil {
		o.Progress = func(float64) {}
	}
	return o
}
