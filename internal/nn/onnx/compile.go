package onnx

import (
	"crypto/sha256"
	"fmt"
	"hash"
	"maps"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/nn/graph"
)

type value = graph.Value

// compiler turns nodes into the steps of a graph.
type compiler struct {
	graph.Builder
	opset    int
	folder   string
	digest   hash.Hash
	held     int    // weights decoded so far
	external []byte // a buffer for weights in other files

	kinds   map[*value]int // the element types of stored and cast tensors
	factors map[*value]factors
}

func newCompiler(opset int, folder string) *compiler {
	return &compiler{opset: opset, folder: folder, digest: sha256.New(), kinds: map[*value]int{}, factors: map[*value]factors{}}
}

// A scope holds the tensors of the model's graph, or of a branch within its parent.
type scope struct {
	*compiler
	*body
	parent *scope
	values map[string]*value
	makers map[string]*node
}

func (c *compiler) newScope(b *body, parent *scope) *scope {
	return &scope{c, b, parent, map[string]*value{}, map[string]*node{}}
}

func (s *scope) lookUp(name string) *value {
	if stored, found := s.initializers[name]; found && s.values[name] == nil {
		s.values[name] = s.decodeTensor(stored)
	}
	if s.values[name] == nil && s.parent != nil {
		return s.parent.lookUp(name)
	}
	require(s.values[name] != nil, "nothing gives the tensor %.40q", name)
	return s.values[name]
}

// maker returns the node that has given a tensor, if that is one of op with so many inputs.
func (s *scope) maker(name, op string, inputs int) *node {
	if n := s.makers[name]; n != nil && n.op == op && len(n.inputs) == inputs && !slices.Contains(n.inputs, "") {
		return n
	}
	return nil
}

func (s *scope) compile(nodes []*node) {
	for _, n := range nodes {
		err := graph.Catch(func() {
			c := call{s, n, make([]*value, len(n.inputs))}
			for i, name := range n.inputs {
				if name != "" {
					c.args[i] = s.lookUp(name)
				}
			}
			for i, result := range operatorFor(n.op)(c) {
				if name := n.outputs[i]; name != "" {
					s.values[name], s.makers[name] = result, n
				}
			}
		})
		require(err == nil, "%s giving %.40q: %w", n.op, n.outputs[0], err)
	}
}

// ancestors returns the nodes that the named tensors depend on, and the names of all that those read.
func (b *body) ancestors(names ...string) (nodes []*node, read map[string]bool) {
	read = map[string]bool{}
	wanted := func(name string) bool { return name != "" && (read[name] || slices.Contains(names, name)) }
	for _, n := range slices.Backward(b.nodes) {
		if slices.ContainsFunc(n.outputs, wanted) {
			nodes = append(nodes, n)
			n.noteReads(read)
		}
	}
	slices.Reverse(nodes)
	return nodes, read
}

func (n *node) noteReads(read map[string]bool) {
	for _, name := range n.inputs {
		read[name] = true
	}
	for _, a := range n.attributes {
		if a.body == nil {
			continue
		}
		for _, inner := range a.body.nodes {
			inner.noteReads(read)
		}
		for _, output := range a.body.outputs {
			read[output.name] = true
		}
	}
}

// neededNodes is ancestors, and names the unsupported operators among them.
func (b *body) neededNodes(outputs ...string) []*node {
	nodes, _ := b.ancestors(outputs...)
	unsupported := map[string]bool{}
	for _, n := range nodes {
		if !isStandardDomain(n.domain) {
			unsupported[fmt.Sprintf("%.60q", n.domain+"."+n.op)] = true
		} else if operatorFor(n.op) == nil {
			unsupported[fmt.Sprintf("%.60q", n.op)] = true
		}
	}
	names := slices.Sorted(maps.Keys(unsupported))
	require(len(names) == 0, "unsupported operator %s", strings.Join(names[:min(len(names), 8)], ", "))
	for _, n := range nodes {
		n.checkAttributes()
	}
	return nodes
}

// An operator gives a node's first output.
type operator func(call) *value

func operatorFor(name string) func(call) []*value {
	for _, family := range []map[string]operator{elementwiseOperators, logicalOperators, shapeOperators, indexingOperators, reducingOperators, layerOperators, quantizingOperators} {
		if op := family[name]; op != nil {
			return func(c call) []*value { return []*value{op(c)} }
		}
	}
	switch name {
	case "Split":
		return split
	case "DynamicQuantizeLinear":
		return dynamicQuantizeLinear
	case "If":
		return branch
	}
	return nil
}

// call is one node with its inputs, of which omitted ones are nil.
type call struct {
	*scope
	*node
	args []*value
}

func (c call) arg(i int) *value {
	require(c.optional(i) != nil, "input %d is missing", i)
	return c.args[i]
}

func (c call) optional(i int) *value {
	if i >= len(c.args) {
		return nil
	}
	return c.args[i]
}

// indices returns the content of a constant.
func (c *compiler) indices(v *value) []int {
	data := c.Data(v)
	c.Spend(len(data))
	ints := make([]int, len(data))
	for i, number := range data {
		ints[i] = clampIndex(float64(number))
	}
	return ints
}

// list is indices for a short list, such as a shape.
func (c *compiler) list(v *value) []int {
	require(v.Size() <= maxListLength, "a list has more than %d values", maxListLength)
	return c.indices(v)
}

// listFrom reads a list that older operator sets give as an attribute and newer ones as an input.
func (c call) listFrom(attribute string, input int) []int {
	if v := c.optional(input); v != nil {
		return c.list(v)
	}
	return c.attributes[attribute].ints
}

// numberFrom is listFrom for one number.
func (c call) numberFrom(attribute string, input int, otherwise float32) float32 {
	if c.optional(input) == nil {
		return c.float(attribute, otherwise)
	}
	number, ok := c.arg(input).Number()
	require(ok, "input %d must be one constant number", input)
	return number
}

func intVector(ints []int) *value {
	data := make([]float32, len(ints))
	for i, number := range ints {
		data[i] = float32(number)
	}
	return graph.Constant(data, len(data)).AsInteger(true)
}
