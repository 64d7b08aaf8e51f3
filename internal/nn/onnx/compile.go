package onnx

import (
	"fmt"
	"hash"
	"maps"
	"slices"
	"strings"
)

// Limits, in values of four bytes.
const (
	maxWeights     = 1 << 29
	maxTensor      = 1 << 26 // one computed tensor
	maxActivations = 1 << 28 // all that one image needs at once
	// baseFoldable is what constant folding may make beyond a multiple of the stored weights.
	baseFoldable = 1 << 22
	maxRank      = 8
)

// value is a tensor of known shape: a constant, or the content of a slot at run time.
type value struct {
	shape   []int
	data    []float32 // of a constant
	slot    *slot     // nil for a constant
	integer bool
}

func (v *value) size() int { return product(v.shape) }

// reshaped is the same memory under another shape.
func (v *value) reshaped(shape ...int) *value {
	require(checkedSize(shape, maxWeights) == v.size(), "shape %v cannot become %v", v.shape, shape)
	return &value{shape: shape, data: v.data, slot: v.slot, integer: v.integer}
}

// ints returns the content of a small constant.
func (v *value) ints() []int {
	require(v.slot == nil, "a shape or an index depends on the image, which is not supported")
	require(len(v.data) <= maxListLength, "there are more than %d indices", maxListLength)
	ints := make([]int, len(v.data))
	for i, number := range v.data {
		ints[i] = clampIndex(float64(number))
	}
	return ints
}

// axis turns an axis that may count from the end into an index.
func (v *value) axis(axis int) int {
	require(axis >= -len(v.shape) && axis < len(v.shape), "shape %v has no axis %d", v.shape, axis)
	return (axis + len(v.shape)) % len(v.shape)
}

func scalar(number float32) *value { return &value{data: []float32{number}} }

func intVector(ints []int) *value {
	v := &value{shape: []int{len(ints)}, integer: true}
	for _, number := range ints {
		v.data = append(v.data, float32(number))
	}
	return v
}

func product(dims []int) int {
	size := 1
	for _, dim := range dims {
		size *= dim
	}
	return size
}

func checkedSize(shape []int, limit int) int {
	require(len(shape) <= maxRank, "a tensor has more than %d axes", maxRank)
	size := 1
	for _, dim := range shape {
		require(dim >= 0, "the shape %v has a negative length", shape)
		require(dim <= limit/size, "a tensor of shape %v is over the limit of %d values", shape, limit)
		size *= max(dim, 1)
	}
	return product(shape)
}

// compiler turns nodes into steps. Shapes are fixed, so whatever does not depend on the image is
// computed here, once.
type compiler struct {
	opset    int
	folder   string
	digest   hash.Hash
	held     int // weights decoded so far
	foldable int // values that constant folding may still make
	steps    []step
}

// call is one node with its inputs, of which omitted ones are nil.
type call struct {
	*compiler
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

// intsFrom reads a list that older operator sets give as an attribute and newer ones as an input.
func (c call) intsFrom(attribute string, input int) []int {
	if v := c.optional(input); v != nil {
		return v.ints()
	}
	return c.attributes[attribute].ints
}

// emit returns the result of a cheap kernel, which runs now if all its inputs are constants.
func (c *compiler) emit(shape []int, kernel kernel, inputs ...*value) *value {
	size := checkedSize(shape, maxWeights)
	result := &value{shape: shape, integer: inputs[0].integer}
	if size == 0 {
		return result
	}
	if slices.ContainsFunc(inputs, func(v *value) bool { return v.slot != nil }) {
		return c.schedule(shape, step{kernel: kernel, inputs: inputs})
	}
	data := make([][]float32, len(inputs))
	for i, input := range inputs {
		data[i] = input.data
		require(len(data[i]) > 0, "an input is empty")
	}
	c.foldable -= size
	require(c.foldable >= 0, "the graph computes constants far larger than its weights")
	result.data = make([]float32, size)
	kernel(result.data, data, nil)
	return result
}

// schedule adds a step that runs for every image.
func (c *compiler) schedule(shape []int, s step) *value {
	s.output = &slot{size: checkedSize(shape, maxTensor)}
	require(s.output.size > 0 && !slices.ContainsFunc(s.inputs, func(v *value) bool { return v.size() == 0 }), "an input or the result is empty")
	c.steps = append(c.steps, s)
	return &value{shape: shape, slot: s.output, integer: s.inputs[0].integer}
}

// neededNodes returns the nodes that output depends on, and names the unsupported ones among them.
func (m *model) neededNodes(output string) []*node {
	wanted, unsupported := map[string]bool{output: true}, map[string]bool{}
	var needed []*node
	for _, n := range slices.Backward(m.nodes) {
		if !slices.ContainsFunc(n.outputs, func(name string) bool { return name != "" && wanted[name] }) {
			continue
		}
		needed = append(needed, n)
		for _, name := range n.inputs {
			wanted[name] = true
		}
		if !isStandardDomain(n.domain) {
			unsupported[fmt.Sprintf("%.60q", n.domain+"."+n.op)] = true
		} else if operatorFor(n.op) == nil {
			unsupported[fmt.Sprintf("%.60q", n.op)] = true
		}
	}
	names := slices.Sorted(maps.Keys(unsupported))
	require(len(names) == 0, "unsupported operator %s", strings.Join(names[:min(len(names), 8)], ", "))
	slices.Reverse(needed)
	return needed
}

func (c *compiler) compile(m *model, nodes []*node, values map[string]*value, output string) *value {
	lookUp := func(name string) *value {
		if stored, found := m.initializers[name]; found && values[name] == nil {
			values[name] = c.decodeTensor(stored)
		}
		require(values[name] != nil, "nothing before it gives the tensor %.40q", name)
		return values[name]
	}
	for _, n := range nodes {
		err := catch(func() {
			args := make([]*value, len(n.inputs))
			for i, name := range n.inputs {
				if name != "" {
					args[i] = lookUp(name)
				}
			}
			values[n.outputs[0]] = operatorFor(n.op)(call{c, n, args})
		})
		require(err == nil, "%s giving %.40q: %w", n.op, n.outputs[0], err)
	}
	return lookUp(output)
}

type operator func(call) *value

func operatorFor(name string) operator {
	for _, family := range []map[string]operator{elementwiseOperators, shapeOperators, reducingOperators, layerOperators} {
		if op := family[name]; op != nil {
			return op
		}
	}
	return nil
}
