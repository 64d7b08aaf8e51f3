package prompting

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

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

	// Template, such as "{text} It was [MASK].", makes a language model classify without a head. For a causal
	// model [MASK] ends it, and for pairs it has their columns' names, or {a} and {b}, in place of {text}.
	// The prompt then acts at the mask, and PromptTokens, InitialWords and Head must be left alone.
	Template string
	// Words has a word for each label, which the Template's mask may stand for. Each is "label=word", or a
	// label's name, or else belongs to the next label in sorted order. The default is the labels' names.
	Words []string
	// Examples is how many more labelled texts the Template shows before each text.
	Examples int
	// Chat puts the Template in the form of the model's conversations.
	Chat bool

	// Best aims at the best classifier. A linear head is fitted to the samples, the validation texts and HeadTexts more,
	// and [Task.Tune] also offers it, alone and with the prompt. Without a Template one is chosen for the
	// texts; a sentence embedder, or a model that predicts no words, gets the head alone.
	Best bool
	// Metric defaults to Accuracy, or with Best to MacroF1 where a label has under a third of an even share.
	Metric Metric

	// PromptTokens is the prompt's length: by default that of InitialWords, or 1.
	PromptTokens int
	// InitialWords start the prompt, repeated or cut to its length. Without them it starts at zero.
	InitialWords string
	// Projection is the dimension of a random subspace that the prompt moves in. Zero means the whole space.
	Projection int

	// Head defaults to CheckpointHead, or to FittedHead for a model without one.
	Head Head
	// HeadTexts is the most texts that FittedHead learns from: 500 by default, and none with Best.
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
	case min(o.Samples, o.LFSamples, o.Heldout, o.Validation, o.PromptTokens, o.Projection, o.HeadTexts, o.Examples) < 0:
		return errors.New("a count of texts, tokens or dimensions is negative")
	case o.LFSamples > o.Samples:
		return fmt.Errorf("LF takes its %d texts from HF's, which has only %d", o.LFSamples, o.Samples)
	case o.MaxTokens < minTokens && o.MaxTokens != 0:
		return fmt.Errorf("texts need at least %d tokens, for [CLS], a word and [SEP], not %d", minTokens, o.MaxTokens)
	case !slices.Contains([]Metric{"", Accuracy, MacroF1}, o.Metric):
		return fmt.Errorf("the metric must be %s or %s, not %q", Accuracy, MacroF1, o.Metric)
	case !slices.Contains([]Head{"", CheckpointHead, FittedHead, RandomHead}, o.Head):
		return fmt.Errorf("the head must be %s, %s or %s, not %q", CheckpointHead, FittedHead, RandomHead, o.Head)
	}
	return nil
}

func (o Options) validateTemplate() error {
	switch {
	case !o.Best && o.Template == "" && (len(o.Words) > 0 || o.Examples > 0 || o.Chat):
		return errors.New("words, examples and chats need a template")
	case !o.Best && o.Template == "":
		return nil
	case o.PromptTokens != 0 || o.InitialWords != "" || o.Head != "":
		return errors.New("a template takes the place of the head, and its prompt has no tokens and no initial words")
	case o.Samples == 1 || o.LFSamples == 1:
		return errors.New("a template is calibrated on its texts, so HF and LF need 2 or more each")
	case o.Template == "" || strings.Count(o.Template, "{") > 1: // only the texts can tell the names of a pair
		return nil
	}
	_, err := tokenizer.Placeholders(o.Template, nil)
	return err
}

const minTokens, templateTokens = 3, 128

func (o Options) withDefaults() Options {
	switch {
	case o.Best: // the model decides MaxTokens
		o.Samples = cmp.Or(o.Samples, 32)
	case o.Template != "":
		o.Samples, o.MaxTokens = cmp.Or(o.Samples, 32), cmp.Or(o.MaxTokens, templateTokens)
	default:
		o.Samples, o.MaxTokens, o.HeadTexts = cmp.Or(o.Samples, 10), cmp.Or(o.MaxTokens, 32), cmp.Or(o.HeadTexts, 500)
	}
	o.LFSamples = cmp.Or(o.LFSamples, min(2, o.Samples))
	if o.Progress == nil {
		o.Progress = func(float64) {}
	}
	return o
}
