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
	saved   transformer.SavedCloze // all but the prompt and its calibration
	samples *tokenized
}

// beginWithTemplate is beginWithHead for a template.
func beginWithTemplate(t *Task, checkpoint *transformer.Checkpoint, texts *datasets.Texts, options Options) (o Options, err error) {
	network, known := checkpoint.Network(), datasets.Classes(slices.Concat(texts.Train, texts.Test))
	if len(known) < 2 {
		return o, fmt.Errorf("tuning a template needs texts with 2 or more labels, and these have %d", len(known))
	}
	labels, words, err := pairWords(options.Words, known)
	if err != nil {
		return o, err
	}
	if len(labels) > len(known) {
		return o, fmt.Errorf("the word %q is left over: the texts have only the labels %q", words[len(known)], known)
	}
	cloze, err := checkpoint.NewCloze(options.Template, words)
	if err != nil {
		return o, err
	}
	o = options.withDefaults()
	o.LFSamples = cmp.Or(options.LFSamples, min((lfTexts+len(labels)-1)/len(labels)*len(labels), o.Samples))
	if o.Samples < len(labels) {
		return o, fmt.Errorf("too few samples: calibration needs one of each of the %d labels", len(labels))
	}
	t.Setup = Setup{Labels: labels, Words: words, MaxTokens: min(o.MaxTokens, network.Positions)}
	if err := cloze.CheckRoom(t.Setup.MaxTokens); err != nil {
		return o, err
	}
	t.classifier = &templateClassifier{Cloze: cloze, network: network, saved: transformer.SavedCloze{
		Fingerprint: network.Fingerprint, Template: o.Template, MaxTokens: t.Setup.MaxTokens, Labels: slices.Clone(labels), Words: slices.Clone(words),
	}}
	t.space, err = (&space{initial: make([]float32, network.MaskPromptSize())}).projected(o)
	return o, err
}

func (c *templateClassifier) tokenize(text string) ([]int32, bool) {
	return c.Fill(text, c.saved.MaxTokens)
}

func (c *templateClassifier) prepare(ctx context.Context, t *Task, _ *tokenized, advance func(int)) (string, error) {
	c.samples = t.samples
	if err := memlimit.Check(fmt.Sprintf("%d samples", len(t.samples.ids)), c.encodedBytes(t.samples)); err != nil {
		return "", err
	}
	for _, texts := range []*tokenized{t.samples, t.validation, t.heldout} {
		if bytes := c.encodedBytes(texts); texts != t.samples && (bytes > maxEncodedBytes || memlimit.Check("texts", 2*bytes) != nil) {
			continue
		}
		if err := c.visit(ctx, texts, advance, func(part []transformer.Masked) error {
			texts.masked = append(texts.masked, part...)
			return nil
		}); err != nil {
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
	}
	return c.network.MaskedBytes(tokens)
}

// visit passes the encoded texts to use: at once where they were kept, and otherwise a part at a time.
func (c *templateClassifier) visit(ctx context.Context, texts *tokenized, advance func(int), use func([]transformer.Masked) error) error {
	if texts.masked != nil {
		return use(texts.masked)
	}
	for ids := range slices.Chunk(texts.ids, textsPerReport) {
		part, err := c.Encode(ctx, ids)
		if err != nil {
			return err
		}
		if err := use(part); err != nil {
			return err
		}
		advance(len(ids))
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

func (c *templateClassifier) save(dir, baseModel string, prompt []float32) (err error) {
	saved := c.saved
	saved.BaseModel, saved.Prompt = baseModel, slices.Collect(slices.Chunk(c.orZeros(prompt), c.network.Width))
	// What has been paid for is saved after an interrupt too.
	if saved.Calibration, err = c.calibration(context.Background(), prompt); err != nil {
		return err
	}
	return saved.Save(dir)
}
