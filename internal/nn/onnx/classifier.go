// Package onnx turns image classifiers, from ONNX files or built in Go, into programs of package graph.
//
// A model is compiled for one input shape. Every length is checked then, so that a model that
// loads also runs.
package onnx

import (
	"context"
	"encoding/hex"
	"fmt"
	"maps"
	"os"
	"path/filepath"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// maxFileSize is protobuf's own limit.
const maxFileSize = 2 << 30

// Classifier is a compiled model, and a models.Surrogate. It passes pixels on as they are.
type Classifier struct {
	program *graph.Program
	shape   raster.ImageShape
	batch   int // images in one run of the graph
	notices []string
	digest  string
}

// ShapeSource gives the shape of the images. It is called only for a model that leaves that open.
type ShapeSource func() (raster.ImageShape, error)

// Load reads and compiles the model at path.
func Load(path string, shape ShapeSource) (*Classifier, error) { return load(path, shape, nil) }

// LoadFeatures is Load for a Classifier whose scores are the model's features.
func LoadFeatures(path string, shape ShapeSource, taps Taps) (*Classifier, error) {
	return load(path, shape, &taps)
}

func load(path string, shape ShapeSource, taps *Taps) (*Classifier, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > maxFileSize {
		return nil, fmt.Errorf("%s is over the limit of 2 GiB", path)
	} else if err == nil {
		// The file, and its weights decoded.
		if err := memlimit.Check("reading "+path, 2*float64(info.Size())); err != nil {
			return nil, err
		}
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	classifier, err := compileClassifier(content, filepath.Dir(path), shape, taps)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return classifier, nil
}

func compileClassifier(content []byte, folder string, shape ShapeSource, taps *Taps) (classifier *Classifier, err error) {
	err = graph.Catch(func() {
		opset, b := parseModel(content)
		c := newCompiler(opset, folder)
		c.digest.Write(content)
		classifier = c.classifier(b, nil, shape, taps)
		classifier.digest = hex.EncodeToString(c.digest.Sum(nil))
	})
	return classifier, err
}

// classifier gives the scores or, where taps is set, the features.
func (c *compiler) classifier(b *body, constants map[string]*value, shape ShapeSource, taps *Taps) *Classifier {
	input, output := b.imageInput(), b.scoreOutput()
	nodes := b.neededNodes(output.name)
	// Probabilities underflow to zero where their logarithms still tell an attack which way to go.
	last := finalNode(nodes, output.name)
	if last != nil && last.op == "Softmax" {
		last.op = "LogSoftmax"
	}
	layout := fitInput(input.dims, shape)
	batch := layout.dims[0]
	image := c.Input(batch, layout.shape.Channels, layout.shape.Height, layout.shape.Width)
	if layout.channelsLast {
		image = image.Transpose(0, 2, 3, 1)
	}
	s := c.newScope(b, nil)
	maps.Copy(s.values, constants)
	s.values[input.name] = c.Reshape(image, layout.dims...)
	s.compile(nodes)
	if taps != nil {
		return &Classifier{shape: layout.shape, batch: batch, program: c.Compile(s.features(nodes, batch, *taps))}
	}

	scores := s.lookUp(output.name)
	lengths := longAxes(scores.Shape)
	if batch > 1 && len(lengths) > 0 && lengths[0] == batch {
		lengths = lengths[1:]
	}
	require(!scores.IsConstant(), "the output does not depend on the image")
	require(len(lengths) <= 1 && graph.Product(lengths)*batch == scores.Size(), "the output has shape %v: want one row of scores per image", scores.Shape)
	if scores.Size() == batch {
		if last != nil && last.op == "Sigmoid" {
			scores = s.lookUp(last.inputs[0])
		}
		// One score is the logit of class 1 against class 0.
		scores = c.Pad(c.Reshape(scores, batch, 1), 1, 1, 0, 0)
		scores = c.Map(kernels.Subtract, scores, c.Reduce(kernels.Larger, scores, scores.Axes(1)))
	}
	classifier := &Classifier{shape: layout.shape, batch: batch}
	if len(b.outputs) > 1 {
		classifier.notices = []string{fmt.Sprintf("has several outputs; its scores are taken from %.40q", output.name)}
	}
	classifier.program = c.Compile(scores)
	return classifier
}

// Shape is the shape of one input image.
func (c *Classifier) Shape() raster.ImageShape { return c.shape }

// Classes is the number of scores for one image.
func (c *Classifier) Classes() int { return c.program.OutputSize() / c.batch }

// Digest is the SHA-256 of the file and of the weights that it keeps in other files.
func (c *Classifier) Digest() string { return c.digest }

// Notices say what was assumed of the file. Each is a sentence that lacks the file's name at its start.
func (c *Classifier) Notices() []string { return c.notices }

// Scores runs the model. A final Softmax gives the logarithms of its probabilities.
func (c *Classifier) Scores(ctx context.Context, pixels, scores []float32) error {
	if size := c.shape.Size(); len(pixels)%size != 0 || len(scores) != len(pixels)/size*c.Classes() {
		return fmt.Errorf("%d pixels and %d scores are not a batch of %v images in %d classes", len(pixels), len(scores), c.shape, c.Classes())
	}
	return c.program.Run(ctx, pixels, scores)
}

// Differentiable prepares the backward pass. Unless it returns nil, InputGradient and Gradient panic.
func (c *Classifier) Differentiable() error { return c.program.Differentiable() }

// InputGradient is that of models.Surrogate.
func (c *Classifier) InputGradient(pixels, weights, gradient []float32) {
	c.Gradient(pixels, nil, func(image int, _, to []float32) { copy(to, weights[image*len(to):]) }, gradient)
}

// Gradient is Scores and InputGradient in one pass. weigh sees each image's scores, perhaps on several
// goroutines at once, and sets its weights, which start as zeros. scores may be nil.
func (c *Classifier) Gradient(pixels, scores []float32, weigh func(image int, scores, weights []float32), gradient []float32) {
	count, classes := len(pixels)/c.shape.Size(), c.Classes()
	err := c.program.Gradient(pixels, gradient[:len(pixels)], func(run int, output, weights []float32) {
		if scores != nil {
			copy(scores[run*len(output):count*classes], output)
		}
		for i := range min(c.batch, count-run*c.batch) {
			weigh(run*c.batch+i, output[i*classes:][:classes], weights[i*classes:][:classes])
		}
	})
	if err != nil {
		panic(err)
	}
}
