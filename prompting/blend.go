package prompting

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/bfml/bfml/internal/nn/transformer"
)

// blend makes a head of r's scores, plus a template's calibrated logits unless those are nil. The classes and
// the logits are of the first texts that r was fitted to. offsets are added to the labels' logits at the end.
// It also returns those texts' logits, each without the text's own part in the fit.
//
// The words get half the weight that would fit the labels best alone, and less once the head has seen
// hundreds of texts. Fitting both weights together does worse, as a few dozen texts cannot tell them apart.
func (r *ridge) blend(words []float32, classes []int, offsets []float64) (*transformer.LinearHead, []float32) {
	const wordShare, fewTexts = 0.5, 256
	labels := len(r.bias)
	scores, wordWeight := slices.Clone(r.leftOut[:len(classes)*labels]), 0.0
	if words != nil {
		texts := float64(len(r.leftOut) / labels)
		wordWeight = wordShare * min(math.Sqrt(fewTexts/texts), 1) * leastSquaresSlope(widened(words), classes, labels)
		floats.AddScaled(scores, wordWeight, widened(words))
	}
	slope := logisticSlope(scores, classes, labels)
	head := &transformer.LinearHead{WordWeight: slope * wordWeight}
	for class, weights := range r.weights {
		scaled := make([]float32, len(weights))
		for j, w := range weights {
			scaled[j] = float32(slope * w)
		}
		head.Weights, head.Bias = append(head.Weights, scaled), append(head.Bias, slope*r.bias[class]+offsets[class])
	}
	logits := make([]float32, len(scores))
	for i, score := range scores {
		logits[i] = float32(slope*score + offsets[i%labels])
	}
	return head, logits
}

// leastSquaresSlope fits the labels' indicators by a multiple of the logits, which is not negative.
func leastSquaresSlope(logits []float64, classes []int, labels int) float64 {
	agreement, squares := 0.0, 0.0
	for i, weight := range balancedWeights(classes, labels) {
		row := logits[i*labels:][:labels]
		floats.AddConst(-stat.Mean(row, nil), row)
		agreement, squares = agreement+weight*row[classes[i]], squares+weight*floats.Dot(row, row)
	}
	if agreement <= 0 {
		return 0
	}
	return agreement / squares
}

// logisticSlope returns the factor that makes scores the best logits for equally likely labels. As in
// Platt's scaling, a label is a little less than certain, so that scores without an error have a finite one.
func logisticSlope(scores []float64, classes []int, labels int) float64 {
	weights, counts, shares := balancedWeights(classes, labels), countClasses(classes, labels), make([]float64, labels)
	low, high := 1.0, 100.0
	for range 30 {
		slope, derivative := (low+high)/2, 0.0
		for i, class := range classes {
			row, doubt := scores[i*labels:][:labels], 0.4/float64(counts[class]+2)
			total := floats.LogSumExp(floats.ScaleTo(shares, slope, row))
			for j, score := range row {
				derivative += weights[i] * score * (math.Exp(shares[j]-total) - doubt/float64(labels))
			}
			derivative -= weights[i] * (1 - doubt) * row[class]
		}
		if derivative > 0 {
			high = slope
		} else {
			low = slope
		}
	}
	return low
}

// labelOffsets favour the common labels. True probabilities would take the whole logarithm of their shares,
// but a head that saw few texts of a label is too unsure of it already.
func labelOffsets(counts []int, metric Metric) []float64 {
	power, offsets := 0.5, make([]float64, len(counts))
	if metric == MacroF1 {
		power = 0.25
	}
	for class, count := range counts {
		offsets[class] = power * math.Log(float64(max(count, 1))/float64(slices.Max(counts)))
	}
	return offsets
}
