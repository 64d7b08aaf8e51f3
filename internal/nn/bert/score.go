package bert

import "github.com/bfml/bfml/internal/nn/softmax"

// MeanCrossEntropy is the loss of one row of logits for each of classes.
func MeanCrossEntropy(logits []float32, classes []int) float64 {
	width, total := len(logits)/len(classes), 0.0
	for i, class := range classes {
		total += softmax.CrossEntropy(logits[i*width:][:width], class)
	}
	return total / float64(len(classes))
}

// Accuracy is the share of rows of logits that predict their class.
func Accuracy(logits []float32, classes []int) float64 {
	width, correct := len(logits)/len(classes), 0
	for i, class := range classes {
		if softmax.Top(logits[i*width:][:width]) == class {
			correct++
		}
	}
	return float64(correct) / float64(len(classes))
}
