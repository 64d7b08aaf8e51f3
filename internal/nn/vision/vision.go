// Package vision builds the image classifiers of Hugging Face folders on the graph runtime:
// timm's ResNets, and the ResNet and ViT of transformers.
package vision

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/nn/onnx"
	"github.com/bfml/bfml/internal/nn/raster"
)

// The files of a folder.
const (
	ConfigFile       = "config.json"
	WeightsFile      = "model.safetensors"
	preprocessorFile = "preprocessor_config.json"
)

// Model is a classifier of pixels in [0, 1], with what it expects of its input.
type Model struct {
	*onnx.Classifier
	Input
	ClassNames []string // nil if there are none
}

// Input says how a photograph becomes what the first layer sees.
type Input struct {
	Framing raster.Framing
	// The network itself computes (pixel − Mean) / Std, with a value for each channel.
	Mean, Std []float32
}

// Accept returns an error if a config.json is not that of a network that Load can build.
func Accept(configText []byte) error {
	var c config
	if err := json.Unmarshal(configText, &c); err != nil {
		return fmt.Errorf("%s: %w", ConfigFile, err)
	}
	return c.check()
}

// Load builds the model in a folder.
func Load(dir string) (*Model, error) { return load(dir, raster.ImageShape{}, nil) }

// LoadFeatures builds a model whose scores are its features. A ResNet takes the height and width of wanted, unless those are 0.
func LoadFeatures(dir string, wanted raster.ImageShape, taps onnx.Taps) (*Model, error) {
	return load(dir, wanted, &taps)
}

func load(dir string, wanted raster.ImageShape, taps *onnx.Taps) (*Model, error) {
	folder, c := os.DirFS(dir), config{}
	if err := modelfile.ReadJSON(folder, ConfigFile, &c); err != nil {
		return nil, err
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	input, err := c.input(folder)
	if err != nil {
		return nil, err
	}
	file, err := tensorfile.Open(filepath.Join(dir, WeightsFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("it has no %s: write one with save_pretrained, or timm's save_for_hf", WeightsFile)
	} else if err != nil {
		return nil, err
	}
	defer file.Close()

	b := newBuilder(file)
	shape := raster.ImageShape{Channels: len(input.Mean), Height: input.Framing.Size.Y, Width: input.Framing.Size.X}
	if wanted.Height > 0 && (c.isTimm() || c.ModelType == "resnet") {
		shape.Height, shape.Width = wanted.Height, wanted.Width
	}
	perChannel := []int{1, shape.Channels, 1, 1}
	x := b.Node("Div", nil, b.Node("Sub", nil, onnx.Image, b.Tensor(perChannel, input.Mean)), b.Tensor(perChannel, input.Std))
	switch {
	case c.isTimm():
		x = b.timmResNet(x, &c)
	case c.ModelType == "resnet":
		x = b.resNet(x, &c)
	default:
		x = b.viT(x, &c)
	}
	if err := b.finish(); err != nil {
		return nil, err
	}
	classifier, err := b.Classifier(x, shape, taps)
	if err != nil {
		return nil, err
	}
	return &Model{classifier, input, c.classNames(classifier.Classes())}, nil
}
