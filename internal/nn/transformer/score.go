package transformer

import (
	"slices"

	"github.com/bfml/bfml/internal/nn/softmax"
)

// Loss is the mean cross-entropy that a head was trained on. For a multi-label
// head that is of each sigmoid, with a text's class as its only true label.
func (c *Config) Loss(logits []float32, classes []int) float64 {
	if !c.MultiLabel {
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

// A Tally counts, for each label, the texts that have it, those that were given it, and those with both.
type Tally struct{ actual, predicted, hits []int }

// NewTally counts predictions against the true classes.
func NewTally(labels int, predicted, classes []int) Tally {
	t := Tally{make([]int, labels), make([]int, labels), make([]int, labels)}
	for i, class := range classes {
		t.Add(predicted[i], class, 1)
	}
	return t
}

// Add counts n more texts, or takes some back.
func (t Tally) Add(predicted, class, n int) {
	t.actual[class] += n
	if t.predicted[predicted] += n; predicted == class {
		t.hits[class] += n
	}
}

// Accuracy is NaN without texts, as are the other figures.
func (t Tally) Accuracy() float64 {
	hits, texts := 0, 0
	for class := range t.hits {
		hits, texts = hits+t.hits[class], texts+t.actual[class]
	}
	return float64(hits) / float64(texts)
}

// MajorityShare is the accuracy of always answering with the commonest label.
func (t Tally) MajorityShare() float64 {
	texts := 0
	for _, n := range t.actual {
		texts += n
	}
	return float64(slices.Max(t.actual)) / float64(texts)
}

// MacroF1 is the mean F1 of the labels that occur or are predicted, as in scikit-learn.
func (t Tally) MacroF1() float64 {
	sum, labels := 0.0, 0.0
	for class, hits := range t.hits {
		if either := t.actual[class] + t.predicted[class]; either > 0 {
			sum, labels = sum+2*float64(hits)/float64(either), labels+1
		}
	}
	return sum / labels
}

// Recalls has the share of each label's texts that were given it.
func (t Tally) Recalls() []float64 {
	recalls := make([]float64, len(t.hits))
	for class, hits := range t.hits {
		recalls[class] = float64(hits) / float64(t.actual[class])
	}
	return recalls
}
