package onnx

import (
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/nn/raster"
)

// Image names a Graph's input, of shape [1 C H W].
const Image = "image"

// Graph builds a model from nodes of operator set 20. Its methods return the names of tensors.
// The zero value is an empty graph.
type Graph struct {
	nodes     []*node
	constants map[string]*value
}

// Attributes are a node's attributes by name.
type Attributes = map[string]Attribute

// Ints is an attribute of one or more integers.
func Ints(values ...int) Attribute { return Attribute{ints: values} }

// Float is an attribute of one number.
func Float(value float32) Attribute { return Attribute{floats: []float32{value}} }

// Text is an attribute of one string.
func Text(value string) Attribute { return Attribute{text: value} }

func (g *Graph) constant(v *value) string {
	if g.constants == nil {
		g.constants = map[string]*value{}
	}
	name := "constant " + strconv.Itoa(len(g.constants))
	g.constants[name] = v
	return name
}

// Tensor adds a constant. It keeps data, and does not change it.
func (g *Graph) Tensor(shape []int, data []float32) string {
	return g.constant(&value{shape: slices.Clone(shape), data: data})
}

// Scalar adds a constant without axes.
func (g *Graph) Scalar(number float32) string { return g.constant(scalar(number)) }

// Ints adds a constant vector of integers.
func (g *Graph) Ints(values ...int) string { return g.constant(intVector(values)) }

// Node adds an operator with one output. An omitted input is "".
func (g *Graph) Node(op string, attributes Attributes, inputs ...string) string {
	name := "node " + strconv.Itoa(len(g.nodes))
	g.nodes = append(g.nodes, &node{op: op, inputs: slices.Clone(inputs), outputs: []string{name}, attributes: attributes})
	return name
}

// Classifier compiles the graph that gives output, for images of the given shape.
func (g *Graph) Classifier(output string, shape raster.ImageShape, digest string) (*Classifier, error) {
	m := &model{
		opset: 20, nodes: g.nodes, constants: g.constants, outputs: []port{{name: output}},
		inputs: []port{{name: Image, dims: []int{1, shape.Channels, shape.Height, shape.Width}}},
	}
	classifier := &Classifier{}
	err := catch(func() {
		c := newCompiler(m, "")
		for _, v := range g.constants {
			require(checkedSize(v.shape, maxWeights) == len(v.data), "a tensor of shape %v has %d values", v.shape, len(v.data))
			c.foldable += 4 * len(v.data)
		}
		classifier.compile(c, m, func() (raster.ImageShape, error) { return shape, nil })
	})
	if err != nil {
		return nil, err
	}
	classifier.digest = digest
	return classifier, nil
}
