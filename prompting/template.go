package prompting

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/internal/store/memlimit"
)

const (
	// lfTexts is the least that LF has by default.
	lfTexts = 8
	// temperature softens the loss, so that its gradient is a mean over many samples and not the few hardest.
	temperature = 2
	// spreadsPerUnit makes a step of length 1, which the paper's methods take, a useful one.
	spreadsPerUnit = 8
	// maxEncodedBytes bounds what is kept of the validation and of the held-out texts. More are encoded each time they are scored.
	maxEncodedBytes = 768 << 20
)

// A templateClassifier reads the words' logits at a template's mask, calibrated on the samples under the same prompt.
type templateClassifier struct {
	*transformer.Cloze
	network *transformer.Model
	saved   transformer.Saved // all but the prompt, its calibration and any head
	samples *tokenized
	hasHead bool
}

// chooseWords returns the texts' labels and their words, which are nil if they are still to be chosen. It settles o.LFSamples.
func chooseWords(texts *datasets.Texts, o *Options, lfSamples int) (labels, words []string, err error) {
	known := datasets.Classes(slices.Concat(texts.Train, texts.Test))
	if len(known) < 2 {
		return nil, nil, fmt.Errorf("a classifier needs texts with 2 or more labels, and these have %d", len(known))
	}
	if labels, words, err = pairWords(o.Words, known); err != nil {
		return nil, nil, err
	}
	if len(labels) > len(known) {
		return nil, nil, fmt.Errorf("the word %q is left over: the texts have only the labels %q", words[len(known)], known)
	}
	if o.Samples < len(labels) {
		return nil, nil, fmt.Errorf("too few samples: calibration needs one of each of the %d labels", len(labels))
	}
	o.LFSamples = cmp.Or(lfSamples, min((lfTexts+len(labels)-1)/len(labels)*len(labels), o.Samples))
	if o.Template == "" && len(o.Words) == 0 {
		words = nil
	}
	return labels, words, nil
}

// useTemplate gives t its classifier and its space. Examples and a chat's words come on top of o.MaxTokens.
func (t *Task) useTemplate(checkpoint *transformer.Checkpoint, shown []example, o Options) error {
	s, network, maxTokens := &t.Setup, checkpoint.Network(), cmp.Or(o.MaxTokens, templateTokens)
	var examples []transformer.Example
	for _, e := range shown {
		examples = append(examples, transformer.Example{Text: e.body, Word: s.Words[e.class]})
	}
	bare, err := checkpoint.NewCloze(s.Template, s.Columns, s.Words)
	if err != nil {
		return err
	}
	template, err := checkpoint.Compose(s.Template, s.Columns, examples, o.Chat, maxTokens)
	if err != nil {
		return err
	}
	cloze, err := checkpoint.NewCloze(template, s.Columns, s.Words)
	if err != nil {
		return err
	}
	s.MaxTokens = min(min(maxTokens, network.Positions)+cloze.Len()-bare.Len(), network.Positions)
	if err := cloze.CheckRoom(s.MaxTokens); err != nil {
		return err
	}
	t.classifier = &templateClassifier{Cloze: cloze, network: network, hasHead: o.Best, saved: transformer.Saved{
		Fingerprint: network.Fingerprint, Template: template, Columns: s.Columns, MaxTokens: s.MaxTokens, Labels: slices.Clone(s.Labels), Words: slices.Clone(s.Words),
	}}
	t.space, err = (&space{initial: make([]float32, network.MaskPromptSize())}).projected(o)
	return err
}

// maskParts are those of MaskFeatures. The middle layer helps with opinions and less with topics.
func maskParts(network *transformer.Model) []featurePart {
	return []featurePart{{network.Width, 1}, {network.Width, 0.5}, {network.Width, 1}}
}

func (c *templateClassifier) tokenize(text string) ([]int32, bool) {
	return c.Fill(text, c.saved.MaxTokens)
}

func (c *templateClassifier) prepare(ctx context.Context, t *Task, forHead *tokenized, advance func(int)) (string, error) {
	c.samples = t.samples
	if err := memlimit.Check(fmt.Sprintf("%d samples", len(t.samples.ids)), c.encodedBytes(t.samples)); err != nil {
		return "", err
	}
	for _, texts := range []*tokenized{t.samples, t.validation, t.heldout, forHead} {
		bytes := c.encodedBytes(texts)
		keep := texts == t.samples || texts != forHead && bytes <= maxEncodedBytes && memlimit.Check("texts", 2*bytes) == nil
		if !keep && !c.hasHead {
			continue
		}
		if err := encodeInParts(ctx, c.Cloze, texts.ids, !keep, func(part []transformer.Masked) error {
			if keep {
				texts.masked = append(texts.masked, part...)
			}
			if c.hasHead {
				texts.features = append(texts.features, c.network.MaskFeatures(part)...)
			}
			advance(len(part))
			return nil
		}); err != nil {
			return "", err
		}
	}
	if c.hasHead {
		if err := t.fitHead(maskParts(c.network), forHead); err != nil {
			return "", err
		}
	}
	for _, spread := range c.network.MaskPromptScales(t.samples.masked) {
		t.space.units = append(t.space.units, spreadsPerUnit*spread)
	}
	return fmt.Sprint(c.network.Fingerprint, t.samples.ids, t.samples.classes, c.saved.Words, t.lfSamples), nil
}

func (c *templateClassifier) encodedBytes(texts *tokenized) float64 {
	tokens := 0
	for _, ids := range texts.ids {
		tokens += len(ids)
		if c.network.Causal() {
			tokens -= len(c.Opening())
		}
	}
	return c.network.MaskedBytes(tokens)
}

// visit passes the encoded texts to use: at once where they were kept, and otherwise a part at a time.
func (c *templateClassifier) visit(ctx context.Context, texts *tokenized, advance func(int), use func([]transformer.Masked) error) error {
	if texts.masked != nil {
		return use(texts.masked)
	}
	return encodeInParts(ctx, c.Cloze, texts.ids, true, func(part []transformer.Masked) error {
		advance(len(part))
		return use(part)
	})
}

// encodeInParts passes a few texts at a time to use. With reuse, each part overwrites the one before.
func encodeInParts(ctx context.Context, cloze *transformer.Cloze, texts [][]int32, reuse bool, use func([]transformer.Masked) error) (err error) {
	var part []transformer.Masked
	for ids := range slices.Chunk(texts, textsPerReport) {
		if !reuse {
			part = nil
		}
		if part, err = cloze.Encode(ctx, ids, part); err != nil {
			return err
		}
		if err := use(part); err != nil {
			return err
		}
	}
	return nil
}

func (c *templateClassifier) orZeros(prompt []float32) []float32 {
	if prompt == nil {
		return make([]float32, c.network.MaskPromptSize())
	}
	return prompt
}

func (c *templateClassifier) wordLogits(ctx context.Context, texts []transformer.Masked, prompt []float32) ([]float32, error) {
	logits := make([]float32, len(texts)*len(c.saved.Words))
	return logits, c.Logits(ctx, texts, c.orZeros(prompt), logits)
}

func (c *templateClassifier) calibration(ctx context.Context, prompt []float32) (transformer.Calibration, error) {
	logits, err := c.wordLogits(ctx, c.samples.masked, prompt)
	return transformer.Calibrate(logits, len(c.saved.Words), temperature), err
}

func (c *templateClassifier) logits(ctx context.Context, texts *tokenized, prompts [][]float32, advance func(int)) ([][]float32, error) {
	all := make([][]float32, len(prompts))
	if err := c.visit(ctx, texts, advance, func(part []transformer.Masked) error {
		for p, prompt := range prompts {
			logits, err := c.wordLogits(ctx, part, prompt)
			if err != nil {
				return err
			}
			all[p] = append(all[p], logits...)
		}
		return nil
	}); err != nil {
		return nil, err
	}
	for p, prompt := range prompts {
		calibration, err := c.calibration(ctx, prompt)
		if err != nil {
			return nil, err
		}
		calibration.Apply(all[p])
	}
	return all, nil
}

func (c *templateClassifier) loss(logits []float32, classes []int) float64 {
	return transformer.MeanCrossEntropy(logits, classes)
}

// objective calibrates on its own texts, so that a prompt gains nothing by favouring a word.
func (c *templateClassifier) objective(t *Task, first, n int) (*objective, error) {
	texts, classes, words := window(t.samples.masked, first, n), window(t.samples.classes, first, n), len(c.saved.Words)
	return &objective{
		space: t.space, rows: n, logitsPerPoint: n * words,
		logits: func(ctx context.Context, prompts, logits []float32) error {
			return c.Logits(ctx, texts, prompts, logits)
		},
		loss: func(logits []float32) float64 {
			transformer.Calibrate(logits, words, temperature).Apply(logits)
			return c.loss(logits, classes)
		},
	}, nil
}

// describe returns all that is to be saved of a prompt, but the model's name.
func (c *templateClassifier) describe(ctx context.Context, prompt []float32) (saved transformer.Saved, err error) {
	saved = c.saved
	saved.Prompt = slices.Collect(slices.Chunk(c.orZeros(prompt), c.network.Width))
	saved.Calibration, err = c.calibration(ctx, prompt)
	return saved, err
}

func (c *templateClassifier) save(dir, baseModel string, prompt []float32) error {
	// What has been paid for is saved after an interrupt too.
	saved, err := c.describe(context.Background(), prompt)
	if err != nil {
		return err
	}
	saved.BaseModel = baseModel
	return saved.Save(dir)
}
