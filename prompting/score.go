package prompting

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/nn/softmax"
	"github.com/bfml/bfml/internal/nn/transformer"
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

// Metric is what validation texts choose by.
type Metric string

// The metrics.
const (
	Accuracy Metric = "accuracy"
	MacroF1  Metric = "f1"
)

func (m Metric) of(t transformer.Tally) float64 {
	if m == MacroF1 {
		return t.MacroF1()
	}
	return t.Accuracy()
}

// Quality is how a classifier does on some texts. Without texts its figures are NaN.
type Quality struct {
	Loss, Accuracy, MacroF1 float64
	// Recalls has one for each label.
	Recalls []float64
}

// An outcome is what a classifier makes of some texts. Without texts its figures are NaN.
type outcome struct {
	loss               float64
	labels             int
	predicted, classes []int
}

func (t *Task) judge(logits []float32, classes []int) outcome {
	o := outcome{math.NaN(), len(t.Setup.Labels), nil, classes}
	for row := range slices.Chunk(logits, o.labels) {
		o.predicted = append(o.predicted, softmax.Top(row))
	}
	if len(logits) > 0 {
		o.loss = t.classifier.loss(logits, classes)
	}
	return o
}

func (o outcome) tally() transformer.Tally {
	return transformer.NewTally(o.labels, o.predicted, o.classes)
}
func (o outcome) accuracy() float64 { return o.tally().Accuracy() }

func (o outcome) quality() Quality {
	tally := o.tally()
	return Quality{o.loss, tally.Accuracy(), tally.MacroF1(), tally.Recalls()}
}

// gainOver returns the difference in a metric on the same texts, and the jackknife's standard error of it.
func (o outcome) gainOver(base outcome, metric Metric) (gain, standardError float64) {
	ours, theirs, n := o.tally(), base.tally(), float64(len(o.classes))
	count := func(text, times int) {
		ours.Add(o.predicted[text], o.classes[text], times)
		theirs.Add(base.predicted[text], o.classes[text], times)
	}
	without := make([]float64, len(o.classes))
	for text := range without {
		count(text, -1)
		without[text] = metric.of(ours) - metric.of(theirs)
		count(text, 1)
	}
	return metric.of(ours) - metric.of(theirs), stat.StdDev(without, nil) * (n - 1) / math.Sqrt(n)
}

func (t *Task) outcomes(ctx context.Context, texts *tokenized, prompts [][]float32, advance func(int)) ([]outcome, error) {
	all, err := t.classifier.logits(ctx, texts, prompts, advance)
	if err != nil {
		return nil, err
	}
	outcomes := make([]outcome, len(prompts))
	for p, logits := range all {
		outcomes[p] = t.judge(logits, texts.classes)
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
