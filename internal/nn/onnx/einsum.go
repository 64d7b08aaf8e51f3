package onnx

import (
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// labelled is a tensor with a letter for each axis. Digits stand for the axes of an ellipsis.
type labelled struct {
	*value
	labels string
}

const ellipsisLabels = "01234567"

func einsum(c call) *value {
	equation := strings.ReplaceAll(c.attributes["equation"].text, " ", "")
	left, output, explicit := strings.Cut(equation, "->")
	terms := strings.Split(left, ",")
	isForeign := func(r rune) bool { return (r|' ' < 'a' || r|' ' > 'z') && !strings.ContainsRune(".,->", r) }
	require(len(terms) == len(c.args) && len(equation) <= 200 && !strings.ContainsFunc(equation, isForeign), "the equation %.40q does not fit %d inputs", equation, len(c.args))
	broadcast := 0
	for i, term := range terms {
		rank := len(c.arg(i).Shape)
		if unnamed := rank - len(term) + 3; strings.Contains(term, "...") && unnamed >= 0 && unnamed <= rank {
			terms[i], broadcast = strings.Replace(term, "...", ellipsisLabels[graph.MaxRank-unnamed:], 1), max(broadcast, unnamed)
		}
		require(len(terms[i]) == rank && !repeats(terms[i]), "%.40q does not name each axis of shape %v once", term, c.arg(i).Shape)
	}
	if !explicit {
		output = "..."
		for letter := 'A'; letter <= 'z'; letter++ {
			if strings.Count(left, string(letter)) == 1 {
				output += string(letter)
			}
		}
	}
	output = strings.Replace(output, "...", ellipsisLabels[graph.MaxRank-broadcast:], 1)
	result := labelled{c.arg(0), terms[0]}
	for i := 1; i < len(terms); i++ {
		result = c.contract(result, labelled{c.arg(i), terms[i]}, output+strings.Join(terms[i+1:], ""))
	}
	result = c.sumOut(result, output)
	require(len(result.labels) == len(output), "the equation %.40q has an output axis that no input has", equation)
	return result.arrange(output)
}

func repeats(labels string) bool {
	return strings.ContainsFunc(labels, func(r rune) bool { return strings.Count(labels, string(r)) > 1 })
}

// among returns those of labels that are, or are not, in set.
func among(labels, set string, are bool) string {
	return string(slices.DeleteFunc([]byte(labels), func(label byte) bool { return strings.IndexByte(set, label) >= 0 != are }))
}

func (x labelled) axes(labels string) (axes []int) {
	for _, label := range labels {
		axes = append(axes, strings.IndexRune(x.labels, label))
	}
	return axes
}

func (x labelled) arrange(labels string) *value { return x.Transpose(x.axes(labels)...) }

func (x labelled) lengths(labels string) (lengths []int) {
	for _, axis := range x.axes(labels) {
		lengths = append(lengths, x.Shape[axis])
	}
	return lengths
}

// sumOut adds up the axes that are not to be kept.
func (c *compiler) sumOut(x labelled, keep string) labelled {
	summed := x.Axes(x.axes(among(x.labels, keep, false))...)
	return labelled{c.withoutAxes(c.Reduce(kernels.Add, x.value, summed), summed), among(x.labels, keep, true)}
}

// contract multiplies two operands as stacks of matrices.
func (c *compiler) contract(a, b labelled, keep string) labelled {
	a, b = c.sumOut(a, keep+b.labels), c.sumOut(b, keep+a.labels)
	shared, rows, columns := among(a.labels, b.labels, true), among(a.labels, b.labels, false), among(b.labels, a.labels, false)
	stack, inner := among(shared, keep, true), among(shared, keep, false)
	matrices := func(x labelled, down, across string) *value {
		return c.Reshape(x.arrange(stack+down+across), append(x.lengths(stack), graph.Product(x.lengths(down)), graph.Product(x.lengths(across)))...)
	}
	product := c.MatMul(matrices(a, rows, inner), matrices(b, inner, columns))
	return labelled{c.Reshape(product, slices.Concat(product.Shape[:len(stack)], a.lengths(rows), b.lengths(columns))...), stack + rows + columns}
}
