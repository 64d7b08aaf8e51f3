package onnx

import (
	"maps"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
)

// The field numbers in this file and in tensor.go are those of onnx.proto.

const (
	maxNodes   = 100_000
	maxNesting = 16
	// maxListLength bounds a node's inputs, outputs and attributes, and an attribute's values.
	maxListLength = 1 << 12
)

// A body is the model's graph, or a branch of an If.
type body struct {
	nodes           []*node
	initializers    map[string][]byte // TensorProto messages, decoded when used
	inputs, outputs []port
}

// port is an input or output of the graph.
type port struct {
	name string
	kind int   // the element type
	dims []int // 0 where the length is free
}

type node struct {
	op, domain      string
	inputs, outputs []string
	attributes      map[string]Attribute
}

// Attribute is the value of a node's attribute.
type Attribute struct {
	floats []float32
	ints   []int
	text   string
	tensor []byte
	body   *body
}

func parseModel(content []byte) (opset int, b *body) {
	var message []byte
	for f := range fields(content) {
		switch f.number {
		case 7:
			message = f.bytes
		case 8:
			for entry := range fields(f.bytes) {
				if entry.number == 2 && isStandardDomain(string(child(f.bytes, 1))) {
					opset = int(entry.varint)
				}
			}
		}
	}
	require(message != nil && opset > 0, "the file is cut off, damaged or not ONNX")
	require(opset >= 7, "operator set %d is too old: export with 7 or later", opset)
	return opset, new(parser).body(message)
}

// A parser holds a file to its limits.
type parser struct{ depth, nodes int }

func (p *parser) body(message []byte) *body {
	p.depth++
	require(p.depth <= maxNesting, "graphs are nested more than %d deep", maxNesting)
	b := &body{initializers: map[string][]byte{}}
	for f := range fields(message) {
		switch f.number {
		case 1:
			nodes := p.node(f.bytes).lowered()
			b.nodes, p.nodes = append(b.nodes, nodes...), p.nodes+len(nodes)
		case 5:
			b.initializers[string(child(f.bytes, 8))] = f.bytes
		case 11:
			b.inputs = append(b.inputs, parsePort(f.bytes))
		case 12:
			b.outputs = append(b.outputs, parsePort(f.bytes))
		}
		if max(p.nodes, len(b.initializers), len(b.inputs), len(b.outputs)) > maxNodes {
			refuse("the graph has more than %d nodes or tensors", maxNodes)
		}
	}
	p.depth--
	b.sortNodes()
	return b
}

// sortNodes puts each node after those that it reads, as some converters do not. Nodes that are in order stay so.
func (b *body) sortNodes() {
	makers, placed := map[string]*node{}, map[*node]bool{}
	for _, n := range b.nodes {
		for _, name := range n.outputs {
			makers[name] = n
		}
	}
	delete(makers, "")
	var sorted []*node
	var place func(n *node)
	place = func(n *node) {
		if n == nil || placed[n] { // a cycle is refused when it is compiled
			return
		}
		placed[n] = true
		read := map[string]bool{}
		n.noteReads(read)
		for _, name := range slices.Sorted(maps.Keys(read)) {
			place(makers[name])
		}
		sorted = append(sorted, n)
	}
	for _, n := range b.nodes {
		place(n)
	}
	b.nodes = sorted
}

func isStandardDomain(domain string) bool { return domain == "" || domain == "ai.onnx" }

func parsePort(message []byte) port {
	p := port{name: string(child(message, 1))}
	tensorType := child(message, 2, 1)
	for f := range fields(tensorType) {
		if f.number == 1 {
			p.kind = int(f.varint)
		}
	}
	for dim := range fields(child(tensorType, 2)) {
		length := 0
		for f := range fields(dim.bytes) {
			if f.number == 1 {
				length = max(int(f.varint), 0)
			}
		}
		p.dims = append(p.dims, length)
		require(len(p.dims) <= graph.MaxRank, "%.40q has more than %d axes", p.name, graph.MaxRank)
	}
	return p
}

func (p *parser) node(message []byte) *node {
	n := &node{attributes: map[string]Attribute{}}
	for f := range fields(message) {
		switch f.number {
		case 1:
			n.inputs = append(n.inputs, string(f.bytes))
		case 2:
			n.outputs = append(n.outputs, string(f.bytes))
		case 4:
			n.op = string(f.bytes)
		case 5:
			n.attributes[string(child(f.bytes, 1))] = p.attribute(f.bytes)
		case 7:
			n.domain = string(f.bytes)
		}
		if max(len(n.inputs), len(n.outputs), len(n.attributes)) > maxListLength {
			refuse("a node has more than %d inputs, outputs or attributes", maxListLength)
		}
	}
	return n
}

func (p *parser) attribute(message []byte) Attribute {
	var a Attribute
	for f := range fields(message) {
		// Longer lists belong to operators that are refused by name later.
		switch f.number {
		case 2, 7:
			for at := 0; at+4 <= len(f.bytes) && len(a.floats) <= maxListLength; at += 4 {
				a.floats = append(a.floats, math.Float32frombits(uint32(littleEndian(f.bytes[at:at+4]))))
			}
		case 3, 8:
			for value := range f.varints {
				if len(a.ints) <= maxListLength {
					a.ints = append(a.ints, clampIndex(float64(value)))
				}
			}
		case 4:
			a.text = string(f.bytes)
		case 5:
			a.tensor = f.bytes
		case 6:
			a.body = p.body(f.bytes)
		}
	}
	return a
}

// clampIndex keeps "to the end" markers and damaged values small enough to multiply safely.
func clampIndex(value float64) int {
	const limit = 1 << 30
	if value != value {
		return limit
	}
	return int(min(max(value, -limit), limit))
}

// int returns an integer attribute. Writers may leave out a value of zero, but not the attribute.
func (n *node) int(name string, otherwise int) int {
	a, found := n.attributes[name]
	if !found {
		return otherwise
	}
	if len(a.ints) == 0 {
		return 0
	}
	return a.ints[0]
}

func (n *node) float(name string, otherwise float32) float32 {
	a, found := n.attributes[name]
	if !found {
		return otherwise
	}
	if len(a.floats) == 0 {
		return 0
	}
	return a.floats[0]
}
