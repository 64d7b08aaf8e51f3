package text

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/prompting"
)

func (t *tuner) namesSoftTokens() bool {
	o := &t.Task
	return o.PromptTokens > 0 || o.InitialWords != "" || o.Head != "" && o.Head != prompting.FittedHead
}

// settleAim decides, now that the model is known, between the best classifier and soft tokens.
func (t *tuner) settleAim() {
	o, checkpoint := &t.Task, t.model.checkpoint()
	switch network := checkpoint.Network(); {
	case o.Template != "":
	case t.namesSoftTokens():
		if checkpoint.IsEmbedder() {
			t.console.Notice("With soft tokens the head reads the first position, as in PEFT, and not the pooling of modules.json. Without them it reads the embedding.")
		}
	case network.Causal() || checkpoint.IsEmbedder():
		o.Best, o.Head = true, ""
	case t.Model != "":
		o.Best = o.Best && network.PredictsWords() && !t.PaperSettings
	}
}

// fixedLabels are the model's where its own head is used. Otherwise the data decides.
func (t *tuner) fixedLabels() []string {
	if labels := t.model.Labels(); len(labels) > 1 && !t.Task.Best && cmp.Or(t.Task.Head, prompting.CheckpointHead) == prompting.CheckpointHead {
		return labels
	}
	return nil
}

// mostLabelled bounds the texts that are used unasked: more take minutes, and add little.
const mostLabelled = 2000

// countTexts settles the sizes of the parts. Where the user names none, and no template, all the labels are used.
func (t *tuner) countTexts() {
	o := &t.Task
	heldout, validation := 200, 100
	if o.Best {
		const least, perLabel = 32, 8
		useAll := o.Template == "" && o.Samples == 0
		texts, labels, rarest := countLabels(t.data.Train)
		// Half of a rare label's texts are left for the other parts.
		o.Samples = cmp.Or(o.Samples, max(min(max(least, perLabel*labels), labels*max(rarest/2, 1)), o.LFSamples, 2))
		heldout, validation = 400, min(max(o.Samples, 32), 128)
		if spare := max(texts-o.Samples-o.Examples, 0); useAll {
			if len(t.data.Test) == 0 {
				heldout = *cmp.Or(t.Heldout, new(min(heldout, texts/5, spare/2)))
				spare = max(spare-heldout, 0)
			}
			validation = *cmp.Or(t.Validation, new(min(spare, 256)))
			if o.HeadTexts == 0 && t.Validation == nil {
				o.HeadTexts = max(mostLabelled-o.Samples-validation, 0)
				if spare-validation > o.HeadTexts {
					t.console.Notice(fmt.Sprintf("%d of the %d labelled texts are used; --head-texts sets how many beyond the samples and validation texts.", mostLabelled, texts))
				}
			}
		}
	}
	o.Heldout, o.Validation = *cmp.Or(t.Heldout, &heldout), *cmp.Or(t.Validation, &validation)
	// Unasked-for validation texts take nothing from the paper's experiment, or from held-out texts that were asked for.
	o.ReserveValidation = t.Validation != nil || o.Best && t.Heldout == nil
}

// countLabels counts a repeated text once.
func countLabels(all []datasets.Text) (texts, labels, rarest int) {
	classes, seen, spellings := datasets.Classes(all), map[string]bool{}, map[string]int{}
	for _, text := range all {
		if !seen[text.Body] {
			seen[text.Body] = true
			spellings[text.Label]++
		}
	}
	counts := make([]int, max(len(classes), 1))
	for label, count := range spellings {
		if class, err := datasets.LabelIndex(label, classes); err == nil {
			counts[class] += count
		}
	}
	return len(seen), len(classes), slices.Min(counts)
}

func (t *tuner) budget() float64 {
	switch {
	case t.Task.Best:
		return float64(TemplateBudget * fullBudgetSamples / min(max(t.Task.Samples, fullBudgetSamples), 4*fullBudgetSamples))
	case t.model.Width() <= smallModelWidth:
		return SmallModelBudget
	}
	return PromptBudget
}
