package imagemodel

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/bfml/bfml/internal/nn/vision"
	"github.com/bfml/bfml/internal/store/hub"
)

// isHubName reports whether a name that is no path may be one on the Hub.
func isHubName(name string) bool {
	files := []string{".onnx", ".safetensors", ".pt", ".pth", ".bin", ".h5", ".keras"}
	_, err := os.Stat(name)
	return err != nil && hub.IsName(name) && strings.Contains(name, "/") && !slices.Contains(files, strings.ToLower(filepath.Ext(name)))
}

// IsImageModel reports whether a name is that of a built-in image model, or of a folder or a Hub model whose config says so.
func IsImageModel(ctx context.Context, name string) bool {
	config, err := os.ReadFile(filepath.Join(name, vision.ConfigFile))
	if isHubName(name) {
		config, err = hub.Config(ctx, name, nil)
	}
	return IsBuiltIn(name) || name != "" && err == nil && hub.IsImageConfig(config)
}

func fetchHub(ctx context.Context, name string, progress io.Writer) (folder string, err error) {
	kind := hub.Image
	kind.Accept = vision.Accept
	return kind.Resolve(ctx, name, progress)
}

func openHub(ctx context.Context, name string, progress io.Writer) (*Model, error) {
	folder, err := fetchHub(ctx, name, progress)
	if err != nil {
		return nil, err
	}
	return openFolder(name, folder)
}

func openFolder(name, folder string) (*Model, error) {
	network, err := vision.Load(folder)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return folderModel(name, folder, network), nil
}

func folderModel(name, folder string, network *vision.Model) *Model {
	digest := sync.OnceValue(func() string {
		hash := sha256.New()
		fmt.Fprint(hash, network.Input)
		hashFile(hash, filepath.Join(folder, vision.ConfigFile))
		hashFile(hash, filepath.Join(folder, vision.WeightsFile))
		return hex.EncodeToString(hash.Sum(nil))
	})
	return &Model{
		ImageClassifier: network.Classifier, Name: name, ClassNames: network.ClassNames, digest: digest,
		own: Normalization{Mean: network.Mean, Std: network.Std}, framing: &network.Framing, knownLogits: true,
	}
}

// hashFile leaves out what cannot be read, since that cannot decide a model's answers either.
func hashFile(hash io.Writer, path string) {
	if file, err := os.Open(path); err == nil {
		_, _ = io.Copy(hash, file)
		file.Close()
	}
}
