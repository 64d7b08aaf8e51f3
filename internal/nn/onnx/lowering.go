package onnx

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// lowered spells out ONNX's and ONNX Runtime's operators on integers: DequantizeLinear for each operand, the plain
// operator, and QuantizeLinear. Any other node stays as it is.
func (n *node) lowered() []*node {
	op := n.op
	if !isStandardDomain(n.domain) {
		op = n.domain + "." + op
	}
	l := lowering{source: n}
	switch {
	case len(n.outputs) != 1 || n.int("channels_last", 0) != 0:
		return []*node{n}
	case op == "ConvInteger":
		l.finish("Conv", -1, l.centred(0, 2, 1), l.centred(1, 3, 0))
	case op == "MatMulInteger":
		l.finish("MatMul", -1, l.centred(0, 2, -2), l.centred(1, 3, -1))
	case op == "QLinearConv":
		l.finish("Conv", 6, l.operand(0, 1), l.operand(3, 0), l.bias(8))
	case op == "QLinearMatMul":
		l.finish("MatMul", 6, l.operand(0, -2), l.operand(3, -1))
	case op == "com.microsoft.QGemm":
		// Its alpha scales the bias too.
		l.finish("Gemm", 7, l.operand(0, 0), l.operand(3, 1-n.int("transB", 0)), l.bias(6))["beta"] = Float(n.float("alpha", 1))
	case op == "com.microsoft.QLinearWhere":
		l.finish("Where", 7, l.input(0), l.operand(1, 1), l.operand(4, 1))
	case op == "com.microsoft.QLinearConcat":
		var parts []string
		for first := 2; first < len(n.inputs); first += 3 {
			parts = append(parts, l.operand(first, 1))
		}
		l.finish("Concat", 0, parts...)
	default:
		plain, isQuantized := strings.CutPrefix(op, "com.microsoft.QLinear")
		if isQuantized && (plain == "Add" || plain == "Mul") {
			l.finish(plain, 6, l.operand(0, 1), l.operand(3, 1))
		} else if isQuantized && slices.Contains([]string{"LeakyRelu", "Sigmoid", "Softmax", "AveragePool", "GlobalAveragePool"}, plain) {
			attributes := l.finish(plain, 3, l.operand(0, 1))
			delete(attributes, "channels_last")
			delete(attributes, "opset") // the model's own
		} else {
			if op == "com.microsoft.QuantizeLinear" || op == "com.microsoft.DequantizeLinear" {
				n.domain = "" // the form of 16-bit levels before operator set 21
			}
			return []*node{n}
		}
	}
	return l.nodes
}

// A lowering collects the nodes that stand for one.
type lowering struct {
	source *node
	nodes  []*node
}

func (l *lowering) input(i int) string {
	if i < 0 || i >= len(l.source.inputs) {
		return ""
	}
	return l.source.inputs[i]
}

func (l *lowering) add(op string, attributes Attributes, inputs ...string) string {
	name := fmt.Sprintf("%s (step %d)", l.source.outputs[0], len(l.nodes))
	l.nodes = append(l.nodes, &node{op: op, inputs: inputs, outputs: []string{name}, attributes: attributes})
	return name
}

func (l *lowering) dequantized(levels, scale, zero string, axis int) string {
	return l.add("DequantizeLinear", Attributes{"axis": Ints(axis)}, levels, scale, zero)
}

// operand takes three inputs: levels, scale and zero point.
func (l *lowering) operand(first, axis int) string {
	return l.dequantized(l.input(first), l.input(first+1), l.input(first+2), axis)
}

func (l *lowering) centred(levels, zero, axis int) string {
	return l.dequantized(l.input(levels), "", l.input(zero), axis)
}

// bias is in units of the product of the two operands' scales.
func (l *lowering) bias(levels int) string {
	if l.input(levels) == "" {
		return ""
	}
	return l.dequantized(l.input(levels), l.add("Mul", nil, l.input(1), l.input(4)), "", -1)
}

// finish adds the plain operator, and returns its attributes. It quantizes the result if the source has the input scale.
func (l *lowering) finish(op string, scale int, inputs ...string) Attributes {
	attributes := maps.Clone(l.source.attributes)
	if result := l.add(op, attributes, inputs...); l.input(scale) != "" {
		l.add("QuantizeLinear", nil, result, l.input(scale), l.input(scale+1))
	}
	l.nodes[len(l.nodes)-1].outputs = l.source.outputs
	return attributes
}
