package prompting

import (
	"context"
	"fmt"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/transformer"
)

// textsPerReport is how many texts go through the whole network between reports of progress.
const textsPerReport = 64

// A headClassifier reads soft tokens that go before the text.
type headClassifier struct {
	checkpoint *transformer.Checkpoint
	maxTokens  int
	// A prompt changes the position that the head reads, so a head is fitted once with one and once without.
	prompted, unprompted *transformer.Model
}

// beginWithHead gives t its classifier, its space and its labels, and returns the settled options.
func beginWithHead(t *Task, checkpoint *transformer.Checkpoint, texts *datasets.Texts, options Options) (o Options, err error) {
	network := checkpoint.Network()
	o = options.withDefaults()
	labels, err := chooseHead(network, texts, &o)
	if err != nil {
		return o, err
	}
	if t.space, err = tokenSpace(checkpoint, o); err != nil {
		return o, err
	}
	if o.Head == RandomHead {
		network = network.WithRandomHead(labels, o.Seed)
	}
	t.Setup = Setup{Head: o.Head, Labels: labels, PromptTokens: t.space.tokens, MaxTokens: min(o.MaxTokens, network.Positions-t.space.tokens)}
	t.classifier = &headClassifier{checkpoint, t.Setup.MaxTokens, network, network}
	return o, nil
}

// chooseHead settles o.Head and returns the labels that the head will have.
func chooseHead(network *transformer.Model, texts *datasets.Texts, o *Options) ([]string, error) {
	labels := slices.Clone(network.Labels)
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

func (h *headClassifier) tokenize(text string) ([]int32, bool) {
	return h.checkpoint.Tokenizer().Encode(text, h.maxTokens)
}

func (h *headClassifier) prepare(ctx context.Context, t *Task, forHead *tokenized, advance func(int)) (identity string, err error) {
	if t.Setup.Head == FittedHead {
		if h.unprompted, err = h.fit(ctx, nil, forHead, t.Setup.Labels, advance); err != nil {
			return "", err
		}
		if h.prompted, err = h.fit(ctx, t.space.initial, forHead, t.Setup.Labels, advance); err != nil {
			return "", err
		}
	}
	return fmt.Sprint(h.prompted.Fingerprint, t.samples.ids, t.samples.classes, h.prompted.Classifier()), nil
}

func (h *headClassifier) fit(ctx context.Context, prompt []float32, texts *tokenized, labels []string, advance func(int)) (*transformer.Model, error) {
	network := h.checkpoint.Network()
	features, err := runInParts(ctx, network, (*transformer.Batch).Features, network.Width, prompt, texts.ids, advance)
	if err != nil {
		return nil, err
	}
	return network.WithFittedHead(ctx, features, texts.classes, slices.Clone(labels))
}

func (h *headClassifier) networkFor(prompt []float32) *transformer.Model {
	if prompt == nil {
		return h.unprompted
	}
	return h.prompted
}

func (h *headClassifier) logits(ctx context.Context, texts *tokenized, prompts [][]float32, advance func(int)) (all [][]float32, err error) {
	all = make([][]float32, len(prompts))
	for p, prompt := range prompts {
		network := h.networkFor(prompt)
		if all[p], err = runInParts(ctx, network, (*transformer.Batch).Logits, len(network.Labels), prompt, texts.ids, advance); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// runInParts returns width outputs for each text, and reports its progress to advance.
func runInParts(ctx context.Context, network *transformer.Model, output func(*transformer.Batch, context.Context, []float32, []float32) error,
	width int, prompt []float32, texts [][]int32, advance func(int),
) ([]float32, error) {
	out := make([]float32, len(texts)*width)
	rest := out
	for part := range slices.Chunk(texts, textsPerReport) {
		batch, err := network.NewBatch(part, len(prompt)/network.Width)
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

func (h *headClassifier) loss(logits []float32, classes []int) float64 {
	return h.prompted.Loss(logits, classes)
}

func (h *headClassifier) objective(t *Task, first, n int) (*objective, error) {
	batch, err := h.prompted.NewBatch(window(t.samples.ids, first, n), t.space.tokens)
	if err != nil {
		return nil, err
	}
	batch.Cache()
	classes := window(t.samples.classes, first, n)
	return &objective{
		space: t.space, rows: batch.Rows(), logitsPerPoint: n * len(h.prompted.Labels),
		logits: batch.Logits, loss: func(logits []float32) float64 { return h.loss(logits, classes) },
	}, nil
}

func (h *headClassifier) save(dir, baseModel string, prompt []float32) error {
	return h.networkFor(prompt).SaveAdapter(dir, transformer.Adapter{BaseModel: baseModel, Prompt: prompt, MaxTokens: h.maxTokens})
}
