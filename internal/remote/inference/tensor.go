package inference

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/nn/raster"
)

// Layout is the order of an image's axes in a request.
type Layout string

// The layouts. HW is for grey images, and Flat is CHW in one axis.
const (
	CHW  Layout = "chw"
	HWC  Layout = "hwc"
	HW   Layout = "hw"
	Flat Layout = "flat"
)

// Layouts lists them all.
var Layouts = []Layout{CHW, HWC, HW, Flat}

const maxImageValues = 1 << 26

func (l Layout) dims(s raster.ImageShape) []int {
	return map[Layout][]int{CHW: {s.Channels, s.Height, s.Width}, HWC: {s.Height, s.Width, s.Channels}, HW: {s.Height, s.Width}, Flat: {s.Size()}}[l]
}

// input is how a server takes images.
type input struct {
	shape  raster.ImageShape
	layout Layout
	// fixedBatch, if not 0, is the number of images in every request. If unbatched, there is no axis for them.
	fixedBatch int
	unbatched  bool
	levels     bool
}

// fitInput works out the input from what a server states, which may be nothing.
func fitInput(stated tensorMetadata, layout Layout, source func() (raster.ImageShape, error)) (in input, err error) {
	if !slices.Contains([]string{"", "FP32", "FP64", "UINT8"}, stated.Datatype) {
		return in, fmt.Errorf("the input has the type %.20q: want FP32, FP64 or UINT8", stated.Datatype)
	}
	in.levels = stated.Datatype == "UINT8"
	isChannels := func(n int) bool { return n == 1 || n == 3 }
	dims := stated.Shape
	switch {
	case len(dims) == 0:
	case len(dims) > 4:
		return in, fmt.Errorf("the input has %d axes: want at most 4", len(dims))
	case len(dims) == 1, len(dims) == 3 && (dims[0] == 3 || dims[2] == 3):
		in.fixedBatch, in.unbatched = 1, true
	default:
		in.fixedBatch, dims = max(dims[0], 0), dims[1:]
	}
	in.layout = cmp.Or(layout, []Layout{CHW, Flat, HW, CHW}[len(dims)])
	if layout == "" && len(dims) == 3 && !isChannels(dims[0]) && isChannels(dims[2]) {
		in.layout = HWC
	}
	switch isOpen := len(dims) != 3 || slices.Min(dims) < 1; {
	case !isOpen && in.layout == CHW:
		in.shape = raster.ImageShape{Channels: dims[0], Height: dims[1], Width: dims[2]}
	case !isOpen && in.layout == HWC:
		in.shape = raster.ImageShape{Channels: dims[2], Height: dims[0], Width: dims[1]}
	default:
		if in.shape, err = source(); err != nil {
			return in, err
		}
	}
	fits := len(dims) == 0 || slices.EqualFunc(dims, in.layout.dims(in.shape), func(stated, length int) bool { return stated < 1 || stated == length })
	switch values := float64(in.shape.Channels) * float64(in.shape.Height) * float64(in.shape.Width); {
	case values*float64(max(in.fixedBatch, 1)) > maxImageValues:
		return in, fmt.Errorf("the input of shape %v is over the limit of %d values", stated.Shape, maxImageValues)
	case !fits:
		return in, fmt.Errorf("%v images in the layout %s do not fit the input of shape %v: see --shape and --layout", in.shape, in.layout, stated.Shape)
	case in.layout == HW && in.shape.Channels > 1:
		return in, fmt.Errorf("the layout %s is for grey images, and these are %v", HW, in.shape)
	}
	return in, nil
}

// tensor is the images of one request, in the server's order.
type tensor struct {
	values []float32
	dims   []int
	images int
	levels bool
}

func (t tensor) kind() string {
	if t.levels {
		return "bytes"
	}
	return "floats"
}

// tensorOf fills a fixed batch with black images.
func (in input) tensorOf(pixels []float32) tensor {
	size, area := in.shape.Size(), in.shape.Height*in.shape.Width
	t := tensor{images: max(len(pixels)/size, in.fixedBatch), dims: in.layout.dims(in.shape), levels: in.levels}
	if !in.unbatched {
		t.dims = slices.Insert(t.dims, 0, t.images)
	}
	t.values = make([]float32, t.images*size)
	for i, pixel := range pixels {
		at := i
		if in.layout == HWC {
			at = i - i%size + i%area*in.shape.Channels + i%size/area
		}
		t.values[at] = pixel
	}
	return t
}

// appendNested appends values as JSON lists of the given lengths.
func (t tensor) appendNested(text []byte, values []float32, dims []int) []byte {
	switch {
	case len(dims) > 0:
		text = append(text, '[')
		for part := range slices.Chunk(values, len(values)/dims[0]) {
			text = append(t.appendNested(text, part, dims[1:]), ',')
		}
		text[len(text)-1] = ']'
		return text
	case t.levels:
		return strconv.AppendInt(text, int64(math.Round(float64(values[0])*math.MaxUint8)), 10)
	case values[0] == float32(int32(values[0])):
		// Servers that guess a tensor's type would take a black image for integers.
		return strconv.AppendFloat(text, float64(values[0]), 'f', 1, 32)
	}
	return strconv.AppendFloat(text, float64(values[0]), 'g', -1, 32)
}
