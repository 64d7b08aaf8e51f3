package transformer

import "github.com/bfml/bfml/internal/nn/softmax"

// Loss is the mean cross-entropy that the model's head was trained on. For a multi-label
// head that is of each sigmoid, with a text's class as its only true label.
func (m *Model) Loss(logits []float32, classes []int) float64 {
	if !m.MultiLabel {
		return MeanCrossEntropy(logits, classes)
	}
	width, total := len(logits)/len(classes), 0.0
	for i, logit := range logits {
		if i%width != classes[i/width] {
			logit = -logit
		}
		total += softmax.CrossEntropy([]float32{logit, 0}, 0)
	}
	return total / float64(len(logits))
}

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
