package attacks

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/nn/softmax"
)

// untargeted is the target of an attack that accepts any class but the label.
const untargeted = -1

// goal says which logits are a success, and how far others are from one.
type goal struct {
	label  int
	target int
	kind   Loss
}

// contest returns the class that must fall and the class that must overtake it.
func (g goal) contest(logits []float64) (falling, rising int) {
	if g.target == untargeted {
		return g.label, topExcept(logits, g.label)
	}
	return topExcept(logits, g.target), g.target
}

// margin is below zero exactly when the attack has succeeded. A tie is not a success.
func (g goal) margin(logits []float64) float64 {
	falling, rising := g.contest(logits)
	return logits[falling] - logits[rising]
}

// loss is what an attack minimizes.
func (g goal) loss(logits []float64) float64 {
	switch {
	case g.kind == Margin:
		return g.margin(logits)
	case g.target == untargeted:
		return -softmax.CrossEntropy(logits, g.label)
	default:
		return softmax.CrossEntropy(logits, g.target)
	}
}

// lossGradient is the gradient of loss with respect to the logits, in the memory of buffer.
func (g goal) lossGradient(buffer, logits []float64) []float64 {
	gradient := zeroed(buffer, len(logits))
	if g.kind == Margin {
		falling, rising := g.contest(logits)
		gradient[falling], gradient[rising] = 1, -1
		return gradient
	}
	class, sign := g.target, 1.0
	if g.target == untargeted {
		class, sign = g.label, -1
	}
	total := floats.LogSumExp(logits)
	for c, logit := range logits {
		if c != class {
			// Summing the others keeps the digits that 1 - p would lose.
			gradient[c] = sign * math.Exp(logit-total)
			gradient[class] -= gradient[c]
		}
	}
	return gradient
}

func topExcept(logits []float64, excluded int) int {
	top := -1
	for class, logit := range logits {
		if class != excluded && (top < 0 || logit > logits[top]) {
			top = class
		}
	}
	return top
}
