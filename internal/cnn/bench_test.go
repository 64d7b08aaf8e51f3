package cnn

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/bfml/bfml/internal/convnet"
	"github.com/bfml/bfml/internal/tensorfile"
)

// BenchmarkScores has random weights and unrelated images, so no weight is skipped: the slowest case.
func BenchmarkScores(b *testing.B) {
	for name, spec := range map[string]convnet.Spec{"HF": convnet.HF(mnist, 10), "LF": convnet.LF(mnist, 10)} {
		for _, images := range []int{1, 50} {
			b.Run(fmt.Sprint(name, "/", images), func(b *testing.B) {
				n, pixels := randomNet(b, spec, images)
				scores := logits(b, n, pixels)
				for b.Loop() {
					_ = n.Scores(b.Context(), pixels, scores)
				}
			})
		}
	}
}

func BenchmarkLoad(b *testing.B) {
	n, _ := randomNet(b, convnet.HF(mnist, 10), 0)
	var content bytes.Buffer
	if tensors, metadata := n.source.Export(); tensorfile.Write(&content, tensors, metadata) != nil {
		b.Fatal("cannot write the weights")
	}
	for b.Loop() {
		file, err := tensorfile.FromBytes("weights", content.Bytes())
		if err == nil {
			_, err = Load(file)
		}
		if err != nil {
			b.Fatal(err)
		}
	}
}
