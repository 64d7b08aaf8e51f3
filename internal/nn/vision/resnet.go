package vision

import (
	"cmp"
	"fmt"

	"github.com/bfml/bfml/internal/nn/onnx"
)

// convNorm is a convolution that keeps the size but for its stride, and a batch normalization.
func (b *builder) convNorm(x, conv, norm string, stride, groups int) string {
	pad := b.dims(conv + ".weight")[3] / 2
	window := onnx.Attributes{"strides": onnx.Ints(stride, stride), "pads": onnx.Ints(pad, pad, pad, pad), "group": onnx.Ints(groups)}
	x = b.Node("Conv", window, b.inputs(x, conv)...)
	return b.Node("BatchNormalization", onnx.Attributes{"epsilon": onnx.Float(1e-5)},
		x, b.tensor(norm+".weight"), b.tensor(norm+".bias"), b.tensor(norm+".running_mean"), b.tensor(norm+".running_var"))
}

func (b *builder) stemPool(x string) string {
	return b.Node("MaxPool", onnx.Attributes{"kernel_shape": onnx.Ints(3, 3), "strides": onnx.Ints(2, 2), "pads": onnx.Ints(1, 1, 1, 1)}, x)
}

func (b *builder) pooledHead(x, layer string, c *config) string {
	return b.linear(b.Node("Flatten", nil, b.Node(c.pooling(), nil, x)), layer)
}

func strideOf(halves bool) int {
	if halves {
		return 2
	}
	return 1
}

// timmResNet is a ResNet (He et al. 2016) or ResNeXt, with or without the deep stem and pooled shortcuts of He et al. 2019.
func (b *builder) timmResNet(x string, c *config) string {
	if b.has("conv1.0") {
		x = b.activate(b.convNorm(x, "conv1.0", "conv1.1", 2, 1), "relu")
		x = b.activate(b.convNorm(x, "conv1.3", "conv1.4", 1, 1), "relu")
		x = b.convNorm(x, "conv1.6", "bn1", 1, 1)
	} else {
		x = b.convNorm(x, "conv1", "bn1", 2, 1)
	}
	x = b.stemPool(b.activate(x, "relu"))
	for stage := 1; stage <= 4; stage++ {
		for n := 0; b.has(fmt.Sprintf("layer%d.%d.conv1", stage, n)); n++ {
			x = b.timmBlock(x, fmt.Sprintf("layer%d.%d.", stage, n), strideOf(stage > 1 && n == 0))
		}
	}
	return b.pooledHead(x, "fc", c)
}

func (b *builder) timmBlock(x, block string, stride int) string {
	layer := func(x, n string, stride, groups int) string {
		return b.convNorm(x, block+"conv"+n, block+"bn"+n, stride, groups)
	}
	var y string
	if b.has(block + "conv3") {
		groups := b.dims(block + "conv1.weight")[0] / b.dims(block + "conv2.weight")[1]
		y = b.activate(layer(x, "1", 1, 1), "relu")
		y = layer(b.activate(layer(y, "2", stride, groups), "relu"), "3", 1, 1)
	} else {
		y = layer(b.activate(layer(x, "1", stride, 1), "relu"), "2", 1, 1)
	}
	if shortcut := block + "downsample."; b.has(shortcut + "0") {
		x = b.convNorm(x, shortcut+"0", shortcut+"1", stride, 1)
	} else if b.has(shortcut + "1") {
		if stride > 1 {
			x = b.Node("AveragePool", onnx.Attributes{"kernel_shape": onnx.Ints(2, 2), "strides": onnx.Ints(2, 2), "ceil_mode": onnx.Ints(1)}, x)
		}
		x = b.convNorm(x, shortcut+"1", shortcut+"2", 1, 1)
	}
	return b.activate(b.Node("Add", nil, y, x), "relu")
}

// resNet is ResNetForImageClassification.
func (b *builder) resNet(x string, c *config) string {
	layer := func(x, name string, stride int) string {
		return b.convNorm(x, name+".convolution", name+".normalization", stride, 1)
	}
	blockName := func(stage, n int) string { return fmt.Sprintf("resnet.encoder.stages.%d.layers.%d.", stage, n) }
	activation := cmp.Or(c.Activation, "relu")
	x = b.stemPool(b.activate(layer(x, "resnet.embedder.embedder", 2), activation))
	for stage := 0; b.has(blockName(stage, 0) + "layer.0.convolution"); stage++ {
		for n := 0; b.has(blockName(stage, n) + "layer.0.convolution"); n++ {
			block, halves := blockName(stage, n), n == 0 && (stage > 0 || c.DownsampleFirstStage)
			isBottleneck := b.has(block + "layer.2.convolution")
			late := isBottleneck && !c.DownsampleFirstConv
			// Within a block, transformers applies ReLU whatever the config says.
			y := b.activate(layer(x, block+"layer.0", strideOf(halves && !late)), "relu")
			if y = layer(y, block+"layer.1", strideOf(halves && late)); isBottleneck {
				y = layer(b.activate(y, "relu"), block+"layer.2", 1)
			}
			if b.has(block + "shortcut.convolution") {
				x = layer(x, block+"shortcut", strideOf(halves))
			}
			x = b.activate(b.Node("Add", nil, y, x), activation)
		}
	}
	return b.pooledHead(x, "classifier.1", c)
}
