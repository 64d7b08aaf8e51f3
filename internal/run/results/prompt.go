package results

import (
	"cmp"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// PromptProblem holds the fields that prompt adds to the problem. Accuracies
// run from 0 to 1, and held-out figures are null without held-out texts.
type PromptProblem struct {
	Samples      int `json:"samples"`
	LFSamples    int `json:"lf_samples"`
	HeldoutTexts int `json:"heldout_texts"`
	// LabelCounts is nil in the documents of a bfml without validation texts.
	*LabelCounts
	PromptTokens int `json:"prompt_tokens"`
	MaxTokens    int `json:"max_tokens"`
	// TruncatedTexts counts the samples and held-out texts that were cut to MaxTokens.
	TruncatedTexts int    `json:"truncated_texts"`
	Head           string `json:"head"`
	HeadTexts      int    `json:"head_texts,omitempty"`
	// With a Template there is no Head, and Words has one for each of Labels.
	Template string   `json:"template,omitempty"`
	Labels   []string `json:"label_names,omitempty"`
	Words    []string `json:"words,omitempty"`
	Examples int      `json:"examples,omitempty"`
	// Columns name the two texts of pairs.
	Columns []string `json:"text_columns,omitempty"`

	LossNoPrompt            Number `json:"loss_no_prompt"`
	HeldoutLossNoPrompt     Number `json:"heldout_loss_no_prompt"`
	HeldoutAccuracyNoPrompt Number `json:"heldout_accuracy_no_prompt"`
	// Yardsticks is nil in the documents of a bfml that chose by accuracy alone.
	*Yardsticks
}

// Yardsticks say what classifiers are chosen by, and what always answering with the commonest label scores.
type Yardsticks struct {
	Metric                  string `json:"metric"`
	HeldoutAccuracyMajority Number `json:"heldout_accuracy_majority"`
	HeldoutF1Majority       Number `json:"heldout_f1_majority"`
}

// LabelCounts says how many labelled texts a prompt took.
type LabelCounts struct {
	ValidationTexts int `json:"validation_texts"`
	// LabelledTexts counts all whose labels shaped or chose the prompt and the head.
	LabelledTexts int `json:"labelled_texts"`
}

// PromptRun holds the fields that prompt adds to a run. An interrupted run has no held-out figures for after.
type PromptRun struct {
	LossBefore            Number `json:"loss_before"`
	LossAfter             Number `json:"loss_after"`
	HeldoutLossBefore     Number `json:"heldout_loss_before"`
	HeldoutLossAfter      Number `json:"heldout_loss_after"`
	HeldoutAccuracyBefore Number `json:"heldout_accuracy_before"`
	HeldoutAccuracyAfter  Number `json:"heldout_accuracy_after"`
	// KeptPrompt is nil in the documents of a bfml that kept none.
	*KeptPrompt
}

// KeptPrompt describes the classifier that the validation texts chose. Its figures are null after an interrupt.
type KeptPrompt struct {
	// Tuned is false where no prompt is kept.
	Tuned               bool   `json:"kept_tuned"`
	KeptCost            Number `json:"kept_cost"`
	LossKept            Number `json:"loss_kept"`
	HeldoutLossKept     Number `json:"heldout_loss_kept"`
	HeldoutAccuracyKept Number `json:"heldout_accuracy_kept"`
	// HeldoutGainError is the standard error of the kept prompt's held-out accuracy less that of no prompt.
	HeldoutGainError           Number `json:"heldout_gain_error"`
	ValidationLossKept         Number `json:"validation_loss_kept"`
	ValidationAccuracyKept     Number `json:"validation_accuracy_kept"`
	ValidationAccuracyNoPrompt Number `json:"validation_accuracy_no_prompt"`
	// KeptClassifier is nil in the documents of a bfml that kept only prompts, and after an interrupt.
	*KeptClassifier
}

// KeptClassifier says which of the candidates was kept.
type KeptClassifier struct {
	Kind              string      `json:"kept"`
	HeldoutF1Kept     Number      `json:"heldout_f1_kept"`
	HeldoutRecallKept []Number    `json:"heldout_recall_kept"` // for each label
	Candidates        []Candidate `json:"candidates"`
	// SaveKept writes the classifier into a folder. Only the process that made the run has it.
	SaveKept func(dir string) error `json:"-"`
}

// Candidate is a classifier that a run could have kept. F1 is the macro average.
type Candidate struct {
	Kind               string `json:"kind"`
	ValidationAccuracy Number `json:"validation_accuracy"`
	ValidationF1       Number `json:"validation_f1"`
	HeldoutAccuracy    Number `json:"heldout_accuracy"`
	HeldoutF1          Number `json:"heldout_f1"`
}

// CandidateScores sets the candidates of the run to use beside the majority baseline. It has no rows if there are none.
func (d *Document) CandidateScores() (table Table) {
	p, run := d.Problem.PromptProblem, d.RunToUse()
	if run == nil || run.KeptClassifier == nil || p.Yardsticks == nil {
		return table
	}
	percent := func(share Number) string { return meanPercent([]float64{float64(share)}) }
	table.Header = []string{"classifier", "validation accuracy", "macro F1", "held-out accuracy", "macro F1"}
	table.Rows = [][]string{{"majority label", "–", "–", percent(p.HeldoutAccuracyMajority), percent(p.HeldoutF1Majority)}}
	for _, c := range run.Candidates {
		name := c.Kind
		if c.Kind == run.Kind {
			name += " (kept)"
		}
		table.Rows = append(table.Rows, []string{name, percent(c.ValidationAccuracy), percent(c.ValidationF1), percent(c.HeldoutAccuracy), percent(c.HeldoutF1)})
	}
	return table
}

// HasChosen reports whether the run got as far as keeping a prompt, or none.
func (r *PromptRun) HasChosen() bool { return r.KeptPrompt != nil && r.LossKept >= 0 }

// RunToUse returns the run that kept the best prompt: a tuned one before none, and then by validation
// loss, or by training loss without validation texts. It is nil if no run has chosen.
func (d *Document) RunToUse() *Run {
	runs := slices.DeleteFunc(slices.Clone(d.Runs), func(r Run) bool { return !r.HasChosen() })
	if slices.ContainsFunc(runs, func(r Run) bool { return r.Tuned }) {
		runs = slices.DeleteFunc(runs, func(r Run) bool { return !r.Tuned })
	}
	if len(runs) == 0 {
		return nil
	}
	return new(slices.MinFunc(runs, func(a, b Run) int {
		return cmp.Or(cmp.Compare(a.ValidationLossKept, b.ValidationLossKept), cmp.Compare(a.LossKept, b.LossKept))
	}))
}

// PromptScores sets each method's tuned and kept prompts beside no prompt and the starting one. It is for documents of prompt.
func (d *Document) PromptScores() Table {
	table := Table{Header: []string{"prompt", "training loss", "held-out loss", "held-out accuracy"}}
	one := func(n Number) []float64 { return []float64{float64(n)} }
	add := func(name string, loss, heldoutLoss, accuracy []float64) {
		table.Rows = append(table.Rows, []string{name, MeanAndDeviation(loss), MeanAndDeviation(heldoutLoss), meanPercent(accuracy)})
	}
	p, first := d.Problem.PromptProblem, d.Runs[0].PromptRun
	add("none", one(p.LossNoPrompt), one(p.HeldoutLossNoPrompt), one(p.HeldoutAccuracyNoPrompt))
	if p.Template == "" {
		add("before tuning", one(first.LossBefore), one(first.HeldoutLossBefore), one(first.HeldoutAccuracyBefore))
	}
	for _, group := range d.ByMethod() {
		add("after "+group.Method,
			group.Values(func(r *Run) float64 { return float64(r.LossAfter) }),
			group.Values(func(r *Run) float64 { return float64(r.HeldoutLossAfter) }),
			group.Values(func(r *Run) float64 { return float64(r.HeldoutAccuracyAfter) }))
	}
	for _, group := range d.ByMethod() {
		if !slices.ContainsFunc(group.Runs, func(r *Run) bool { return !r.HasChosen() }) {
			add("kept of "+group.Method,
				group.Values(func(r *Run) float64 { return float64(r.LossKept) }),
				group.Values(func(r *Run) float64 { return float64(r.HeldoutLossKept) }),
				group.Values(func(r *Run) float64 { return float64(r.HeldoutAccuracyKept) }))
		}
	}
	return table
}

func meanPercent(shares []float64) string {
	mean, deviation := stat.MeanStdDev(shares, nil)
	switch {
	case !(mean >= 0):
		return "–"
	case len(shares) == 1:
		return fmt.Sprintf("%.1f%%", 100*mean)
	}
	return fmt.Sprintf("%.1f%% ± %.1f", 100*mean, 100*deviation)
}
