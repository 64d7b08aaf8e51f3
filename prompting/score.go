package prompting

import (
	"context"
	"math"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/nn/softmax"
)

// Score is how well a prompt does. Accuracies run from 0 to 1. Without held-out texts their figures are NaN.
type Score struct {
	Loss, Accuracy               float64 // on the samples
	HeldoutLoss, HeldoutAccuracy float64
}

// Score scores a point of the problem on the samples and on the held-out texts.
func (t *Task) Score(ctx context.Context, x []float64) (Score, error) {
	prompt, err := t.Prompt(x)
	if err != nil {
		return Score{}, err
	}
	outcomes, err := t.assess(ctx, [][]float32{prompt}, func(int) {})
	if err != nil {
		return Score{}, err
	}
	return scoreOf(outcomes[0]), nil
}

// An outcome is what a prompt makes of some texts. Without texts its figures are NaN.
type outcome struct {
	loss    float64
	correct []float64 // 1 or 0 for each text
}

func (o outcome) accuracy() float64 { return stat.Mean(o.correct, nil) }

// gainOver returns the difference in accuracy on the same texts, and its standard error.
func (o outcome) gainOver(base outcome) (gain, standardError float64) {
	differences := make([]float64, len(o.correct))
	for i := range differences {
		differences[i] = o.correct[i] - base.correct[i]
	}
	gain, deviation := stat.MeanStdDev(differences, nil)
	return gain, deviation / math.Sqrt(float64(len(differences)))
}

func (t *Task) outcomes(ctx context.Context, texts *tokenized, prompts [][]float32, advance func(int)) ([]outcome, error) {
	all, err := t.classifier.logits(ctx, texts, prompts, advance)
	if err != nil {
		return nil, err
	}
	outcomes := make([]outcome, len(prompts))
	for p, logits := range all {
		outcomes[p] = outcome{math.NaN(), make([]float64, len(texts.classes))}
		for i, class := range texts.classes {
			if labels := len(logits) / len(texts.classes); softmax.Top(logits[i*labels:][:labels]) == class {
				outcomes[p].correct[i] = 1
			}
		}
		if len(logits) > 0 {
			outcomes[p].loss = t.classifier.loss(logits, texts.classes)
		}
	}
	return outcomes, nil
}

// assess returns each prompt's outcomes on the samples and on the held-out texts.
func (t *Task) assess(ctx context.Context, prompts [][]float32, advance func(int)) ([][2]outcome, error) {
	pairs := make([][2]outcome, len(prompts))
	for part, texts := range []*tokenized{t.samples, t.heldout} {
		outcomes, err := t.outcomes(ctx, texts, prompts, advance)
		if err != nil {
			return nil, err
		}
		for p := range pairs {
			pairs[p][part] = outcomes[p]
		}
	}
	return pairs, nil
}

func scoreOf(pair [2]outcome) Score {
	return Score{pair[0].loss, pair[0].accuracy(), pair[1].loss, pair[1].accuracy()}
}
