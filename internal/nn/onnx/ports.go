package onnx

import (
	"math"
	"regexp"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
	"github.com/bfml/bfml/internal/nn/raster"
)

func (b *body) imageInput() port {
	inputs := slices.DeleteFunc(slices.Clone(b.inputs), func(p port) bool { return b.initializers[p.name] != nil })
	require(len(inputs) == 1, "the model has %d inputs: want one image", len(inputs))
	return inputs[0]
}

func longAxes(dims []int) []int {
	return slices.DeleteFunc(slices.Clone(dims), func(dim int) bool { return dim == 1 })
}

// An inputLayout says how a model takes its images.
type inputLayout struct {
	shape        raster.ImageShape
	dims         []int // of the input, with the free ones filled in; the first is the images in one run
	channelsLast bool
}

// fitInput works out the image's shape and layout from the input's lengths.
func fitInput(dims []int, source ShapeSource) (l inputLayout) {
	require(len(dims) >= 2 && len(dims) <= 4, "the input has shape %v: want [N C H W], [N H W C], [N H W] or [N D]", dims)
	graph.CheckedSize(dims, graph.MaxTensor)
	batch, dims := max(dims[0], 1), dims[1:]
	// One long axis among axes of length 1 is a flattened image.
	if size := graph.Product(dims); size > 0 && len(longAxes(dims)) <= 1 {
		shape, err := unflattened(size, source)
		require(err == nil || len(dims) > 1, "the input's shape %v leaves the image's open: %w", dims, err)
		if err == nil && (len(dims) == 1 || shape.Size() == size) {
			require(shape.Size() == size, "%v images do not fit an input of shape %v", shape, dims)
			return inputLayout{shape: shape, dims: append([]int{batch}, dims...)}
		}
	}
	isChannels := func(n int) bool { return n == 1 || n == 3 }
	l.channelsLast = len(dims) == 3 && !isChannels(dims[0]) && (isChannels(dims[2]) || dims[2] == 4 && dims[0] > 4)
	switch {
	case l.channelsLast:
		l.shape = raster.ImageShape{Channels: dims[2], Height: dims[0], Width: dims[1]}
	case len(dims) == 3:
		l.shape = raster.ImageShape{Channels: dims[0], Height: dims[1], Width: dims[2]}
	case len(dims) == 2:
		l.shape = raster.ImageShape{Channels: 1, Height: dims[0], Width: dims[1]}
	}
	if l.shape.Size() == 0 {
		var err error
		l.shape, err = source()
		require(err == nil, "the input's shape %v leaves the image's open: %w", dims, err)
	}
	filled := [][]int{{l.shape.Size()}, {l.shape.Height, l.shape.Width}, {l.shape.Channels, l.shape.Height, l.shape.Width}}[len(dims)-1]
	if l.channelsLast {
		filled = []int{l.shape.Height, l.shape.Width, l.shape.Channels}
	}
	fits := slices.EqualFunc(dims, filled, func(stated, length int) bool { return stated == 0 || stated == length })
	require(fits && graph.Product(filled) == l.shape.Size(), "%v images do not fit an input of shape %v", l.shape, dims)
	l.dims = append([]int{batch}, filled...)
	return l
}

// unflattened is the source's shape or, where that is not of the given size, a square one that is.
func unflattened(size int, source ShapeSource) (raster.ImageShape, error) {
	given, err := source()
	if side := int(math.Sqrt(float64(size))); (err != nil || given.Size() != size) && side*side == size {
		return raster.ImageShape{Channels: 1, Height: side, Width: side}, nil
	}
	return given, err
}

var (
	scoreName = regexp.MustCompile(`(?i)logit|prob|score|softmax|pred|class`)
	otherName = regexp.MustCompile(`(?i)aux|feat|embed|hidden|latent|pool|attention|recon|box|pre_?logit`)
)

// scoreOutput picks the class scores among the outputs. Each test keeps those that pass it, unless none does.
func (b *body) scoreOutput() port {
	const maxOutputs = 256
	left := slices.DeleteFunc(slices.Clone(b.outputs), func(p port) bool { return elementTypes[p.kind].integer })
	require(len(left) > 0, "the model has no output of scores")
	require(len(left) <= maxOutputs, "the model has more than %d outputs", maxOutputs)
	finals, feeds := map[string][]*node{}, map[[2]string]bool{}
	for _, p := range left {
		nodes, read := b.ancestors(p.name)
		finals[p.name] = finalNodes(nodes, p.name)
		for _, other := range left {
			feeds[[2]string{other.name, p.name}] = read[other.name]
		}
	}
	perImage := func(p port) []int { return longAxes(p.dims[min(1, len(p.dims)):]) }
	endsIn := func(p port, ops ...string) bool {
		tail := finals[p.name]
		return len(tail) > 0 && slices.Contains(ops, tail[0].op)
	}
	for _, passes := range []func(port) bool{
		func(p port) bool { return len(perImage(p)) <= 1 },
		func(p port) bool { return !otherName.MatchString(p.name) },
		// One number is a confidence, unless it is named as a binary classifier's.
		func(p port) bool {
			return len(perImage(p)) == 1 || p.dims == nil || endsIn(p, "Gemm", "Add", "Sigmoid") && scoreName.MatchString(p.name)
		},
		func(p port) bool { return scoreName.MatchString(p.name) },
		func(p port) bool { return endsIn(p, "Softmax", "LogSoftmax", "Gemm", "MatMul", "Add") },
		// Features feed the scores.
		func(p port) bool {
			return !slices.ContainsFunc(left, func(other port) bool { return feeds[[2]string{p.name, other.name}] })
		},
	} {
		if passed := slices.DeleteFunc(slices.Clone(left), func(p port) bool { return !passes(p) }); len(passed) > 0 {
			left = passed
		}
	}
	return left[0]
}
