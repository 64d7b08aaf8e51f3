package models

import (
	"errors"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/cnn"
	"github.com/bfml/bfml/internal/nn/onnx"
	"github.com/bfml/bfml/internal/nn/raster"
)

// LoadCNN reads one of the paper's CNNs from a safetensors file with PyTorch's layout and the
// names conv1, conv2, fc1 and fc2, such as bfml train writes.
func LoadCNN(path string) (Surrogate, error) {
	file, err := tensorfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return loadCNN(file)
}

// ParseCNN is LoadCNN for a file in memory, such as weights.MNISTHF(). Errors call it name.
func ParseCNN(name string, content []byte) (Surrogate, error) {
	file, err := tensorfile.FromBytes(name, content)
	if err != nil {
		return nil, err
	}
	return loadCNN(file)
}

func loadCNN(file *tensorfile.File) (Surrogate, error) {
	net, err := cnn.Load(file)
	if err != nil {
		return nil, err
	}
	return net, nil
}

// LoadONNX reads an image classifier from an ONNX file. The model gets the pixels as they are, or as levels
// from 0 to 255 if its input is of type uint8. A final Softmax gives logarithms.
// shape may be zero unless the file leaves the image's shape open.
func LoadONNX(path string, shape raster.ImageShape) (ImageClassifier, error) {
	classifier, err := onnx.Load(path, func() (raster.ImageShape, error) {
		if shape.Size() < 1 {
			return shape, errors.New("no shape was given")
		}
		return shape, nil
	})
	if err != nil {
		return nil, err
	}
	return classifier, nil
}
