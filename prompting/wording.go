package prompting

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/combin"

	"github.com/bfml/bfml/internal/nn/transformer"
)

// A wording is a template to try where the user gives none. Its scales are words, in some order, for labels whose names say nothing.
type wording struct {
	template string
	scales   [][]string
}

func wordings(causal, pairs bool) []wording {
	answers := [][]string{{"No", "Yes"}, {"No", "Maybe", "Yes"}}
	opinions := wording{"{text} It was [MASK].", [][]string{{"bad", "good"}, {"bad", "okay", "good"}, {"terrible", "bad", "okay", "good", "great"}}}
	switch {
	case pairs && causal:
		return []wording{{"{a}\nQuestion: {b} Is that so?\nAnswer: [MASK]", answers}}
	case pairs:
		return []wording{{"{a}? [MASK], {b}", answers}}
	case causal:
		return []wording{opinions, {template: "{text} This is about [MASK]."}}
	}
	return []wording{opinions, {template: "{text} This is about [MASK]."}, {template: "[MASK]: {text}"}}
}

func asWords(labels []string) []string {
	words := make([]string, len(labels))
	for i, label := range labels {
		words[i] = strings.ReplaceAll(strings.TrimPrefix(label, "__label__"), "_", " ")
	}
	return words
}

// wordLists returns the labels' names, and any scale of their number in each order, or if it is long in both directions.
func (w wording) wordLists(labels []string) [][]string {
	lists := [][]string{asWords(labels)}
	for _, scale := range w.scales {
		if len(scale) != len(labels) {
			continue
		}
		for _, order := range combin.Permutations(len(scale), len(scale)) {
			reversed := slices.Clone(order)
			if slices.Reverse(reversed); len(scale) > 3 && !slices.IsSorted(order) && !slices.IsSorted(reversed) {
				continue
			}
			words := make([]string, len(scale))
			for class, place := range order {
				words[class] = scale[place]
			}
			lists = append(lists, words)
		}
	}
	return lists
}

// lossOfWords is the cross-entropy of calibrated logits at their best scale.
func lossOfWords(logits []float32, classes []int, labels int) float64 {
	scores := widened(logits)
	floats.Scale(leastSquaresSlope(scores, classes, labels), scores)
	slope, scaled := logisticSlope(scores, classes, labels), make([]float32, len(scores))
	for i, score := range scores {
		scaled[i] = float32(slope * score)
	}
	return transformer.MeanCrossEntropy(scaled, classes)
}

// wordingTexts is the most texts that choose a wording, unless there are many labels.
const wordingTexts = 96

// chooseWording returns the template and the words that, with a linear head, predict the texts best.
// The words are given, or nil. The template is empty if the model can tell no list of words apart.
func (t *Task) chooseWording(ctx context.Context, checkpoint *transformer.Checkpoint, texts []example, given []string, maxTokens int) (template string, words []string, err error) {
	network, labels, columns := checkpoint.Network(), t.Setup.Labels, t.Setup.Columns
	texts = texts[:min(len(texts), max(wordingTexts, 4*len(labels)))]
	lowest, classes := math.Inf(1), classesOf(texts)
	var refusal error
	for _, w := range wordings(network.Causal(), columns != nil) {
		lists := w.wordLists(labels)
		if given != nil {
			lists = [][]string{given}
		}
		var masked []transformer.Masked
		var head *ridge
		for _, list := range lists {
			cloze, err := checkpoint.NewCloze(w.template, columns, list)
			if err == nil {
				err = cloze.CheckRoom(maxTokens)
			}
			if err != nil {
				refusal = cmp.Or(refusal, err)
				continue
			}
			if masked == nil {
				ids := make([][]int32, len(texts))
				for i, text := range texts {
					ids[i], _ = cloze.Fill(text.body, maxTokens)
				}
				if masked, err = cloze.Encode(ctx, ids, nil); err != nil {
					return "", nil, err
				}
				if head, err = fitRidge(network.MaskFeatures(masked), maskParts(network), classes, len(labels)); err != nil {
					return "", nil, err
				}
			}
			logits := make([]float32, len(texts)*len(labels))
			if err := cloze.Logits(ctx, masked, make([]float32, network.MaskPromptSize()), logits); err != nil {
				return "", nil, err
			}
			transformer.Calibrate(logits, len(labels), temperature).Apply(logits)
			_, leftOut := head.blend(logits, classes, t.offsets)
			// The head's loss varies much from draw to draw. Words that work alone are steadier evidence of a good template.
			if loss := transformer.MeanCrossEntropy(leftOut, classes) + lossOfWords(logits, classes, len(labels)); loss < lowest {
				lowest, template, words = loss, w.template, list
			}
		}
	}
	if template == "" && given != nil {
		return "", nil, cmp.Or(refusal, errNotFinite)
	}
	return template, words, nil
}
