package imagemodel

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/nn/onnx"
	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/models"
)

const maxPretrained = 64

// Pretrained is a network that stands in for a model without having learnt from it. It takes that model's shape.
type Pretrained struct {
	models.Surrogate
	Name     string
	Identity func() string
	// Headed is nil unless it is a student after all, with a pretrained network under its head.
	Headed *Headed
}

// NamesStudent reports whether --lf-model names one of bfml's own CNNs, and no pretrained network.
func NamesStudent(name string) bool {
	isONNX, err := sniffModel(name)
	return IsBuiltIn(name) || err == nil && !isONNX && !holdsHead(name)
}

// OpenPretrained loads a comma list of Hub names, folders and files. The normalization is for the ONNX files among them.
func (in *Input) OpenPretrained(ctx context.Context, list string, normalization Normalization) (networks []Pretrained, err error) {
	names := []string{list}
	if _, err := os.Stat(list); err != nil {
		names = strings.Split(list, ",")
	}
	if len(names) > maxPretrained {
		return nil, job.Usagef("--lf-model names %d models, and the limit is %d", len(names), maxPretrained)
	}
	if err := normalization.check("--lf-"); err != nil {
		return nil, err
	}
	unused := normalization.IsSet()
	for _, name := range names {
		if name = strings.TrimSpace(name); name == "" {
			return nil, job.Usagef("--lf-model %q has an empty name", list)
		}
		m, err := openNamed(ctx, name, func() (datasets.ImageShape, error) { return in.Model.Shape(), nil }, in.source.progress())
		if err != nil {
			return nil, err
		}
		if name != in.Model.Name {
			in.source.notifyOf(m)
		}
		if graph, ok := m.ImageClassifier.(*onnx.Classifier); ok {
			if err := graph.Differentiable(); err != nil {
				return nil, fmt.Errorf("%s cannot be a surrogate: %w", name, err)
			}
		}
		if !m.knownLogits && normalization.IsSet() {
			if unused, err = false, m.normalize(normalization); err != nil {
				return nil, err
			}
		}
		headed, _ := m.ImageClassifier.(*Headed)
		network, err := in.Adapt(Pretrained{m.ImageClassifier.(models.Surrogate), name, m.Identity, headed})
		if err != nil {
			return nil, err
		}
		networks = append(networks, network)
	}
	if unused {
		return nil, job.Usagef("--lf-input-scale, --lf-mean and --lf-std are for ONNX files, and %s has its own normalization", list)
	}
	return networks, nil
}

// Adapt makes a network take the model's images.
func (in *Input) Adapt(network Pretrained) (Pretrained, error) {
	if err := checkChannels(network.Name, network.Shape(), in.Model.Shape()); err != nil {
		return network, err
	}
	network.Surrogate = raster.Resized(network.Surrogate, in.Model.Shape())
	return network, nil
}

func checkChannels(name string, own, wanted datasets.ImageShape) error {
	if own.Channels != wanted.Channels && min(own.Channels, wanted.Channels) > 1 {
		return fmt.Errorf("%s takes %v images, whose channels cannot be had from the model's %v", name, own, wanted)
	}
	return nil
}
