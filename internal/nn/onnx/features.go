package onnx

import (
	"cmp"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
)

// Taps says which of a network's inner tensors make up its features. The zero value is the input of its last linear layer.
// Layers that no tap needs do not run.
type Taps struct {
	// SkipLast leaves that input out.
	SkipLast bool
	// Grids adds the outputs of a CNN's stages, counted from the last. A stage is the layers of one resolution.
	// Each is averaged over so many cells down and across, or left out for 0 or if there is no such stage.
	Grids []int
}

var linearLayers = []string{"Gemm", "MatMul", "Conv"}

// FeatureWidths has the number of features from each tap: the last linear layer's input, and then the stages.
func (c *Classifier) FeatureWidths() []int { return c.featureWidths }

// features gives a row for each image, from nodes that have been compiled, and the widths of its parts.
func (s *scope) features(nodes []*node, batch int, taps Taps) (rows *value, widths []int) {
	var parts []*value
	if !taps.SkipLast {
		parts = append(parts, s.lastLinearInput(nodes))
	}
	stages := s.stageOutputs(nodes)
	for i, cells := range taps.Grids {
		if cells > 0 && i < len(stages) {
			parts = append(parts, s.averageCells(stages[len(stages)-1-i], cells))
		}
	}
	require(len(parts) > 0, "no features are asked for")
	for i, part := range parts {
		parts[i], widths = s.Reshape(part, batch, part.Size()/batch), append(widths, part.Size()/batch)
	}
	return s.Concat(1, parts...), widths
}

func (s *scope) lastLinearInput(nodes []*node) *value {
	for _, n := range slices.Backward(nodes) {
		if !slices.Contains(linearLayers, n.op) || s.lookUp(n.inputs[0]).IsConstant() {
			continue
		}
		// These levels have a scale of their own for each image.
		if centring := s.makers[n.inputs[0]]; centring != nil && centring.op == "DequantizeLinear" {
			n = cmp.Or(s.maker(centring.inputs[0], "DynamicQuantizeLinear", 1), n)
		}
		x := s.lookUp(n.inputs[0])
		if len(x.Shape) == 4 { // a head that convolves, and pools afterwards
			return s.averageCells(x, 1)
		}
		return x
	}
	refuse("it has no linear layer, whose input would be its features")
	return nil
}

// stageOutputs finds, at each resolution of the convolutions, the last tensor that no connection bypasses.
func (s *scope) stageOutputs(nodes []*node) (stages []*value) {
	lastRead := map[string]int{}
	for i, n := range nodes {
		for _, name := range n.inputs {
			lastRead[name] = i
		}
	}
	var resolution []int
	bypassedUntil := 0
	for i, n := range nodes {
		y := s.values[n.outputs[0]]
		if y == nil || y.IsConstant() {
			continue
		}
		isMap := len(y.Shape) == 4 && y.Shape[2]*y.Shape[3] > 1
		if isMap && n.op == "Conv" {
			resolution = y.Shape[2:]
		}
		if isMap && bypassedUntil <= i && slices.Equal(y.Shape[2:], resolution) {
			stages = slices.DeleteFunc(stages, func(earlier *value) bool { return slices.Equal(earlier.Shape[2:], resolution) })
			stages = append(stages, y)
		}
		for _, name := range n.outputs {
			bypassedUntil = max(bypassedUntil, lastRead[name])
		}
	}
	return stages
}

// averageCells is PyTorch's adaptive average pool of x [N C H W], as [N rows columns C]. No side grows.
func (c *compiler) averageCells(x *value, cells int) *value {
	averaging := func(length int) *value {
		count := min(cells, length)
		c.Spend(graph.CheckedSize([]int{count, length}, graph.MaxTensor))
		matrix := make([]float32, count*length)
		for cell := range count {
			first, end := cell*length/count, ((cell+1)*length+count-1)/count
			for at := first; at < end; at++ {
				matrix[cell*length+at] = 1 / float32(end-first)
			}
		}
		return graph.Constant(matrix, count, length)
	}
	images, channels, height, width := x.Shape[0], x.Shape[1], x.Shape[2], x.Shape[3]
	bands := c.MatMul(averaging(height), c.Reshape(x.Transpose(0, 2, 3, 1), images, height, width*channels))
	return c.MatMul(averaging(width), c.Reshape(bands, images, bands.Shape[1], width, channels))
}
