package onnx

import (
	"slices"
	"testing"

	"github.com/bfml/bfml/internal/nn/raster"
)

func TestFeaturesAreTheLastLinearInputAndTheStagesOutputs(t *testing.T) {
	var g Graph
	conv := func(x string, weight float32, stride int) string {
		return g.Node("Conv", Attributes{"strides": Ints(stride, stride)}, x, g.Tensor([]int{1, 1, 1, 1}, []float32{weight}))
	}
	stem := conv(Image, 2, 1)
	first := g.Node("Add", nil, stem, conv(stem, 1, 1))                             // 4 times the image
	second := g.Node("Add", nil, conv(conv(first, 5, 1), 1, 2), conv(first, -3, 2)) // 8 times every other pixel
	output := g.Node("MatMul", nil, g.Node("Flatten", nil, second), g.Tensor([]int{4, 2}, make([]float32, 8)))
	pixels := []float32{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
	for _, test := range []struct {
		taps  Taps
		want  []float32
		slope float32 // of the features' sum at the first pixel
	}{
		{Taps{}, []float32{0, 16, 64, 80}, 8},
		{Taps{Grids: []int{1}}, []float32{0, 16, 64, 80, 40}, 10},
		{Taps{SkipLast: true, Grids: []int{0, 2}}, []float32{10, 18, 42, 50}, 1},
	} {
		c, err := g.Classifier(output, raster.ImageShape{Channels: 1, Height: 4, Width: 4}, &test.taps)
		if err != nil {
			t.Fatal(err)
		}
		gradient := make([]float32, len(pixels))
		c.InputGradient(pixels, slices.Repeat([]float32{1}, c.Classes()), gradient)
		if got := scoresOf(t, c, pixels); !slices.Equal(got, test.want) || gradient[0] != test.slope {
			t.Errorf("%+v: got %v with slope %v, want %v with %v", test.taps, got, gradient[0], test.want, test.slope)
		}
	}
}
