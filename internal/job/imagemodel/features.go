package imagemodel

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/onnx"
	"github.com/bfml/bfml/internal/nn/probe"
	"github.com/bfml/bfml/internal/nn/vision"
	"github.com/bfml/bfml/models"
)

// featureOptions says how a network gives its features.
type featureOptions struct {
	// Shape is the input wanted. A ResNet takes its height and width, and an ONNX file what it leaves open.
	// Other networks keep their own.
	Shape datasets.ImageShape
	Taps  onnx.Taps
	// Normalization replaces the network's own.
	Normalization Normalization
}

// openFeatures loads a Hub name, a folder or an ONNX file without its head.
func openFeatures(ctx context.Context, name string, options featureOptions, progress io.Writer) (view probe.View, err error) {
	m, err := openHeadless(ctx, name, options, progress)
	if err != nil {
		return view, err
	}
	network := m.ImageClassifier.(*onnx.Classifier)
	if err := network.Differentiable(); err != nil {
		return view, fmt.Errorf("%s cannot be a surrogate: %w", name, err)
	}
	if options.Normalization.IsSet() {
		err = m.normalize(options.Normalization)
	}
	return probe.View{Surrogate: m.ImageClassifier.(models.Surrogate), Widths: network.FeatureWidths()}, err
}

func openHeadless(ctx context.Context, name string, options featureOptions, progress io.Writer) (m *Model, err error) {
	folder := name
	if isHubName(name) {
		if folder, err = fetchHub(ctx, name, progress); err != nil {
			return nil, err
		}
	}
	if _, err := os.Stat(filepath.Join(folder, vision.ConfigFile)); err == nil {
		network, err := vision.LoadFeatures(folder, options.Shape, options.Taps)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		return folderModel(name, folder, network), nil
	}
	isONNX, err := sniffModel(name)
	if IsBuiltIn(name) || err == nil && !isONNX {
		return nil, fmt.Errorf("%s is one of bfml's own CNNs: features come from a Hub name, a folder or an ONNX file", name)
	} else if err != nil {
		return nil, err
	}
	network, err := onnx.LoadFeatures(name, func() (datasets.ImageShape, error) { return options.Shape, nil }, options.Taps)
	if err != nil {
		return nil, err
	}
	return onnxModel(name, network), nil
}
