package attacks

import (
	"math"

	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
	"gonum.org/v1/gonum/floats"
)

// blur is a Gaussian filter on each channel, with zeros beyond the edges.
type blur struct {
	shape  raster.ImageShape
	taps   []float64
	across []float64 // the image after the pass along its rows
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
	return blur{shape: shape, taps: taps, across: make([]float64, shape.Size())}
}

// apply blurs an image in place, and returns it.
func (b blur) apply(image []float64) []float64 {
	width, radius := b.shape.Width, len(b.taps)/2
	clear(b.across)
	for i, tap := range b.taps {
		addShifted(b.across, image, width, i-radius, tap)
	}
	clear(image)
	for i, tap := range b.taps {
		addShifted(image, b.across, width*b.shape.Height, (i-radius)*width, tap)
	}
	return image
}

// addShifted adds to each run of dst the same run of src, moved by shift and scaled.
func addShifted(dst, src []float64, run, shift int, scale float64) {
	length := run - max(shift, -shift)
	for at := 0; at < len(dst) && length > 0; at += run {
		kernels.Axpy(scale, src[at+max(0, shift):][:length], dst[at+max(0, -shift):])
	}
}
