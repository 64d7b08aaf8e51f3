package onnx

import "math"

// The field numbers in this file and in tensor.go are those of onnx.proto.

const (
	maxNodes = 100_000
	// maxListLength bounds a node's inputs, outputs and attributes, and an attribute's values.
	maxListLength = 1 << 12
)

type model struct {
	opset           int
	nodes           []*node
	initializers    map[string][]byte // TensorProto messages, decoded when used
	constants       map[string]*value // of a Graph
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
}

func parseModel(content []byte) *model {
	m := &model{initializers: map[string][]byte{}}
	var graph []byte
	for f := range fields(content) {
		switch f.number {
		case 7:
			graph = f.bytes
		case 8:
			for entry := range fields(f.bytes) {
				if entry.number == 2 && isStandardDomain(string(child(f.bytes, 1))) {
					m.opset = int(entry.varint)
				}
			}
		}
	}
	require(graph != nil && m.opset > 0, "the file is cut off, damaged or not ONNX")
	require(m.opset >= 7, "operator set %d is too old: export with 7 or later", m.opset)
	for f := range fields(graph) {
		switch f.number {
		case 1:
			m.nodes = append(m.nodes, parseNode(f.bytes))
		case 5:
			m.initializers[string(child(f.bytes, 8))] = f.bytes
		case 11:
			m.inputs = append(m.inputs, parsePort(f.bytes))
		case 12:
			m.outputs = append(m.outputs, parsePort(f.bytes))
		}
		if max(len(m.nodes), len(m.initializers), len(m.inputs), len(m.outputs)) > maxNodes {
			refuse("the graph has more than %d nodes or tensors", maxNodes)
		}
	}
	return m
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
		require(len(p.dims) <= maxRank, "%.40q has more than %d axes", p.name, maxRank)
	}
	return p
}

func parseNode(message []byte) *node {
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
			n.attributes[string(child(f.bytes, 1))] = parseAttribute(f.bytes)
		case 7:
			n.domain = string(f.bytes)
		}
		if max(len(n.inputs), len(n.outputs), len(n.attributes)) > maxListLength {
			refuse("a node has more than %d inputs, outputs or attributes", maxListLength)
		}
	}
	return n
}

func parseAttribute(message []byte) Attribute {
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
