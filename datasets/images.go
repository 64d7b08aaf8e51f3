package datasets

import (
	"fmt"

	"github.com/bfml/bfml/internal/nn/raster"
)

// ImageShape is the size of an image in Channels, Height and Width: 1 channel for grey, 3 for
// red, green and blue. Its Size is the number of values, and its String is like "1x28x28".
type ImageShape = raster.ImageShape

// ParseImageShape reads "CxHxW", as String writes it, or "HxW" for grey images.
func ParseImageShape(text string) (ImageShape, error) { return raster.ParseImageShape(text) }

// Images is a set of images of one shape. It is safe for concurrent reading.
type Images struct {
	Shape ImageShape
	// Labels holds each image's class, counted from 0. It is nil where classes are unknown.
	Labels []int
	// ClassNames names the classes, or is nil.
	ClassNames []string
	// NumberedFolders gives each label's folder, where the labels are folders' numbers. Otherwise it is nil.
	NumberedFolders map[int]string

	count int
	read  func(dst []float32, index int)
}

// NewImages makes a set of the images in pixels, which it keeps: values in [0, 1], ordered
// by image, channel, row and column. Labels may be nil.
func NewImages(shape ImageShape, pixels []float32, labels []int) (*Images, error) {
	size := shape.Size()
	if min(shape.Channels, shape.Height, shape.Width) < 1 || len(pixels)%size != 0 {
		return nil, fmt.Errorf("%d values are not a whole number of %v images", len(pixels), shape)
	}
	count := len(pixels) / size
	if labels != nil && len(labels) != count {
		return nil, fmt.Errorf("there are %d images but %d labels", count, len(labels))
	}
	read := func(dst []float32, index int) { copy(dst, pixels[index*size:]) }
	return &Images{Shape: shape, Labels: labels, count: count, read: read}, nil
}

// Len is the number of images.
func (s *Images) Len() int { return s.count }

// Pixels returns a copy of one image: values in [0, 1], ordered by channel, row and column.
func (s *Images) Pixels(index int) []float32 { return s.AppendPixels(nil, index) }

// AppendPixels appends one image to a batch. It panics if index is out of range.
func (s *Images) AppendPixels(batch []float32, index int) []float32 {
	if index < 0 || index >= s.count {
		panic(fmt.Sprintf("datasets: image %d of %d", index, s.count))
	}
	start := len(batch)
	batch = append(batch, make([]float32, s.Shape.Size())...)
	s.read(batch[start:], index)
	return batch
}

// Select returns the images at the given indices, in that order, without copying pixels.
func (s *Images) Select(indices []int) *Images {
	indices = append([]int(nil), indices...)
	subset := &Images{Shape: s.Shape, ClassNames: s.ClassNames, NumberedFolders: s.NumberedFolders, count: len(indices)}
	subset.read = func(dst []float32, index int) { s.read(dst, indices[index]) }
	if s.Labels != nil {
		subset.Labels = make([]int, len(indices))
		for i, index := range indices {
			subset.Labels[i] = s.Labels[index]
		}
	}
	return subset
}

func pixelsFromBytes(dst []float32, src []byte) {
	for i := range dst {
		dst[i] = float32(src[i]) / 255
	}
}
