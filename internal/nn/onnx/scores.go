package onnx

import (
	"context"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// logOddsOp is no operator of ONNX. It gives log(p / (1 − p)) for each probability of a Softmax.
const logOddsOp = "Softmax as log-odds"

// carriers pass on some or all of the numbers of their first input, at most rounded.
var carriers = []string{
	"Identity", "Dropout", "CastLike", "Reshape", "Flatten", "Squeeze", "Unsqueeze", "Transpose",
	"Gather", "Slice", "Split", "QuantizeLinear", "DequantizeLinear",
}

// finalNodes is the last node that computes anything for output, and then the carriers that lead from it to output. It may be empty.
func finalNodes(nodes []*node, output string) (tail []*node) {
	for _, n := range slices.Backward(nodes) {
		if !slices.Contains(n.outputs, output) || len(n.inputs) == 0 {
			continue
		}
		tail, output = append(tail, n), n.inputs[0]
		if castsToFloat := n.op == "Cast" && !elementTypes[n.int("to", 0)].integer; !castsToFloat && !slices.Contains(carriers, n.op) {
			slices.Reverse(tail)
			return tail
		}
	}
	return nil
}

// logits gives an output of the compiled nodes on the scale of logits. Probabilities underflow, or are rounded,
// to zero where their logarithms still tell an attack which way to go. unsure is set for a lone score of unknown kind.
func (s *scope) logits(nodes []*node, output string, batch int) (logits *value, unsure bool) {
	scores := s.lookUp(output)
	lengths := longAxes(scores.Shape)
	if batch > 1 && len(lengths) > 0 && lengths[0] == batch {
		lengths = lengths[1:]
	}
	require(!scores.IsConstant(), "the output does not depend on the image")
	require(len(lengths) <= 1 && graph.Product(lengths)*batch == scores.Size(), "the output has shape %v: want one row of scores per image", scores.Shape)
	isLone := scores.Size() == batch
	replacements := map[string]string{"Softmax": "LogSoftmax"}
	if isLone {
		replacements = map[string]string{"Softmax": logOddsOp, "LogSoftmax": logOddsOp, "Sigmoid": "Identity"}
	}
	tail := finalNodes(nodes, output)
	isKnown := len(tail) > 0 && replacements[tail[0].op] != ""
	if isKnown {
		tail[0].op = replacements[tail[0].op]
		for _, n := range tail {
			if n.op == "QuantizeLinear" || n.op == "DequantizeLinear" {
				n.op = "Identity"
			}
		}
		s.compile(tail)
		scores = s.lookUp(output)
	}
	if isLone { // the logit of class 1 against class 0
		scores = s.Pad(s.Reshape(scores, batch, 1), 1, 1, 0, 0)
		scores = s.Map(kernels.Subtract, scores, s.Reduce(kernels.Larger, scores, scores.Axes(1)))
	}
	return scores, isLone && !isKnown
}

// logOdds sets each logit against all the others, which stays exact where the probability is 1 in float32.
func logOdds(c call) *value {
	return c.alongClasses(func(x *value) *value {
		classes := x.Shape[x.Axis(-1)]
		own := c.mask(classes, classes, func(row, column int) bool { return row != column })
		others := c.Map(kernels.Add, c.Reshape(x, x.Size()/max(classes, 1), 1, classes), own)
		largest, rest := c.logSumExp(others)
		return c.Map(kernels.Subtract, x, c.Reshape(c.Map(kernels.Add, largest, rest), x.Shape...))
	})
}

// staysInUnitInterval tells whether a lone score lies in [0, 1] on some unlike images, as a probability would.
func (c *Classifier) staysInUnitInterval() bool {
	pixels, scores := make([]float32, c.shape.Size()), make([]float32, 2)
	for _, period := range []int{1, 2, 3, 7, len(pixels) + 1} {
		for i := range pixels {
			pixels[i] = float32(min((i+1)%period, 1))
		}
		err := c.Scores(context.Background(), pixels, scores)
		if score := scores[1] - scores[0]; err != nil || score < 0 || score > 1 {
			return false
		}
	}
	return true
}
