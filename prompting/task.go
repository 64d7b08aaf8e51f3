// Package prompting tunes a soft prompt for a language model whose gradients cannot be had. HF is
// the mean cross-entropy on a few labelled texts, and LF the same on fewer of them. The model
// classifies with a head, or fills the mask of a template with a word for each label. With
// [Options.Best], a linear head on the model's features joins in.
package prompting

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/models"
	"github.com/bfml/bfml/optim"
)

// Task is a model, and the texts to tune and to score a prompt on. It is safe for concurrent use.
type Task struct {
	// Setup says what New made of its options. Changing it has no effect.
	Setup Setup

	classifier                   classifier
	space                        *space
	samples, validation, heldout *tokenized
	lfSamples                    int
	hf, lf                       *objective
	// unprompted is the outcome without a prompt, on the samples and the held-out texts.
	unprompted [2]outcome
	// ridge is nil unless the options ask for the best classifier. Its logits get the offsets.
	ridge   *ridge
	offsets []float64
}

// Setup describes a task.
type Setup struct {
	// Samples are HF's texts. LF's are the first LFSamples of them.
	Samples   []datasets.Text
	LFSamples int
	// Heldout counts the held-out texts, and HeadTexts those that a head was fitted to.
	Heldout, HeadTexts int
	// ValidationSet and HeldoutSet are the validation and the held-out texts.
	ValidationSet, HeldoutSet []datasets.Text
	// Head is empty with a template, and Words then has the word of each of Labels.
	Head          Head
	Labels, Words []string
	PromptTokens  int
	// Truncated counts the samples and held-out texts that were cut to MaxTokens.
	MaxTokens, Truncated int
	// Unprompted scores the model alone, or the calibrated template, and Initial the starting prompt.
	// With FittedHead, each has a head that was fitted to it.
	Unprompted, Initial Score
	// Fingerprint is a digest of the model's weights and the samples.
	Fingerprint string
	// Template is the one given or chosen, without the Examples that it shows first. Columns name the texts of pairs.
	Template string
	Examples []datasets.Text
	Columns  []string
	Metric   Metric
	// Majority scores, on the held-out texts, always answering with the commonest label of the others.
	Majority Quality
}

// A classifier is a model with a head or a template. To its methods a nil prompt means none.
type classifier interface {
	tokenize(text string) (ids []int32, truncated bool)
	// prepare does, once, what depends on the task's texts. It returns what identifies the weights that it has then.
	prepare(ctx context.Context, t *Task, forHead *tokenized, advance func(texts int)) (identity string, err error)
	// logits returns those of all the texts, for each prompt.
	logits(ctx context.Context, texts *tokenized, prompts [][]float32, advance func(texts int)) ([][]float32, error)
	loss(logits []float32, classes []int) float64
	// objective is the loss on n samples, from first on and round to the start.
	objective(t *Task, first, n int) (*objective, error)
	save(dir, baseModel string, prompt []float32) error
}

type tokenized struct {
	ids       [][]int32
	classes   []int
	truncated int
	masked    []transformer.Masked // with a template, unless they would take too much memory
	features  []float32            // for a linear head
}

func (t *Task) tokenize(examples []example) *tokenized {
	texts := &tokenized{}
	for _, e := range examples {
		ids, truncated := t.classifier.tokenize(e.body)
		texts.ids, texts.classes = append(texts.ids, ids), append(texts.classes, e.class)
		if truncated {
			texts.truncated++
		}
	}
	return texts
}

// New draws the texts, gives the model a head if it needs one, and scores the starting point.
// Held-out texts come from texts.Test, or where that is empty from the rest of texts.Train.
func New(ctx context.Context, model *models.TextClassifier, texts *datasets.Texts, options Options) (*Task, error) {
	if err := options.Validate(); err != nil {
		return nil, err
	}
	checkpoint, o := (*transformer.Checkpoint)(model), options.withDefaults()
	t := &Task{Setup: Setup{Columns: slices.Clone(texts.Columns)}}
	s := &t.Setup
	var err error
	if o.Best || o.Template != "" {
		s.Labels, s.Words, err = chooseWords(texts, &o, options.LFSamples)
	} else {
		s.Labels, err = chooseHead(checkpoint.Network(), texts, &o)
	}
	if err != nil {
		return nil, err
	}
	parts, err := newSplit(texts, s.Labels, o)
	if err != nil {
		return nil, err
	}
	t.weighLabels(parts, o)
	if err := t.chooseClassifier(ctx, checkpoint, parts, o); err != nil {
		return nil, err
	}
	t.samples, t.validation, t.heldout = t.tokenize(parts.samples), t.tokenize(parts.validation), t.tokenize(parts.heldout)
	s.Samples, s.ValidationSet, s.HeldoutSet = labelled(parts.samples, s.Labels), labelled(parts.validation, s.Labels), labelled(parts.heldout, s.Labels)
	s.Heldout, s.HeadTexts, s.Truncated = len(parts.heldout), len(parts.forHead), t.samples.truncated+t.heldout.truncated
	s.LFSamples, t.lfSamples = o.LFSamples, o.LFSamples

	done, total := 0, 2*(len(parts.forHead)+len(parts.samples)+len(parts.heldout))
	_, hasTokens := t.classifier.(*headClassifier)
	if !hasTokens {
		total = len(parts.samples) + len(parts.validation) + len(parts.heldout) + len(parts.forHead)
	}
	advance := func(texts int) {
		done += texts
		o.Progress(min(float64(done)/float64(total), 1))
	}
	identity, err := t.classifier.prepare(ctx, t, t.tokenize(parts.forHead), advance)
	if err != nil {
		return nil, err
	}
	s.Fingerprint = fmt.Sprintf("%016x", xxhash.Sum64String(identity))
	baselines := [][]float32{nil, t.space.initial}
	if !hasTokens {
		baselines = baselines[:1] // its prompt starts as none
	}
	outcomes, err := t.assess(ctx, baselines, advance)
	if err != nil {
		return nil, err
	}
	t.unprompted, s.Unprompted, s.Initial = outcomes[0], scoreOf(outcomes[0]), scoreOf(outcomes[len(outcomes)-1])
	if math.IsNaN(s.Initial.Loss) || math.IsInf(s.Initial.Loss, 0) {
		return nil, errNotFinite
	}
	if t.hf, err = t.classifier.objective(t, 0, o.Samples); err != nil {
		return nil, err
	}
	if t.lf, err = t.classifier.objective(t, 0, o.LFSamples); err != nil {
		return nil, err
	}
	return t, nil
}

// weighLabels settles what follows from how common the labels are.
func (t *Task) weighLabels(parts split, o Options) {
	s, texts := &t.Setup, 0
	for _, count := range parts.counts {
		texts += count
	}
	usual := Accuracy
	if o.Best && 3*len(s.Labels)*slices.Min(parts.counts) < texts {
		usual = MacroF1
	}
	s.Metric = cmp.Or(o.Metric, usual)
	t.offsets = labelOffsets(parts.counts, s.Metric)
	commonest := slices.Index(parts.counts, slices.Max(parts.counts))
	s.Majority = outcome{math.NaN(), len(s.Labels), slices.Repeat([]int{commonest}, len(parts.heldout)), classesOf(parts.heldout)}.quality()
}

func (t *Task) chooseClassifier(ctx context.Context, checkpoint *transformer.Checkpoint, parts split, o Options) (err error) {
	s, network := &t.Setup, checkpoint.Network()
	s.Template, s.Examples = o.Template, labelled(parts.shown, s.Labels)
	if o.Best && s.Template == "" && network.PredictsWords() && !checkpoint.IsEmbedder() {
		maxTokens := min(cmp.Or(o.MaxTokens, templateTokens), network.Positions)
		if s.Template, s.Words, err = t.chooseWording(ctx, checkpoint, slices.Concat(parts.samples, parts.validation), s.Words, maxTokens); err != nil {
			return err
		}
	}
	switch {
	case s.Template != "":
		return t.useTemplate(checkpoint, parts.shown, o)
	case o.Best:
		return t.useEmbeddings(checkpoint, o)
	}
	return t.useHead(checkpoint, o)
}

func labelled(examples []example, labels []string) []datasets.Text {
	var texts []datasets.Text
	for _, e := range examples {
		texts = append(texts, datasets.Text{Body: e.body, Label: labels[e.class]})
	}
	return texts
}

// float32Precision is the spacing of float32 values around 1.
const float32Precision = 0x1p-23

// Problem returns what to minimize. Its starting point, zero, stands for the initial prompt.
func (t *Task) Problem() optim.Problem {
	return optim.Problem{
		HF: t.hf, LF: t.lf, LFCost: float64(t.lfSamples) / float64(len(t.samples.ids)),
		X0: make([]float64, t.space.dim), Precision: float32Precision,
	}
}

// Prompt returns the soft tokens that a point of the problem stands for, or with a template the offsets at the mask.
func (t *Task) Prompt(x []float64) ([]float32, error) {
	return t.space.prompts(&promptBuffers{}, [][]float64{x})
}
