// Package onnx runs small image classifiers from ONNX files on bfml's kernels, in float32.
//
// A file is compiled for one input shape. Every length is checked then, so that a model that
// loads also runs.
package onnx

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/nn/raster"
)

// maxFileSize is protobuf's own limit.
const maxFileSize = 2 << 30

// Classifier is a compiled model, and a models.ImageClassifier. It passes pixels on as they are.
type Classifier struct {
	program      *program
	shape        raster.ImageShape
	channelsLast bool
	batch        int // images in one run of the graph
	digest       string
}

// ShapeSource gives the shape of the images. It is called only for a model that leaves that open.
type ShapeSource func() (raster.ImageShape, error)

// Load reads and compiles the model at path.
func Load(path string, shape ShapeSource) (*Classifier, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > maxFileSize {
		return nil, fmt.Errorf("%s is over the limit of 2 GiB", path)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	classifier, err := compileClassifier(content, filepath.Dir(path), shape)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return classifier, nil
}

func compileClassifier(content []byte, folder string, shape ShapeSource) (*Classifier, error) {
	classifier := &Classifier{}
	return classifier, catch(func() {
		m := parseModel(content)
		c := newCompiler(m, folder)
		c.digest.Write(content)
		classifier.compile(c, m, shape)
		classifier.digest = hex.EncodeToString(c.digest.Sum(nil))
	})
}

func newCompiler(m *model, folder string) *compiler {
	return &compiler{opset: m.opset, folder: folder, digest: sha256.New(), foldable: baseFoldable}
}

func (classifier *Classifier) compile(c *compiler, m *model, shape ShapeSource) {
	input, output := m.imageInput(), m.scoreOutput()
	nodes := m.neededNodes(output.name)
	// Probabilities underflow to zero where their logarithms still tell an attack which way to go.
	last := finalNode(nodes, output.name)
	if last != nil && last.op == "Softmax" {
		last.op = "LogSoftmax"
	}
	image := &value{shape: classifier.fitInput(input.dims, shape)}
	image.slot = &slot{size: checkedSize(image.shape, maxTensor)}

	values := map[string]*value{input.name: image}
	maps.Copy(values, m.constants)
	scores := c.compile(m, nodes, values, output.name)
	lengths := slices.DeleteFunc(slices.Clone(scores.shape), func(dim int) bool { return dim == 1 })
	if classifier.batch > 1 && len(lengths) > 0 && lengths[0] == classifier.batch {
		lengths = lengths[1:]
	}
	require(scores.slot != nil, "the output does not depend on the image")
	require(len(lengths) <= 1 && product(lengths)*classifier.batch == scores.size(), "the output has shape %v: want one row of scores per image", scores.shape)
	if scores.size() == classifier.batch {
		if last != nil && last.op == "Sigmoid" {
			scores = values[last.inputs[0]]
		}
		// One score is the logit of class 1 against class 0.
		scores = c.pick(scores.reshaped(classifier.batch, 1), 1, 2, func(class int) int { return class - 1 }, 0)
		scores = c.binary(subtract, scores, c.maximum(scores, []bool{false, true}))
	}
	classifier.program = newProgram(c.steps, image.slot, scores.slot)
}

// finalNode is the last node that computes anything for output, or nil.
func finalNode(nodes []*node, output string) *node {
	for _, n := range slices.Backward(nodes) {
		if n.outputs[0] != output || len(n.inputs) == 0 {
			continue
		}
		if !slices.Contains([]string{"Identity", "Reshape", "Flatten", "Squeeze"}, n.op) {
			return n
		}
		output = n.inputs[0]
	}
	return nil
}

func (m *model) imageInput() port {
	inputs := slices.DeleteFunc(slices.Clone(m.inputs), func(p port) bool { return m.initializers[p.name] != nil })
	require(len(inputs) == 1, "the model has %d inputs: want one image", len(inputs))
	return inputs[0]
}

// scoreOutput is the first output that is not of integers, as a predicted label would be.
func (m *model) scoreOutput() port {
	at := slices.IndexFunc(m.outputs, func(p port) bool { return !elementTypes[p.kind].integer })
	require(at >= 0, "the model has no output of scores")
	return m.outputs[at]
}

// fitInput works out the image's shape and layout from the input's lengths, and fills in the free ones.
func (c *Classifier) fitInput(dims []int, source ShapeSource) []int {
	require(len(dims) >= 2 && len(dims) <= 4, "the input has shape %v: want [N C H W], [N H W C], [N H W] or [N D]", dims)
	checkedSize(dims, maxTensor)
	c.batch, dims = max(dims[0], 1), dims[1:]
	isChannels := func(n int) bool { return n == 1 || n == 3 }
	c.channelsLast = len(dims) == 3 && !isChannels(dims[0]) && (isChannels(dims[2]) || dims[2] == 4 && dims[0] > 4)
	side := int(math.Sqrt(float64(dims[0])))
	switch {
	case c.channelsLast:
		c.shape = raster.ImageShape{Channels: dims[2], Height: dims[0], Width: dims[1]}
	case len(dims) == 3:
		c.shape = raster.ImageShape{Channels: dims[0], Height: dims[1], Width: dims[2]}
	case len(dims) == 2:
		c.shape = raster.ImageShape{Channels: 1, Height: dims[0], Width: dims[1]}
	}
	if c.shape.Size() == 0 {
		given, err := source()
		if (err != nil || given.Size() != dims[0]) && len(dims) == 1 && side > 0 && side*side == dims[0] {
			given, err = raster.ImageShape{Channels: 1, Height: side, Width: side}, nil
		}
		require(err == nil, "the input's shape %v leaves the image's open: %w", dims, err)
		c.shape = given
	}
	filled := [][]int{{c.shape.Size()}, {c.shape.Height, c.shape.Width}, {c.shape.Channels, c.shape.Height, c.shape.Width}}[len(dims)-1]
	if c.channelsLast {
		filled = []int{c.shape.Height, c.shape.Width, c.shape.Channels}
	}
	fits := slices.EqualFunc(dims, filled, func(stated, length int) bool { return stated == 0 || stated == length })
	require(fits && product(filled) == c.shape.Size(), "%v images do not fit an input of shape %v", c.shape, dims)
	return append([]int{c.batch}, filled...)
}

// Shape is the shape of one input image.
func (c *Classifier) Shape() raster.ImageShape { return c.shape }

// Classes is the number of scores for one image.
func (c *Classifier) Classes() int { return c.program.output.size / c.batch }

// Digest is the SHA-256 of the file and of the weights that it keeps in other files.
func (c *Classifier) Digest() string { return c.digest }

// Scores runs the model. A final Softmax gives the logarithms of its probabilities.
func (c *Classifier) Scores(ctx context.Context, pixels, scores []float32) error {
	size, classes, channels := c.shape.Size(), c.Classes(), c.shape.Channels
	count := len(pixels) / size
	if len(pixels)%size != 0 || len(scores) != count*classes {
		return fmt.Errorf("%d pixels and %d scores are not a batch of %v images in %d classes", len(pixels), len(scores), c.shape, classes)
	}
	fill := func(run int, input []float32) {
		images := pixels[run*len(input) : min((run+1)*len(input), len(pixels))]
		clear(input[copy(input, images):])
		if area := size / channels; c.channelsLast && channels > 1 {
			for plane := range len(images) / area {
				for i, pixel := range images[plane*area:][:area] {
					input[plane/channels*size+i*channels+plane%channels] = pixel
				}
			}
		}
	}
	take := func(run int, output []float32) { copy(scores[run*len(output):], output) }
	return c.program.run(ctx, (count+c.batch-1)/c.batch, fill, take)
}

// Differentiable returns nil if the model has input gradients.
func (c *Classifier) Differentiable() error { return errors.New("the runtime has no backward pass") }

// InputGradient is that of models.Surrogate.
func (c *Classifier) InputGradient(pixels, weights, gradient []float32) { panic(c.Differentiable()) }

// Gradient is Scores and InputGradient in one pass.
func (c *Classifier) Gradient(pixels, scores []float32, weigh func(image int, scores, weights []float32), gradient []float32) {
	panic(c.Differentiable())
}
