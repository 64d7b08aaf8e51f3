// Package prompting tunes a soft prompt for a text classifier whose gradients
// cannot be had. HF is the mean cross-entropy on a few labelled texts, and LF
// the same on fewer of them.
package prompting

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/bert"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
)

// Task is a model, and the texts to tune and to score a prompt on. It is safe for concurrent use.
type Task struct {
	// Setup says what New made of its options. Changing it has no effect.
	Setup Setup

	network          *bert.Model
	space            *space
	maxTokens        int
	samples, heldout tokenized
	hf, lf           *objective
}

// Setup describes a task.
type Setup struct {
	// Samples are HF's texts. LF's are the first LFSamples of them.
	Samples   []datasets.Text
	LFSamples int
	// Heldout counts the held-out texts, and HeadTexts those that a head was fitted to.
	Heldout, HeadTexts int
	Head               Head
	PromptTokens       int
	// Truncated counts the samples and held-out texts that were cut to MaxTokens.
	MaxTokens, Truncated int
	// Unprompted scores the model alone, and Initial the starting prompt.
	// With FittedHead, each has a head that was fitted to it.
	Unprompted, Initial Score
	// Fingerprint is a digest of the model's weights and the samples.
	Fingerprint string
}

// Score is how well a prompt does. Accuracies run from 0 to 1. Without held-out texts their figures are NaN.
type Score struct {
	Loss, Accuracy               float64 // on the samples
	HeldoutLoss, HeldoutAccuracy float64
}

type tokenized struct {
	ids       [][]int32
	classes   []int
	truncated int
}

func tokenize(model *models.TextClassifier, examples []example, limit int) tokenized {
	var t tokenized
	for _, e := range examples {
		ids, truncated := model.Tokenize(e.body, limit)
		t.ids, t.classes = append(t.ids, ids), append(t.classes, e.class)
		if truncated {
			t.truncated++
		}
	}
	return t
}

// New draws the texts, gives the model a head if it needs one, and scores the starting point.
// Held-out texts come from texts.Test, or where that is empty from the rest of texts.Train.
func New(ctx context.Context, model *models.TextClassifier, texts *datasets.Texts, options Options) (*Task, error) {
	if err := options.Validate(); err != nil {
		return nil, err
	}
	o := options.withDefaults()
	labels, err := chooseHead(model, texts, &o)
	if err != nil {
		return nil, err
	}
	checkpoint := (*bert.Checkpoint)(model)
	t := &Task{network: checkpoint.Network()}
	if t.space, err = newSpace(checkpoint, o); err != nil {
		return nil, err
	}
	parts, err := newSplit(texts, labels, o)
	if err != nil {
		return nil, err
	}
	t.maxTokens = min(o.MaxTokens, model.MaxTokens()-t.space.tokens)
	t.samples, t.heldout = tokenize(model, parts.samples, t.maxTokens), tokenize(model, parts.heldout, t.maxTokens)
	t.Setup = Setup{
		LFSamples: o.LFSamples, Heldout: len(parts.heldout), HeadTexts: len(parts.forHead), Head: o.Head,
		PromptTokens: t.space.tokens, MaxTokens: t.maxTokens, Truncated: t.samples.truncated + t.heldout.truncated,
	}
	for _, e := range parts.samples {
		t.Setup.Samples = append(t.Setup.Samples, datasets.Text{Body: e.body, Label: labels[e.class]})
	}

	done, total := 0, 2*(len(parts.forHead)+len(parts.samples)+len(parts.heldout))
	advance := func(texts int) {
		done += texts
		o.Progress(float64(done) / float64(total))
	}
	if o.Head == RandomHead {
		t.network = t.network.WithRandomHead(labels, o.Seed)
	}
	// A prompt changes the position that the head reads, so each baseline is fitted a head of its own. The last one stays.
	forHead := tokenize(model, parts.forHead, t.maxTokens)
	for _, baseline := range []struct {
		prompt []float32
		score  *Score
	}{{nil, &t.Setup.Unprompted}, {t.space.initial, &t.Setup.Initial}} {
		if o.Head == FittedHead {
			if err := t.fitHead(ctx, baseline.prompt, forHead, labels, advance); err != nil {
				return nil, err
			}
		}
		if *baseline.score, err = t.score(ctx, baseline.prompt, advance); err != nil {
			return nil, err
		}
	}
	if err := t.buildObjectives(); err != nil {
		return nil, err
	}
	return t, nil
}

// chooseHead settles o.Head and returns the labels that the head will have.
func chooseHead(model *models.TextClassifier, texts *datasets.Texts, o *Options) ([]string, error) {
	labels := model.Labels()
	if o.Head == "" {
		if o.Head = CheckpointHead; len(labels) == 0 {
			o.Head = FittedHead
		}
	}
	if o.Head == CheckpointHead {
		if len(labels) < 2 {
			return nil, fmt.Errorf("cross-entropy needs a head with 2 or more labels, and the model's has %d: choose the head %q", len(labels), FittedHead)
		}
		return labels, nil
	}
	labels = datasets.Classes(slices.Concat(texts.Train, texts.Test))
	if len(labels) < 2 {
		return nil, fmt.Errorf("a new head needs texts with 2 or more labels, and these have %d", len(labels))
	}
	return labels, nil
}

func (t *Task) fitHead(ctx context.Context, prompt []float32, texts tokenized, labels []string, advance func(int)) error {
	features, err := t.run(ctx, (*bert.Batch).Features, t.network.Width, prompt, texts.ids, advance)
	if err != nil {
		return err
	}
	t.network, err = t.network.WithFittedHead(ctx, features, texts.classes, labels)
	return err
}

func (t *Task) buildObjectives() (err error) {
	if loss := t.Setup.Initial.Loss; math.IsNaN(loss) || math.IsInf(loss, 0) {
		return errors.New("the model's logits are not finite: its weights are damaged")
	}
	identity := fmt.Sprint(t.network.Fingerprint, t.samples.ids, t.samples.classes, t.network.Classifier())
	t.Setup.Fingerprint = fmt.Sprintf("%016x", xxhash.Sum64String(identity))
	if t.hf, err = newObjective(t.network, t.space, t.samples); err != nil {
		return err
	}
	n := t.Setup.LFSamples
	t.lf, err = newObjective(t.network, t.space, tokenized{ids: t.samples.ids[:n], classes: t.samples.classes[:n]})
	return err
}

// float32Precision is the spacing of float32 values around 1.
const float32Precision = 0x1p-23

// Problem returns what to minimize. Its starting point, zero, stands for the initial prompt.
func (t *Task) Problem() optim.Problem {
	return optim.Problem{
		HF: t.hf, LF: t.lf, LFCost: float64(len(t.lf.classes)) / float64(len(t.hf.classes)),
		X0: make([]float64, t.space.dim), Precision: float32Precision,
	}
}

// Prompt returns the soft tokens that a point of the problem stands for.
func (t *Task) Prompt(x []float64) ([]float32, error) {
	return t.space.prompts(&promptBuffers{}, [][]float64{x})
}

// Score scores a point of the problem on the samples and on the held-out texts.
func (t *Task) Score(ctx context.Context, x []float64) (Score, error) {
	prompt, err := t.Prompt(x)
	if err != nil {
		return Score{}, err
	}
	return t.score(ctx, prompt, func(int) {})
}

func (t *Task) score(ctx context.Context, prompt []float32, advance func(int)) (Score, error) {
	labels := len(t.network.Labels)
	logits, err := t.run(ctx, (*bert.Batch).Logits, labels, prompt, slices.Concat(t.samples.ids, t.heldout.ids), advance)
	if err != nil {
		return Score{}, err
	}
	samples, heldout := logits[:len(t.samples.ids)*labels], logits[len(t.samples.ids)*labels:]
	s := Score{bert.MeanCrossEntropy(samples, t.samples.classes), bert.Accuracy(samples, t.samples.classes), math.NaN(), math.NaN()}
	if len(heldout) > 0 {
		s.HeldoutLoss, s.HeldoutAccuracy = bert.MeanCrossEntropy(heldout, t.heldout.classes), bert.Accuracy(heldout, t.heldout.classes)
	}
	return s, nil
}

// run returns width outputs for each text, and reports its progress to advance.
func (t *Task) run(ctx context.Context, output func(*bert.Batch, context.Context, []float32, []float32) error,
	width int, prompt []float32, texts [][]int32, advance func(int),
) ([]float32, error) {
	const textsPerReport = 128
	out := make([]float32, len(texts)*width)
	rest := out
	for part := range slices.Chunk(texts, textsPerReport) {
		batch, err := t.network.NewBatch(part, len(prompt)/t.network.Width)
		if err != nil {
			return nil, err
		}
		if err := output(batch, ctx, prompt, rest[:len(part)*width]); err != nil {
			return nil, err
		}
		rest = rest[len(part)*width:]
		advance(len(part))
	}
	return out, nil
}
