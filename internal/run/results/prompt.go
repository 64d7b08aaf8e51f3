package results

import (
	"fmt"

	"gonum.org/v1/gonum/stat"
)

// PromptProblem holds the fields that prompt adds to the problem. Accuracies
// run from 0 to 1, and held-out figures are null without held-out texts.
type PromptProblem struct {
	Samples      int `json:"samples"`
	LFSamples    int `json:"lf_samples"`
	HeldoutTexts int `json:"heldout_texts"`
	PromptTokens int `json:"prompt_tokens"`
	MaxTokens    int `json:"max_tokens"`
	// TruncatedTexts counts the samples and held-out texts that were cut to MaxTokens.
	TruncatedTexts int    `json:"truncated_texts"`
	Head           string `json:"head"`
	HeadTexts      int    `json:"head_texts,omitempty"`

	LossNoPrompt            Number `json:"loss_no_prompt"`
	HeldoutLossNoPrompt     Number `json:"heldout_loss_no_prompt"`
	HeldoutAccuracyNoPrompt Number `json:"heldout_accuracy_no_prompt"`
}

// PromptRun holds the fields that prompt adds to a run. An interrupted run has no held-out figures for after.
type PromptRun struct {
	LossBefore            Number `json:"loss_before"`
	LossAfter             Number `json:"loss_after"`
	HeldoutLossBefore     Number `json:"heldout_loss_before"`
	HeldoutLossAfter      Number `json:"heldout_loss_after"`
	HeldoutAccuracyBefore Number `json:"heldout_accuracy_before"`
	HeldoutAccuracyAfter  Number `json:"heldout_accuracy_after"`
}

// PromptScores sets each method's tuned prompts beside no prompt and the starting one. It is for documents of prompt.
func (d *Document) PromptScores() Table {
	table := Table{Header: []string{"prompt", "training loss", "held-out loss", "held-out accuracy"}}
	one := func(n Number) []float64 { return []float64{float64(n)} }
	add := func(name string, loss, heldoutLoss, accuracy []float64) {
		table.Rows = append(table.Rows, []string{name, MeanAndDeviation(loss), MeanAndDeviation(heldoutLoss), meanPercent(accuracy)})
	}
	p, first := d.Problem.PromptProblem, d.Runs[0].PromptRun
	add("none", one(p.LossNoPrompt), one(p.HeldoutLossNoPrompt), one(p.HeldoutAccuracyNoPrompt))
	add("before tuning", one(first.LossBefore), one(first.HeldoutLossBefore), one(first.HeldoutAccuracyBefore))
	for _, group := range d.ByMethod() {
		add("after "+group.Method,
			group.Values(func(r *Run) float64 { return float64(r.LossAfter) }),
			group.Values(func(r *Run) float64 { return float64(r.HeldoutLossAfter) }),
			group.Values(func(r *Run) float64 { return float64(r.HeldoutAccuracyAfter) }))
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
