package attacks

import (
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
	"gonum.org/v1/gonum/floats"
)

// blur is a Gaussian filter on each channel, with zeros beyond the edges.
type blur struct {
	shape raster.ImageShape
	taps  []float64
	// One channel before, between and after the passes. Zeros around it let each tap be one long run.
	padded, across, down []float64
}

// newBlur takes the deviation in pixels for a 28x28 image. It grows more slowly than the image,
// since a network's first filters stay small. The taps have length 1 in the given ℓp norm:
// 1 keeps an image's mean, and 2 the variance of white noise.
func newBlur(shape raster.ImageShape, deviation, p float64) blur {
	scale := math.Sqrt(float64(shape.Height*shape.Width)) / 28
	deviation *= min(scale, math.Sqrt(scale))
	radius := int(math.Ceil(2 * deviation))
	taps := make([]float64, 2*radius+1)
	for i := range taps {
		taps[i] = math.Exp(-0.5 * math.Pow(float64(i-radius)/deviation, 2))
	}
	floats.Scale(1/floats.Norm(taps, p), taps)
	size := (shape.Height + 2*radius) * (shape.Width + 2*radius)
	return blur{shape: shape, taps: taps, padded: make([]float64, size), across: make([]float64, size), down: make([]float64, size)}
}

// apply blurs an image in place, and returns it.
func (b blur) apply(image []float64) []float64 {
	width, height, radius := b.shape.Width, b.shape.Height, len(b.taps)/2
	row := width + 2*radius
	across, down := b.across[radius*row:][:height*row], b.down[:height*row]
	for channel := range slices.Chunk(image, width*height) {
		for y := range height {
			copy(b.padded[y*row+radius:], channel[y*width:][:width])
		}
		clear(across)
		clear(down)
		for i, tap := range b.taps {
			kernels.Axpy(tap, b.padded[i:][:len(across)], across)
		}
		for i, tap := range b.taps {
			kernels.Axpy(tap, b.across[i*row:][:len(down)], down)
		}
		for y := range height {
			copy(channel[y*width:][:width], down[y*row:])
		}
	}
	return image
}
