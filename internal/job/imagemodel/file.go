package imagemodel

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/bfml/bfml/distill"
	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/convnet"
	"github.com/bfml/bfml/internal/nn/onnx"
	"github.com/bfml/bfml/internal/nn/vision"
	"github.com/bfml/bfml/weights"
)

// The names of the built-in models.
const (
	BuiltInHF   = "mnist-hf"
	BuiltInLF   = "mnist-lf"
	BuiltInWide = "mnist-wide"
)

const classNamesKey = "class_names"

func builtInWeights(name string) []byte {
	return map[string][]byte{BuiltInHF: weights.MNISTHF(), BuiltInLF: weights.MNISTLF(), BuiltInWide: weights.MNISTWide()}[name]
}

func openNamed(ctx context.Context, name string, shape shapeSource, progress io.Writer) (*Model, error) {
	if content := builtInWeights(name); content != nil {
		m, err := openCNN(name, content)
		if err == nil {
			m.BuiltIn = true
		}
		return m, err
	}
	if isHubName(name) {
		return openHub(ctx, name, progress)
	}
	if _, err := os.Stat(filepath.Join(name, vision.ConfigFile)); err == nil {
		return openFolder(name, name)
	}
	isONNX, err := sniffModel(name)
	if err != nil {
		return nil, err
	}
	if isONNX {
		classifier, err := onnx.Load(name, shape)
		if err != nil {
			return nil, err
		}
		return onnxModel(name, classifier), nil
	}
	if holdsHead(name) {
		return openHeaded(ctx, name, progress)
	}
	content, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	return openCNN(name, content)
}

func onnxModel(name string, classifier *onnx.Classifier) *Model {
	mean, std := classifier.Normalization()
	return &Model{ImageClassifier: classifier, Name: name, digest: classifier.Digest, notices: classifier.Notices(), own: Normalization{Mean: []float32{mean}, Std: []float32{std}}}
}

// sniffModel tells ONNX from safetensors by a file's start, and names what else it may be.
func sniffModel(path string) (isONNX bool, err error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) && strings.ContainsRune(path, ' ') {
		return false, fmt.Errorf("%w; a command goes in --program", err)
	} else if err != nil {
		return false, err
	}
	defer file.Close()
	const maxCNNSize = 8*convnet.MaxParameters + 1<<20
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return false, fmt.Errorf("%s is not a .safetensors or .onnx file, or a folder with a config.json", path)
	}
	start, err := io.ReadAll(io.LimitReader(file, 64))
	has := func(prefix string) bool { return bytes.HasPrefix(start, []byte(prefix)) }
	switch {
	case err != nil:
		return false, err
	case len(start) == 0:
		return false, fmt.Errorf("%s is empty", path)
	case has("version https://git-lfs"):
		return false, fmt.Errorf("%s is a Git LFS pointer, not the model: fetch it with git lfs pull", path)
	case has("PK\x03\x04") || has("\x80\x02\x8a") || has("\x89HDF"):
		return false, fmt.Errorf("%s is a PyTorch or Keras checkpoint: export it to ONNX, or save its state_dict as safetensors", path)
	case info.Size() > maxCNNSize:
		return false, fmt.Errorf("%s is over the limit of 2 GiB", path)
	}
	isSafetensors := len(start) > 8 && start[8] == '{' && start[7] == 0
	return !isSafetensors && !strings.EqualFold(filepath.Ext(path), ".safetensors"), nil
}

func openCNN(name string, content []byte) (*Model, error) {
	file, err := tensorfile.FromBytes(name, content)
	if err != nil {
		return nil, err
	}
	spec, err := convnet.ReadSpec(file)
	if err != nil {
		return nil, err
	}
	m := &Model{Name: name, digest: sync.OnceValue(func() string { return hexDigest(content) }), knownLogits: true}
	m.own = Normalization{Mean: []float32{spec.Mean}, Std: []float32{spec.Std}}
	if m.ImageClassifier, err = distill.Parse(name, content); err != nil {
		return nil, err
	}
	if names, stated := file.Metadata()[classNamesKey]; stated {
		if err := json.Unmarshal([]byte(names), &m.ClassNames); err != nil || len(m.ClassNames) != m.Classes() {
			return nil, fmt.Errorf("%s: the class names are not a list of %d", name, m.Classes())
		}
	}
	return m, nil
}

// saveCNN writes a trained network atomically. classNames may be nil.
func saveCNN(path string, net *convnet.Net, classNames []string) error {
	tensors, metadata := net.Export()
	if classNames != nil {
		names, err := json.Marshal(classNames)
		if err != nil {
			return err
		}
		metadata[classNamesKey] = string(names)
	}
	return tensorfile.WriteFile(path, tensors, metadata)
}

// IsBuiltIn reports whether name is that of a built-in image model.
func IsBuiltIn(name string) bool { return builtInWeights(name) != nil }
