package prompting

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/bfml/bfml/internal/nn/tokenizer"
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
	// Samples is the number of texts in HF, balanced over the labels: 10 by default, and 32 with a Template.
	Samples int
	// LFSamples is how many of those are in LF: 2 by default, or Samples if that is less.
	// With a Template it is 8, rounded up to a multiple of the number of labels.
	LFSamples int
	// Heldout is the most texts to score a prompt on, which nothing is fitted to. Zero means none.
	Heldout int
	// Validation is the most texts that choose which prompt [Task.Tune] keeps. Zero means none.
	// They are what the other parts leave, unless ReserveValidation sets them aside right after the samples.
	Validation        int
	ReserveValidation bool
	// MaxTokens is the length that texts are cut to, counting [CLS], [SEP] and a Template but not the
	// prompt: 32 by default, 128 with a Template, and never more than the model takes.
	MaxTokens int

	// Template, such as "{text} It was [MASK].", makes a masked language model classify without a head.
	// The prompt then acts at the mask, and PromptTokens, InitialWords and Head must be left alone.
	Template string
	// Words has a word for each label, which the Template's mask may stand for. Each is "label=word", or a
	// label's name, or else belongs to the next label in sorted order. The default is the labels' names.
	Words []string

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
	if err := o.validateTemplate(); err != nil {
		return err
	}
	o = o.withDefaults()
	switch {
	case min(o.Samples, o.LFSamples, o.Heldout, o.Validation, o.PromptTokens, o.Projection, o.HeadTexts) < 0:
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

func (o Options) validateTemplate() error {
	switch {
	case o.Template == "" && len(o.Words) > 0:
		return errors.New("words need a template")
	case o.Template == "":
		return nil
	case o.PromptTokens != 0 || o.InitialWords != "" || o.Head != "":
		return errors.New("a template takes the place of the head, and its prompt has no tokens and no initial words")
	case o.Samples == 1 || o.LFSamples == 1:
		return errors.New("a template is calibrated on its texts, so HF and LF need 2 or more each")
	}
	return tokenizer.CheckTemplate(o.Template)
}

const minTokens = 3

func (o Options) withDefaults() Options {
	if o.Template != "" {
		o.Samples, o.MaxTokens = cmp.Or(o.Samples, 32), cmp.Or(o.MaxTokens, 128)
	}
	o.Samples = cmp.Or(o.Samples, 10)
	o.LFSamples = cmp.Or(o.LFSamples, min(2, o.Samples))
	o.MaxTokens = cmp.Or(o.MaxTokens, 32)
	o.HeadTexts = cmp.Or(o.HeadTexts, 500)
	if o.Progress == nil {
		o.Progress = func(float64) {}
	}
	return o
}
