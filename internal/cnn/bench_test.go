package cnn

import (
	"fmt"
	"testing"

	"github.com/bfml/bfml/internal/convnet"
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
