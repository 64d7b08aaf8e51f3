package bert

import (
	"math"
	"slices"
)

// Predicted returns the first class with the largest of one text's logits.
func Predicted(logits []float32) int {
	return max(slices.Index(logits, slices.Max(logits)), 0)
}

// MeanCrossEntropy is the loss of one row of logits for each of classes. It
// works in float64, and keeps its relative precision as the loss nears zero.
func MeanCrossEntropy(logits []float32, classes []int) float64 {
	width, total := len(logits)/len(classes), 0.0
	for i, class := range classes {
		row := logits[i*width:][:width]
		top, others := Predicted(row), 0.0
		for j, logit := range row {
			if j != top {
				others += math.Exp(float64(logit) - float64(row[top]))
			}
		}
		total += float64(row[top]) - float64(row[class]) + math.Log1p(others)
	}
	return total / float64(len(classes))
}

// Accuracy is the share of rows of logits that predict their class.
func Accuracy(logits []float32, classes []int) float64 {
	width, correct := len(logits)/len(classes), 0
	for i, class := range classes {
		if Predicted(logits[i*width:][:width]) == class {
			correct++
		}
	}
	return float64(correct) / float64(len(classes))
}
