// Package raster holds what model runtimes, attacks and readers of images share: shapes, resizing, and what a classifier is.
package raster

import (
	"fmt"
	"strconv"
	"strings"
)

// ImageShape is the size of an image: 1 channel for grey, 3 for red, green and blue.
type ImageShape struct {
	Channels, Height, Width int
}

// Size is the number of values in one image.
func (s ImageShape) Size() int { return s.Channels * s.Height * s.Width }

// String gives the shape as channels x height x width, such as "1x28x28".
func (s ImageShape) String() string { return fmt.Sprintf("%dx%dx%d", s.Channels, s.Height, s.Width) }

// ParseImageShape reads "CxHxW", as String writes it, or "HxW" for grey images.
func ParseImageShape(text string) (ImageShape, error) {
	const maxSide, maxSize = 1 << 16, 1 << 26
	sides, size := []int{1}, 1
	for part := range strings.SplitSeq(strings.ToLower(text), "x") {
		side, err := strconv.Atoi(part)
		if err != nil || side < 1 || side > maxSide || size*side > maxSize {
			sides = nil
			break
		}
		sides, size = append(sides, side), size*side
	}
	if len(sides) != 3 && len(sides) != 4 {
		return ImageShape{}, fmt.Errorf("%.40q is not an image shape such as 28x28 or 3x32x32, of at most %d values", text, maxSize)
	}
	sides = sides[len(sides)-3:]
	return ImageShape{sides[0], sides[1], sides[2]}, nil
}
