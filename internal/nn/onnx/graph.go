package onnx

import (
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/raster"
)

// Image names a Graph's input, of shape [1 C H W].
const Image = "image"

// Graph builds a model from nodes of operator set 20. Its methods return the names of tensors.
// The zero value is an empty graph.
type Graph struct {
	nodes     []*node
	constants map[string]func() *value // called by Classifier, which reports what is wrong with them
}

// Attributes are a node's attributes by name.
type Attributes = map[string]Attribute

// Ints is an attribute of one or more integers.
func Ints(values ...int) Attribute { return Attribute{ints: values} }

// Float is an attribute of one number.
func Float(value float32) Attribute { return Attribute{floats: []float32{value}} }

// Text is an attribute of one string.
func Text(value string) Attribute { return Attribute{text: value} }

func (g *Graph) constant(build func() *value) string {
	if g.constants == nil {
		g.constants = map[string]func() *value{}
	}
	name := "constant " + strconv.Itoa(len(g.constants))
	g.constants[name] = build
	return name
}

// Tensor adds a constant. It keeps data, and does not change it.
func (g *Graph) Tensor(shape []int, data []float32) string {
	shape = slices.Clone(shape)
	return g.constant(func() *value { return graph.Constant(data, shape...) })
}

// Scalar adds a constant without axes.
func (g *Graph) Scalar(number float32) string { return g.Tensor(nil, []float32{number}) }

// Ints adds a constant vector of integers.
func (g *Graph) Ints(values ...int) string {
	v := intVector(values)
	return g.constant(func() *value { return v })
}

// Node adds an operator with one output. An omitted input is "".
func (g *Graph) Node(op string, attributes Attributes, inputs ...string) string {
	name := "node " + strconv.Itoa(len(g.nodes))
	g.nodes = append(g.nodes, &node{op: op, inputs: slices.Clone(inputs), outputs: []string{name}, attributes: attributes})
	return name
}

// Classifier compiles the graph that gives output, for images of the given shape. With taps, its scores are the graph's features.
func (g *Graph) Classifier(output string, shape raster.ImageShape, taps *Taps) (classifier *Classifier, err error) {
	b := &body{nodes: g.nodes, outputs: []port{{name: output}}, inputs: []port{{name: Image, dims: []int{1, shape.Channels, shape.Height, shape.Width}}}}
	err = graph.Catch(func() {
		c, constants := newCompiler(20, ""), map[string]*value{}
		for name, build := range g.constants {
			constants[name] = build()
			c.Allow(constants[name].Size())
		}
		classifier = c.classifier(b, constants, func() (raster.ImageShape, error) { return shape, nil }, taps)
	})
	return classifier, err
}
