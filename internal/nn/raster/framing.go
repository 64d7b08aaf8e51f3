package raster

import (
	"image"
	"image/draw"
	"math"
)

// Framing is how a model wants photographs: resized as by Pillow, and then cut to their centre.
type Framing struct {
	// Size is that of the result.
	Size image.Point
	// Resized is the size before the cut. With KeepAspect, a picture is made just large enough to cover it.
	Resized    image.Point
	KeepAspect bool
	Filter     Filter
	// EvenMargin rounds half a pixel of the margin to even, as torchvision does, and not down.
	EvenMargin bool
}

// Apply frames a picture. Transparent parts lie over white.
func (f Framing) Apply(picture image.Image) image.Image {
	size, resized := picture.Bounds().Size(), f.Resized
	source := image.NewRGBA(image.Rectangle{Max: size})
	if solid, ok := picture.(interface{ Opaque() bool }); !ok || !solid.Opaque() {
		draw.Draw(source, source.Rect, image.White, image.Point{}, draw.Src)
	}
	draw.Draw(source, source.Rect, picture, picture.Bounds().Min, draw.Over)
	if size == f.Size && size == resized {
		return source
	}
	if f.KeepAspect && size.X*resized.Y > size.Y*resized.X {
		resized.X = size.X * resized.Y / size.Y
	} else if f.KeepAspect {
		resized.Y = size.Y * resized.X / size.X
	}
	return f.resizeRows(f.resizeRows(source, resized.X, f.Size.X), resized.Y, f.Size.Y)
}

// resizeRows resizes each row to a length, keeps its centre, and transposes the result.
func (f Framing) resizeRows(source *image.RGBA, length, kept int) *image.RGBA {
	const fractionBits = 22 // of Pillow's weights
	margin := (length - kept) / 2
	if f.EvenMargin {
		margin = int(math.RoundToEven(float64(length-kept) / 2))
	}
	size := source.Rect.Size()
	result := image.NewRGBA(image.Rect(0, 0, size.Y, kept))
	for x := range kept {
		span := f.Filter.Span(margin+x, size.X, length)
		weights := make([]int, len(span.Weights))
		for i, weight := range span.Weights {
			weights[i] = int(math.Round(weight * (1 << fractionBits)))
		}
		for y := range size.Y {
			from, to := source.Pix[source.PixOffset(span.First, y):], result.Pix[result.PixOffset(y, x):]
			for channel := range 3 {
				sum := 1 << (fractionBits - 1)
				for i, weight := range weights {
					sum += weight * int(from[4*i+channel])
				}
				to[channel] = uint8(min(max(sum>>fractionBits, 0), 255))
			}
			to[3] = 255
		}
	}
	return result
}
