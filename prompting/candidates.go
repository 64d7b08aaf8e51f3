package prompting

import (
	"context"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/transformer"
)

// Kind says what a classifier is made of.
type Kind string

// The kinds. A prompt comes with its template or its model's head.
const (
	ModelAlone      Kind = "model"
	TemplateAlone   Kind = "template"
	TunedPrompt     Kind = "prompt"
	LinearHead      Kind = "head"
	HeadAndTemplate Kind = "head+template"
	HeadAndWords    Kind = "head+words" // of a sentence embedder, which compares each text with each label's word
	HeadAndPrompt   Kind = "head+prompt"
)

// Candidate is a classifier that a run could keep.
type Candidate struct {
	Kind Kind
	// A linear head is scored on each sample and validation text as if fitted without that text.
	Samples, Validation, Heldout Quality
	// GainError is the standard error of its held-out accuracy less that of no prompt, on the same texts.
	GainError float64

	validation outcome
	save       func(dir, baseModel string) error
}

// Save writes what [LoadAdapter] reads. baseModel is the model's folder or Hub name.
func (c *Candidate) Save(dir, baseModel string) error { return c.save(dir, baseModel) }

func (t *Task) newCandidate(kind Kind, samples, validation, heldout outcome, save func(dir, baseModel string) error) Candidate {
	gainError := math.NaN()
	if t.unprompted[1].classes != nil { // a head on embeddings comes first, and has no prompt to gain from
		_, gainError = heldout.gainOver(t.unprompted[1], Accuracy)
	}
	return Candidate{kind, samples.quality(), validation.quality(), heldout.quality(), gainError, validation, save}
}

// candidates returns no prompt, the prompt if it is not nil, and what a linear head makes of them. The last is the
// richest. It is the one to keep unless the validation texts favour another by two standard errors, as few texts mislead.
func (t *Task) candidates(ctx context.Context, prompt []float32) (all []Candidate, best int, err error) {
	prompts, kinds := [][]float32{nil}, []Kind{ModelAlone, TunedPrompt}
	if prompt != nil {
		prompts = append(prompts, prompt)
	}
	template, hasTemplate := t.classifier.(*templateClassifier)
	if hasTemplate {
		kinds[0] = TemplateAlone
	}
	var logits [3][][]float32
	parts := [3]*tokenized{t.samples, t.validation, t.heldout}
	for i, texts := range parts {
		// New has scored the samples and the held-out texts without a prompt.
		known := 0
		if texts != t.validation && t.ridge == nil {
			known = 1
		}
		fresh, err := t.classifier.logits(ctx, texts, prompts[known:], func(int) {})
		if err != nil {
			return nil, 0, err
		}
		logits[i] = append(make([][]float32, known), fresh...)
	}
	for p, prompt := range prompts {
		samples, heldout := t.unprompted[0], t.unprompted[1]
		if prompt != nil {
			samples, heldout = t.judge(logits[0][p], t.samples.classes), t.judge(logits[2][p], t.heldout.classes)
		}
		all = append(all, t.newCandidate(kinds[p], samples, t.judge(logits[1][p], t.validation.classes), heldout, func(dir, baseModel string) error {
			return t.classifier.save(dir, baseModel, prompt)
		}))
	}
	if t.ridge == nil {
		return all, len(all) - 1, nil
	}
	untuned, err := template.describe(ctx, nil)
	if err != nil {
		return nil, 0, err
	}
	tuned, err := template.describe(ctx, prompt)
	if err != nil {
		return nil, 0, err
	}
	last := len(prompts) - 1
	all = append(all, t.headCandidate(LinearHead, untuned, t.blend(nil), nil),
		t.headCandidate([]Kind{HeadAndTemplate, HeadAndPrompt}[last], tuned, t.blend(slices.Concat(logits[0][last], logits[1][last])), logits[2][last]))
	return all, favourite(all, t.Setup.Metric), nil
}

func favourite(all []Candidate, metric Metric) int {
	best, bestGain := len(all)-1, 0.0
	for i, c := range all {
		if gain, standardError := c.validation.gainOver(all[len(all)-1].validation, metric); gain > max(2*standardError, bestGain) {
			best, bestGain = i, gain
		}
	}
	return best
}

// A blended is a head, and its logits for the samples and validation texts as if fitted without each.
type blended struct {
	head    *transformer.LinearHead
	leftOut []float32
}

// blend takes the words' logits for the samples and validation texts, or nil.
func (t *Task) blend(words []float32) blended {
	head, leftOut := t.ridge.blend(words, slices.Concat(t.samples.classes, t.validation.classes), t.offsets)
	return blended{head, leftOut}
}

// headCandidate gives saved a head. The words' logits for the held-out texts may be nil.
func (t *Task) headCandidate(kind Kind, saved transformer.Saved, b blended, heldoutWords []float32) Candidate {
	head, leftOut := b.head, b.leftOut
	cut := len(t.samples.classes) * len(t.Setup.Labels)
	return t.newCandidate(kind, t.judge(leftOut[:cut], t.samples.classes), t.judge(leftOut[cut:], t.validation.classes),
		t.judge(head.Logits(t.heldout.features, heldoutWords), t.heldout.classes), func(dir, baseModel string) error {
			saved := saved
			saved.BaseModel, saved.Head = baseModel, head
			return saved.Save(dir)
		})
}

// fitHead fits the linear head to every labelled text but the held-out ones.
func (t *Task) fitHead(parts []featurePart, forHead *tokenized) (err error) {
	t.ridge, err = fitRidge(slices.Concat(t.samples.features, t.validation.features, forHead.features), parts,
		slices.Concat(t.samples.classes, t.validation.classes, forHead.classes), len(t.Setup.Labels))
	return err
}
