package raster

import "math"

// Filter is a way to interpolate between pixels.
type Filter int

// The filters, numbered as in Pillow.
const (
	Bilinear Filter = 2
	Bicubic  Filter = 3
)

// Span is the pixels, from First on, whose weighted sum is one pixel of a resized line.
type Span struct {
	First   int
	Weights []float64
}

// Span gives pixel at of a line that is resized. The filter widens where the line shrinks, which prevents aliasing.
func (f Filter) Span(at, from, to int) Span {
	scale := float64(from) / float64(to)
	width, centre := max(scale, 1), (float64(at)+0.5)*scale
	reach := float64(f-1) * width
	span, total := Span{First: max(0, int(centre-reach+0.5))}, 0.0
	for i := span.First; i < min(from, int(centre+reach+0.5)); i++ {
		weight := f.weight(math.Abs(float64(i)+0.5-centre) / width)
		span.Weights, total = append(span.Weights, weight), total+weight
	}
	for i := range span.Weights {
		span.Weights[i] /= total
	}
	return span
}

// weight is a triangle, or Keys's cubic with a = −1/2.
func (f Filter) weight(distance float64) float64 {
	switch d := distance; {
	case f == Bilinear:
		return max(0, 1-d)
	case d < 1:
		return (1.5*d-2.5)*d*d + 1
	case d < 2:
		return ((2.5-0.5*d)*d-4)*d + 2
	}
	return 0
}
