// Package maskedmini makes a small masked language model for tests.
package maskedmini

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/weights"
)

// Write returns the folder of mini with an untrained head for words. Its template alone is
// of little use, but mini's rows carry a review's sentiment, so a prompt has something to find.
func Write(tb testing.TB) string {
	tb.Helper()
	check := func(err error) {
		if err != nil {
			tb.Fatal(err)
		}
	}
	dir := tb.TempDir()
	folder, err := weights.MiniFolder()
	check(err)
	check(os.CopyFS(dir, folder))
	path := filepath.Join(dir, "model.safetensors")
	file, err := tensorfile.Open(path)
	check(err)
	tensors := map[string]tensorfile.Tensor{}
	for _, name := range file.Names() {
		tensors[name], err = file.Tensor(name)
		check(err)
	}
	check(file.Close())
	shape := tensors["distilbert.embeddings.word_embeddings.weight"].Shape
	filled := func(n int, value float32) tensorfile.Tensor {
		return tensorfile.Tensor{Shape: []int{n}, Data: slices.Repeat([]float32{value}, n)}
	}
	tensors["vocab_transform.weight"], tensors["vocab_transform.bias"] = tensors["pre_classifier.weight"], tensors["pre_classifier.bias"]
	tensors["vocab_layer_norm.weight"], tensors["vocab_layer_norm.bias"] = filled(shape[1], 1), filled(shape[1], 0)
	tensors["vocab_projector.bias"] = filled(shape[0], 0)
	check(tensorfile.WriteFile(path, tensors, nil))
	return dir
}
