package link

import (
	"io"
	"math"
	"slices"
	"testing"

	"github.com/bfml/bfml/internal/nn/raster"
)

// linearCaller answers each image with the logits Σ slope(i)·pixel(i) and 1.
type linearCaller struct {
	answers io.Writer
	size    int
	slope   func(i int) float64
}

func (c linearCaller) Write(question []byte) (int, error) {
	var logits []float64
	for image := range slices.Chunk(parsePixels(question[headerBytes:]), c.size) {
		sum := 0.0
		for i, pixel := range image {
			sum += c.slope(i) * (float64(pixel) - 0.5)
		}
		logits = append(logits, sum, 1)
	}
	_, err := c.answers.Write(answerFrame(0, logits...))
	return len(question), err
}

func TestDifferencesGiveTheSlopesOfALinearSurrogate(t *testing.T) {
	for shape, slope := range map[raster.ImageShape]func(int) float64{
		{Channels: 1, Height: 4, Width: 5}: func(i int) float64 { return float64(i%7 - 3) },
		// This one has tiles of 2×2 pixels, and a slope for each channel.
		{Channels: 3, Height: 21, Width: 19}: func(i int) float64 { return float64(i/(21*19) - 1) },
	} {
		in, answers := io.Pipe()
		_, c := listen(t.Context(), in, linearCaller{answers, shape.Size(), slope})
		image, gradient := make([]float32, shape.Size()), make([]float32, shape.Size())
		for i := range image {
			image[i] = float32(i%3) / 2
		}
		surrogate{classifier: &classifier{caller: c, kind: kindSurrogate, shape: shape, classes: 2}}.InputGradient(image, []float32{2, 1}, gradient)
		for i, got := range gradient {
			if !(math.Abs(float64(got)-2*slope(i)) < 0.01) {
				t.Fatalf("%v: the slope of pixel %d is %v, not %v", shape, i, got, 2*slope(i))
			}
		}
		_ = answers.Close()
	}
}
