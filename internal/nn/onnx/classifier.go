// Package onnx turns image classifiers, from ONNX files or built in Go, into programs of package graph.
//
// A model is compiled for one input shape. Every length is checked then, so that a model that
// loads also runs.
package onnx

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/store/memlimit"
)

// maxFileSize is protobuf's own limit.
const maxFileSize = 2 << 30

// Classifier is a compiled model, and a models.Surrogate.
type Classifier struct {
	program       *graph.Program
	shape         raster.ImageShape
	batch         int // images in one run of the graph
	featureWidths []int
	notices       []string
	digest        string

	mean, std float32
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
		content = nil // its memory serves for the packed weights
		classifier = c.classifier(b, nil, shape, taps)
		classifier.digest = hex.EncodeToString(c.digest.Sum(nil))
	})
	return classifier, err
}

// classifier gives the scores or, where taps is set, the features.
func (c *compiler) classifier(b *body, constants map[string]*value, shape ShapeSource, taps *Taps) *Classifier {
	input, output := b.imageInput(), b.scoreOutput()
	nodes, layout := b.neededNodes(output.name), fitInput(input.dims, shape)
	classifier := &Classifier{shape: layout.shape, batch: layout.dims[0]}
	if c.opset > newestOpset {
		classifier.notify("uses operator set %d, and is read as set %d: compare a few answers with ONNX Runtime's", c.opset, newestOpset)
	}
	image := c.Input(classifier.batch, layout.shape.Channels, layout.shape.Height, layout.shape.Width)
	if layout.channelsLast {
		image = image.Transpose(0, 2, 3, 1)
	}
	if elementTypes[input.kind].integer {
		image = classifier.takeLevels(c, image, input.kind)
	}
	s := c.newScope(b, nil)
	maps.Copy(s.values, constants)
	s.values[input.name] = c.Reshape(image, layout.dims...)
	s.compile(nodes)
	if taps != nil {
		rows, widths := s.features(nodes, classifier.batch, *taps)
		classifier.program, classifier.featureWidths = c.finish(rows), widths
		return classifier
	}
	if len(b.outputs) > 1 {
		classifier.notify("has several outputs; its scores are taken from %.40q", output.name)
	}
	if slices.ContainsFunc(nodes, func(n *node) bool { return n.op == "QuantizeLinear" || n.op == "DynamicQuantizeLinear" }) {
		classifier.notify("is quantized, and runtimes round a few values differently: check a narrow success in the one that you deploy")
	}
	logits, unsure := s.logits(nodes, output.name, classifier.batch)
	classifier.program = c.finish(logits)
	if unsure && classifier.staysInUnitInterval() {
		classifier.notify("gives one score, which is read as the logit of class 1 but stays within [0, 1]: if it is a probability, export the logits")
	}
	return classifier
}

// finish lets go of the stored tensors, and compiles the program.
func (c *compiler) finish(output *value) *graph.Program {
	c.kinds, c.factors, c.external = nil, nil, nil
	return c.Compile(output)
}

// takeLevels turns pixels into the 256 levels that an input of whole numbers holds.
func (c *Classifier) takeLevels(in *compiler, image *value, kind int) *value {
	const white = 255
	require(kind != boolType, "the input is of type bool: want pixels")
	bounds, isBounded := levelBounds[kind]
	if !isBounded {
		bounds = [2]float32{-infinity, infinity}
	}
	var black float32
	if kind == int8Type {
		black = bounds[0]
	}
	if kind != uint8Type {
		c.notify("takes whole numbers; black is given as %v and white as %v, unless flags set a scale or a mean", black, black+white)
	}
	c.mean, c.std = -black/white, 1.0/white
	return in.plus(in.Apply(kernels.Function{Op: kernels.Quantize, P: bounds[0] - black, Q: bounds[1] - black}, image, graph.Scalar(white)), black).AsInteger(true)
}

func (c *Classifier) notify(format string, args ...any) {
	c.notices = append(c.notices, fmt.Sprintf(format, args...))
}

// Normalization says that the file's graph sees (pixel − mean) / std. That is the pixel itself, unless it takes whole numbers.
func (c *Classifier) Normalization() (mean, std float32) { return c.mean, cmp.Or(c.std, 1) }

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
