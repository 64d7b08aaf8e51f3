package imagemodel

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/onnx"
	"github.com/bfml/bfml/internal/nn/vision"
	"github.com/bfml/bfml/models"
)

// FeatureOptions says how a network gives its features.
type FeatureOptions struct {
	// Shape is the input wanted. A ResNet takes its height and width, and an ONNX file what it leaves open.
	// Other networks keep their own.
	Shape datasets.ImageShape
	Taps  onnx.Taps
	// Normalization replaces the network's own.
	Normalization Normalization
}

// Features is a frozen network without its head: its classes are its features.
type Features struct {
	models.Surrogate
	Name string
	// Identity is that of the whole network, whatever the shape and the taps.
	Identity func() string
}

// OpenFeatures loads a Hub name, a folder or an ONNX file.
func OpenFeatures(ctx context.Context, name string, options FeatureOptions, progress io.Writer) (*Features, error) {
	m, err := openHeadless(ctx, name, options, progress)
	if err != nil {
		return nil, err
	}
	if err := m.ImageClassifier.(*onnx.Classifier).Differentiable(); err != nil {
		return nil, fmt.Errorf("%s cannot be a surrogate: %w", name, err)
	}
	if options.Normalization.IsSet() {
		if err := m.normalize(options.Normalization); err != nil {
			return nil, err
		}
	}
	return &Features{m.ImageClassifier.(models.Surrogate), name, m.Identity}, nil
}

func openHeadless(ctx context.Context, name string, options FeatureOptions, progress io.Writer) (m *Model, err error) {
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
	return onnxModel(name, network, progress), nil
}
