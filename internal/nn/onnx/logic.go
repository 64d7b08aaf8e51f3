package onnx

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
)

// Truth is the integer 1, and falsehood 0.
var logicalOperators = map[string]operator{
	"Equal":          func(c call) *value { return c.Map(kernels.Equal, c.arg(0), c.arg(1)).AsInteger(true) },
	"Greater":        comparing(func(a, b float64) bool { return a > b }),
	"GreaterOrEqual": comparing(func(a, b float64) bool { return a >= b }),
	"Less":           comparing(func(a, b float64) bool { return a < b }),
	"LessOrEqual":    comparing(func(a, b float64) bool { return a <= b }),
	"Xor":            comparing(func(a, b float64) bool { return a != b }),
	"And":            folding(kernels.Smaller),
	"Or":             folding(kernels.Larger),
	"Not":            func(c call) *value { return c.not(c.arg(0)) },
	"IsNaN":          func(c call) *value { return c.not(c.Map(kernels.Equal, c.arg(0), c.arg(0))) },
	"IsInf": func(c call) *value {
		up, down := c.int("detect_positive", 1) != 0, c.int("detect_negative", 1) != 0
		return c.Stepped(func(x, _ float64) float64 { return truth(up && math.IsInf(x, 1) || down && math.IsInf(x, -1)) }, c.arg(0)).AsInteger(true)
	},
	"Where": where,
}

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func comparing(holds func(a, b float64) bool) operator {
	return func(c call) *value {
		return c.Stepped(func(a, b float64) float64 { return truth(holds(a, b)) }, c.arg(0), c.arg(1)).AsInteger(true)
	}
}

func (c *compiler) not(x *value) *value {
	return c.Map(kernels.Equal, x, graph.Scalar(0)).AsInteger(true)
}

func (c *compiler) choose(condition, yes, no *value) *value {
	return c.Map(kernels.Add, c.Keep(yes, condition), c.Keep(no, c.not(condition)))
}

func where(c call) *value {
	condition, yes, no := c.arg(0), c.arg(1), c.arg(2)
	// PyTorch guards attention against rows that a mask hides entirely, even where there is no mask.
	if n := c.maker(c.inputs[0], "IsNaN", 1); n != nil && n.inputs[0] == c.inputs[2] && c.IsAttention(no) {
		return no.Expand(yes.Shape)
	}
	return c.choose(condition, yes, no)
}

// branch compiles the side of an If that is taken, or both if that depends on the image.
func branch(c call) []*value {
	require(c.arg(0).Size() == 1, "the condition has shape %v", c.arg(0).Shape)
	side := func(attribute string) (results []*value) {
		b := c.attributes[attribute].body
		require(b != nil && len(b.outputs) == len(c.outputs), "%s is missing, or has the wrong number of outputs", attribute)
		inner := c.newScope(b, c.scope)
		var names []string
		for _, output := range b.outputs {
			names = append(names, output.name)
		}
		inner.compile(b.neededNodes(names...))
		for _, name := range names {
			results = append(results, inner.lookUp(name))
		}
		return results
	}
	if condition, known := c.arg(0).Number(); known && condition != 0 {
		return side("then_branch")
	} else if known {
		return side("else_branch")
	}
	results := side("then_branch")
	for i, other := range side("else_branch") {
		require(slices.Equal(results[i].Shape, other.Shape), "the image decides between shapes %v and %v", results[i].Shape, other.Shape)
		results[i] = c.choose(c.Reshape(c.arg(0)), results[i], other)
	}
	return results
}
