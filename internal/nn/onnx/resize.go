package onnx

import (
	"cmp"
	"math"
	"slices"

	"github.com/bfml/bfml/internal/nn/graph"
)

// A stretch is how Resize changes one axis.
type stretch struct {
	axis, in, out int
	scale         float64
}

func resize(c call) *value {
	x := c.arg(0)
	for _, s := range c.stretches(x) {
		if s.in == s.out && s.scale == 1 {
			continue
		}
		require(s.in > 0 && s.out > 0 && s.scale > 0, "an axis of length %d cannot become one of %d", s.in, s.out)
		if mode := c.attributes["mode"].text; mode == "" || mode == "nearest" {
			x = c.Pick(x, s.axis, c.nearest(s))
		} else {
			x = c.MatMul(x.Swap(s.axis, -1), c.interpolation(s)).Swap(s.axis, -1)
		}
	}
	return x
}

func (c call) stretches(x *value) (all []stretch) {
	axes, scales, sizes := orEveryAxis(c.attributes["axes"].ints, x), c.attributes["scales"].floats, c.listFrom("", 3)
	x.Axes(axes...)
	if given := c.optional(min(len(c.args)-1, 2)); len(c.args) > 1 && given != nil && len(sizes) == 0 {
		scales = c.Data(given)
	}
	require(len(sizes) == len(axes) || len(scales) == len(axes), "there is no size or scale for each of %d axes", len(axes))
	var ratios []float64
	for i, axis := range axes {
		s := stretch{axis: x.Axis(axis), in: x.Shape[x.Axis(axis)]}
		if len(sizes) == len(axes) {
			s.out, s.scale = sizes[i], float64(sizes[i])/float64(s.in)
		} else {
			s.out, s.scale = clampIndex(float64(scales[i]*float32(s.in))), float64(scales[i])
		}
		all, ratios = append(all, s), append(ratios, s.scale)
	}
	choose := map[string]func([]float64) float64{"not_larger": slices.Min[[]float64], "not_smaller": slices.Max[[]float64]}[c.attributes["keep_aspect_ratio_policy"].text]
	for i := 0; choose != nil && len(sizes) > 0 && i < len(all); i++ {
		all[i].scale = choose(ratios)
		all[i].out = clampIndex(math.Round(all[i].scale * float64(all[i].in)))
	}
	return all
}

// source is where an output position lies among the input's.
func (c call) source(s stretch, position int) float64 {
	at, in, out := float64(position), float64(s.in), float64(s.out)
	mode := cmp.Or(c.attributes["coordinate_transformation_mode"].text, "half_pixel")
	switch {
	case c.opset < 11 || mode == "asymmetric":
		return at / s.scale
	case s.out == 1 && (mode == "pytorch_half_pixel" || mode == "align_corners"):
		return 0
	case mode == "align_corners":
		return at * (in - 1) / (out - 1)
	case mode == "tf_half_pixel_for_nn":
		return (at + 0.5) / s.scale
	case mode == "half_pixel_symmetric":
		return (in-out/s.scale)/2 + (at+0.5)/s.scale - 0.5
	}
	require(mode == "half_pixel" || mode == "pytorch_half_pixel", "coordinate_transformation_mode %.30q is not supported", mode)
	return (at+0.5)/s.scale - 0.5
}

func (c call) nearest(s stretch) []int {
	mode := cmp.Or(c.attributes["nearest_mode"].text, "round_prefer_floor")
	// The older operator leaves the rounding open. This is ONNX Runtime's.
	if c.opset < 11 && s.scale < 1 {
		mode = "ceil"
	} else if c.opset < 11 {
		mode = "floor"
	}
	round := map[string]func(float64) float64{
		"floor": math.Floor, "ceil": math.Ceil,
		"round_prefer_floor": func(x float64) float64 { return math.Ceil(x - 0.5) },
		"round_prefer_ceil":  func(x float64) float64 { return math.Floor(x + 0.5) },
	}[mode]
	require(round != nil, "nearest_mode %.30q is not supported", mode)
	c.Spend(s.out)
	indices := make([]int, s.out)
	for i := range indices {
		// Rounding to float32 puts a position that should be whole, or a tie, back on its mark.
		indices[i] = min(max(clampIndex(round(float64(float32(c.source(s, i))))), 0), s.in-1)
	}
	return indices
}

// interpolation is the matrix [in out] that resizes a row.
func (c call) interpolation(s stretch) *value {
	mode, a := c.attributes["mode"].text, float64(c.float("cubic_coeff_a", -0.75))
	support, weight := 1.0, func(d float64) float64 { return 1 - d }
	if mode == "cubic" {
		support, weight = 2, func(d float64) float64 {
			if d <= 1 {
				return ((a+2)*d-a-3)*d*d + 1
			}
			return a * (((d-5)*d+8)*d - 4)
		}
	}
	require(mode == "cubic" || mode == "linear" || mode == "bilinear", "mode %.20q is not supported", mode)
	narrowing := 1.0
	if c.int("antialias", 0) != 0 {
		narrowing = min(s.scale, 1)
	}
	c.Spend(graph.CheckedSize([]int{s.in, s.out}, graph.MaxTensor))
	matrix, inside := make([]float32, s.in*s.out), c.int("exclude_outside", 0) != 0
	for i := range s.out {
		centre, total := c.source(s, i), 0.0
		for j := clampIndex(math.Ceil(centre - support/narrowing)); j <= clampIndex(math.Floor(centre+support/narrowing)); j++ {
			if edge := min(max(j, 0), s.in-1); edge == j || !inside {
				w := weight(math.Abs(float64(j)-centre) * narrowing)
				matrix[edge*s.out+i] += float32(w)
				total += w
			}
		}
		for j := range s.in {
			matrix[j*s.out+i] /= float32(total)
		}
	}
	return graph.Constant(matrix, s.in, s.out)
}
