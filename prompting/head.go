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
	columns    []string
	// A prompt changes the position that the head reads, so a head is fitted once with one and once without.
	prompted, unprompted *transformer.Model
}

// useHead gives t its classifier and its space.
func (t *Task) useHead(checkpoint *transformer.Checkpoint, o Options) (err error) {
	network, s := checkpoint.Network(), &t.Setup
	if t.space, err = tokenSpace(checkpoint, o); err != nil {
		return err
	}
	if o.Head == RandomHead {
		network = network.WithRandomHead(slices.Clone(s.Labels), o.Seed)
	}
	s.Head, s.PromptTokens, s.MaxTokens = o.Head, t.space.tokens, min(o.MaxTokens, network.Positions-t.space.tokens)
	t.classifier = &headClassifier{checkpoint, s.MaxTokens, s.Columns, network, network}
	return nil
}

// chooseHead settles o.Head and returns the labels that the head will have.
func chooseHead(network *transformer.Model, texts *datasets.Texts, o *Options) ([]string, error) {
	if network.Causal() {
		return nil, transformer.ErrCausalTokens
	}
	labels := slices.Clone(network.Labels)
	if o.Head == "" {
		if o.Head = CheckpointHead; len(labels) == 0 {
			o.Head = FittedHead
		}
	}
	if o.Head == CheckpointHead {
		if network.Regression {
			return nil, fmt.Errorf("the model's problem_type is regression, so its head has no labels: choose the head %q", FittedHead)
		}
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
	return h.checkpoint.Tokenize(text, h.maxTokens)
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
	return h.networkFor(prompt).SaveAdapter(dir, transformer.Adapter{BaseModel: baseModel, Prompt: prompt, MaxTokens: h.maxTokens, Columns: h.columns})
}
