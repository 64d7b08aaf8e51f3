package raster

import "context"

// Resized returns a surrogate that takes images of another shape. It resizes them bilinearly,
// and repeats or averages their channels where one side has a single channel.
func Resized(surrogate Surrogate, shape ImageShape) Surrogate {
	own := surrogate.Shape()
	if own == shape {
		return surrogate
	}
	r := &resized{Surrogate: surrogate, shape: shape}
	from, to := shape.sides(), own.sides()
	for axis := range r.spans {
		for at := range to[axis] {
			r.spans[axis] = append(r.spans[axis], Bilinear.Span(at, from[axis], to[axis]))
		}
	}
	if shape.Channels > 1 && own.Channels == 1 {
		r.spans[0][0].Weights = make([]float64, shape.Channels)
		for channel := range shape.Channels {
			r.spans[0][0].Weights[channel] = 1 / float64(shape.Channels)
		}
	}
	return r
}

func (s ImageShape) sides() [3]int { return [3]int{s.Channels, s.Height, s.Width} }

type resized struct {
	Surrogate
	shape ImageShape
	spans [3][]Span // along channels, columns and rows
}

func (r *resized) Shape() ImageShape { return r.shape }

func (r *resized) Scores(ctx context.Context, pixels, scores []float32) error {
	return r.Surrogate.Scores(ctx, r.resize(pixels), scores)
}

func (r *resized) InputGradient(pixels, weights, gradient []float32) {
	images := r.resize(pixels)
	slopes := make([]float32, len(images))
	r.Surrogate.InputGradient(images, weights, slopes)
	for axis := len(r.spans) - 1; axis >= 0; axis-- {
		before := make([]float32, len(slopes)/len(r.spans[axis])*r.shape.sides()[axis])
		r.eachTerm(axis, before, slopes, func(from, to []float32, weight float32) { addScaled(from, to, weight) })
		slopes = before
	}
	copy(gradient, slopes)
}

func (r *resized) resize(pixels []float32) []float32 {
	for axis, spans := range r.spans {
		after := make([]float32, len(pixels)/r.shape.sides()[axis]*len(spans))
		r.eachTerm(axis, pixels, after, func(from, to []float32, weight float32) { addScaled(to, from, weight) })
		pixels = after
	}
	return pixels
}

// eachTerm visits the terms of the linear map along one axis. The axes after it have their first lengths still.
func (r *resized) eachTerm(axis int, before, after []float32, visit func(from, to []float32, weight float32)) {
	run, length := [3]int{r.shape.Height * r.shape.Width, r.shape.Width, 1}[axis], r.shape.sides()[axis]
	for line := range len(before) / (length * run) {
		for at, span := range r.spans[axis] {
			to := after[(line*len(r.spans[axis])+at)*run:][:run]
			for i, weight := range span.Weights {
				visit(before[(line*length+span.First+i)*run:][:run], to, float32(weight))
			}
		}
	}
}

func addScaled(dst, src []float32, weight float32) {
	for i, v := range src {
		dst[i] += weight * v
	}
}
