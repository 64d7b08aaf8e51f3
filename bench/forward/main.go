// Forward times an ONNX model's bare forward pass on unrelated images, for bench/peers/run.py.
//
// It answers each line "BATCH SECONDS" with images per second. A third word, "gradient", times the
// forward and the backward pass together.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"time"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/onnx"
	"github.com/bfml/bfml/internal/nn/raster"
)

// unrelated is how many images take turns: more than the runtime remembers.
var unrelated = 2*kernels.Threads() + 4

func main() {
	flag.Parse()
	model, err := onnx.Load(flag.Arg(0), func() (raster.ImageShape, error) {
		return raster.ImageShape{}, errors.New("export it with a fixed size")
	})
	if err := errors.Join(err, kernels.CheckPath()); err != nil {
		log.Fatal(err)
	}
	warm := map[string]bool{}
	for requests := bufio.NewScanner(os.Stdin); requests.Scan(); {
		var batch int
		var seconds float64
		var pass string
		if n, err := fmt.Sscan(requests.Text(), &batch, &seconds, &pass); n < 2 {
			log.Fatal(err)
		}
		if !warm[requests.Text()] {
			imagesPerSecond(model, batch, 0, pass == "gradient")
			warm[requests.Text()] = true
		}
		fmt.Println(imagesPerSecond(model, batch, seconds, pass == "gradient"))
	}
}

func imagesPerSecond(model *onnx.Classifier, batch int, seconds float64, gradient bool) float64 {
	size, kinds := batch*model.Shape().Size(), (unrelated+batch-1)/batch
	pixels, slopes, scores := make([]float32, kinds*size), make([]float32, size), make([]float32, batch*model.Classes())
	for i := range pixels {
		pixels[i] = rand.Float32()
	}
	run := func(call int) {
		images := pixels[call%kinds*size:][:size]
		if gradient {
			model.Gradient(images, scores, func(_ int, _, weights []float32) { weights[0] = 1 }, slopes)
		} else if err := model.Scores(context.Background(), images, scores); err != nil {
			log.Fatal(err)
		}
	}
	start, calls := time.Now(), 0
	for calls == 0 || time.Since(start).Seconds() < seconds {
		calls++
		run(calls)
	}
	return float64(calls*batch) / time.Since(start).Seconds()
}
