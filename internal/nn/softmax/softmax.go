// Package softmax turns one row of logits into a class, a loss or a probability, in float64.
package softmax

import (
	"math"
	"slices"
)

// Top returns the first class with the largest logit.
func Top[F float32 | float64](logits []F) int {
	return max(slices.Index(logits, slices.Max(logits)), 0)
}

// CrossEntropy is minus the log of the class's probability. It keeps its relative precision as it nears zero.
func CrossEntropy[F float32 | float64](logits []F, class int) float64 {
	top, others := Top(logits), 0.0
	for c, logit := range logits {
		if c != top {
			others += math.Exp(float64(logit) - float64(logits[top]))
		}
	}
	return float64(logits[top]) - float64(logits[class]) + math.Log1p(others)
}

// Probability is the class's share of the softmax.
func Probability(logits []float32, class int) float64 { return math.Exp(-CrossEntropy(logits, class)) }
