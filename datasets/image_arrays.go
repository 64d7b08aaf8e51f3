package datasets

import (
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/format/arrayfile"
)

// maxImageClasses bounds labels, since the largest one sizes a trained model's last layer.
const maxImageClasses = 100_000

// imagesFromArray works out the layout and the scale of an array of images.
func imagesFromArray(array *arrayfile.Array, options ImageOptions) (*Images, error) {
	shape, channelsLast, err := arrayImageShape(array.Dims, options.Shape)
	if err != nil {
		return nil, err
	}
	if options.Shape != (ImageShape{}) && shape != options.Shape {
		return nil, fmt.Errorf("the images are %v but the model takes %v (channels x height x width)", shape, options.Shape)
	}
	white, err := arrayWhiteLevel(array)
	if err != nil {
		return nil, err
	}
	size, area := shape.Size(), shape.Height*shape.Width
	read := func(dst []float32, index int) {
		for i := range dst {
			from := i
			if channelsLast {
				from = i%area*shape.Channels + i/area
			}
			dst[i] = array.At(index*size+from) / white
		}
	}
	return &Images{Shape: shape, count: array.Len() / size, read: read}, nil
}

// arrayImageShape reads dims as a set of images or, where that is what fits want, as one image.
func arrayImageShape(dims []int, want ImageShape) (shape ImageShape, channelsLast bool, err error) {
	c, h, w := want.Channels, want.Height, want.Width
	for _, one := range [][]int{dims[min(1, len(dims)):], dims} {
		switch {
		case slices.Equal(one, []int{c, h, w}), c == 1 && slices.Equal(one, []int{h, w}), slices.Equal(one, []int{want.Size()}):
			return want, false, nil
		case slices.Equal(one, []int{h, w, c}):
			return want, true, nil
		}
	}
	isChannels := func(n int) bool { return n == 1 || n == 3 }
	switch {
	case len(dims) == 2:
		if side := int(math.Sqrt(float64(dims[1]))); side*side == dims[1] {
			return ImageShape{Channels: 1, Height: side, Width: side}, false, nil
		}
	case len(dims) == 3:
		return ImageShape{Channels: 1, Height: dims[1], Width: dims[2]}, false, nil
	case len(dims) == 4 && isChannels(dims[1]):
		return ImageShape{Channels: dims[1], Height: dims[2], Width: dims[3]}, false, nil
	case len(dims) == 4 && isChannels(dims[3]):
		return ImageShape{Channels: dims[3], Height: dims[1], Width: dims[2]}, true, nil
	}
	return shape, false, fmt.Errorf("an array of shape %v is not a set of images: want [N H W], [N C H W] or [N H W C] with 1 or 3 channels", dims)
}

// arrayWhiteLevel is the stored value of full brightness, 1 or 255.
func arrayWhiteLevel(array *arrayfile.Array) (float32, error) {
	if array.Bytes != nil {
		if slices.ContainsFunc(array.Bytes, func(b byte) bool { return b > 1 }) {
			return 255, nil
		}
		return 1, nil
	}
	low, high := slices.Min(array.Floats), slices.Max(array.Floats)
	isFraction := func(v float32) bool { return v != float32(int(v)) }
	// Standardized or overshooting pixels reach a few units; read as 0 to 255 they would be black.
	const highestStandardized = 16
	switch {
	case low >= 0 && high <= 1:
		return 1, nil
	case low >= 0 && high <= 255 && (high > highestStandardized || !slices.ContainsFunc(array.Floats, isFraction)):
		return 255, nil
	}
	return 0, fmt.Errorf("the pixels run from %g to %g: save them from 0 to 1 or from 0 to 255, before any normalization", low, high)
}

// labelsFromArray reads count labels: class numbers, or one-hot rows.
func labelsFromArray(array *arrayfile.Array, count int) ([]int, error) {
	labels := make([]int, count)
	switch {
	case array.Len() == count:
		for i := range labels {
			value := array.At(i)
			if !(value >= 0 && value < maxImageClasses) || value != float32(int(value)) {
				return nil, fmt.Errorf("label %d is %g: want a whole number from 0 to %d", i, value, maxImageClasses-1)
			}
			labels[i] = int(value)
		}
	case len(array.Dims) == 2 && array.Dims[0] == count && array.Dims[1] <= maxImageClasses:
		classes := array.Dims[1]
		for i := range labels {
			ones, zeros := 0, 0
			for class := range classes {
				switch array.At(i*classes + class) {
				case 1:
					labels[i] = class
					ones++
				case 0:
					zeros++
				}
			}
			if ones != 1 || zeros != classes-1 {
				return nil, fmt.Errorf("row %d of the labels is not one-hot", i)
			}
		}
	default:
		return nil, fmt.Errorf("there are %d images but the labels have shape %v", count, array.Dims)
	}
	return labels, nil
}
