package cnn

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/tensorfile"
)

// load reads the file itself, as package weights imports this one.
func load(b *testing.B, fidelity string) *Net {
	file, err := tensorfile.Open("../../../weights/mnist-" + fidelity + ".safetensors")
	if err != nil {
		b.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	n, err := Load(file)
	if err != nil {
		b.Fatal(err)
	}
	return n
}

func BenchmarkLoad(b *testing.B) {
	for b.Loop() {
		load(b, "hf")
	}
}

// BenchmarkScores times an attack's probes around one noisy digit, and unrelated digits, which share fewer zeros.
func BenchmarkScores(b *testing.B) {
	digits, size := make([]float32, 50*mnist.Size()), mnist.Size()
	for i := range 50 {
		copy(digits[i*size:], datasets.MNISTTest().Pixels(i))
	}
	rng, probes := rand.New(rand.NewPCG(1, 2)), make([]float32, len(digits))
	for i := range probes {
		if i < size {
			probes[i] = digits[i] + 0.15*float32(rng.NormFloat64())
		} else {
			probes[i] = probes[i%size] + 4e-4*float32(rng.NormFloat64())
		}
		probes[i] = min(max(probes[i], 0), 1)
	}
	hf, lf := load(b, "hf"), load(b, "lf")
	for _, c := range []struct {
		name   string
		net    *Net
		pixels []float32
	}{{"HF/probes", hf, probes[:size]}, {"HF/probes", hf, probes}, {"HF/digits", hf, digits}, {"LF/probes", lf, probes[:size]}, {"LF/probes", lf, probes}} {
		b.Run(fmt.Sprint(c.name, "/", len(c.pixels)/size), func(b *testing.B) {
			scores := logits(b, c.net, c.pixels)
			for b.Loop() {
				_ = c.net.Scores(b.Context(), c.pixels, scores)
			}
			b.ReportMetric(activeShare(c.net, len(c.pixels)/size), "of-fc1-read")
		})
	}
}

// activeShare is the share of the last batch's features that were not zero in every image.
func activeShare(n *Net, images int) float64 {
	p := n.passes.Get()
	defer n.passes.Put(p)
	count, active := len(p.features)/images, map[int]bool{}
	for i, v := range p.features {
		if v != 0 {
			active[i%count] = true
		}
	}
	return float64(len(active)) / float64(count)
}
