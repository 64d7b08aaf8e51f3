// Package picture draws a classifier's input images, as PNG files and in a terminal.
package picture

import (
	"image"
	"image/color"
	"image/png"
	"io"
	"math"

	"golang.org/x/image/draw"
)

// Shape is the size of an image. It is an alias, so that a caller's own type with these fields needs no conversion.
type Shape = struct{ Channels, Height, Width int }

// WritePNG writes pixels in [0, 1] as an 8-bit PNG of the same size, grey or in colour.
func WritePNG(w io.Writer, shape Shape, pixels []float32) error {
	return png.Encode(w, toImage(shape, pixels))
}

// WriteComparison writes a PNG of three enlarged panels: the original, the perturbation and the result.
// In the middle panel grey is no change, and the largest change is white or black.
func WriteComparison(w io.Writer, shape Shape, original, result []float32) error {
	const panelSide, gap = 280, 10
	zoom := max(1, panelSide/max(shape.Height, shape.Width))
	panel := image.Rect(0, 0, zoom*shape.Width, zoom*shape.Height).Add(image.Pt(gap, gap))
	sheet := image.NewRGBA(image.Rect(0, 0, 3*panel.Dx()+4*gap, panel.Dy()+2*gap))
	draw.Draw(sheet, sheet.Bounds(), image.White, image.Point{}, draw.Src)
	for _, pixels := range [][]float32{original, stretchedDifference(original, result), result} {
		source := toImage(shape, pixels)
		draw.NearestNeighbor.Scale(sheet, panel, source, source.Bounds(), draw.Src, nil)
		panel = panel.Add(image.Pt(panel.Dx()+gap, 0))
	}
	return png.Encode(w, sheet)
}

func stretchedDifference(original, result []float32) []float32 {
	largest := float32(1.0 / 255)
	for i := range original {
		largest = max(largest, result[i]-original[i], original[i]-result[i])
	}
	difference := make([]float32, len(original))
	for i := range difference {
		difference[i] = 0.5 + (result[i]-original[i])/(2*largest)
	}
	return difference
}

func toImage(shape Shape, pixels []float32) image.Image {
	bounds, plane := image.Rect(0, 0, shape.Width, shape.Height), shape.Height*shape.Width
	if shape.Channels != 3 {
		grey := image.NewGray(bounds)
		for i := range grey.Pix {
			grey.Pix[i] = toByte(pixels[i])
		}
		return grey
	}
	rgb := image.NewRGBA(bounds)
	for i := range plane {
		rgb.SetRGBA(i%shape.Width, i/shape.Width, color.RGBA{toByte(pixels[i]), toByte(pixels[plane+i]), toByte(pixels[2*plane+i]), 255})
	}
	return rgb
}

func toByte(pixel float32) uint8 { return uint8(math.Round(255 * float64(min(max(pixel, 0), 1)))) }
