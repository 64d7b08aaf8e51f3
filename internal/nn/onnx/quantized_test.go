package onnx

import (
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/blas/blas32"
)

func TestQuantizedFilesMatchONNXRuntimeAndKeepTheFloatGradient(t *testing.T) {
	cases := readCases(t, "testdata/quantized.json")
	run := func(name string) (scores []float32, gradient blas32.Vector) {
		c, err := compileClassifier(cases[name].Model, "", noShape, nil)
		if err != nil {
			t.Fatal(name, ": ", err)
		}
		pixels := recordedImage(c)
		scores, gradient = make([]float32, c.Classes()), blas32.Vector{N: len(pixels), Inc: 1, Data: make([]float32, len(pixels))}
		c.Gradient(pixels, scores, func(_ int, _, weights []float32) { weights[0], weights[1] = 1, -2 }, gradient.Data)
		return scores, gradient
	}
	_, exact := run("float")
	for name, want := range cases {
		// One level of an output is over a thousand times this.
		tolerance := 2e-6
		if strings.HasPrefix(name, "float16") {
			tolerance = 2e-3
		}
		scores, gradient := run(name)
		if !slices.EqualFunc(scores, want.Scores, nearLargest(want.Scores, tolerance)) {
			t.Errorf("%s: got %v, want %v", name, scores, want.Scores)
		}
		if blas32.Axpy(-1, exact, gradient); !(blas32.Nrm2(gradient) < 0.25*blas32.Nrm2(exact)) {
			t.Errorf("%s: the gradient is off by %v of its length", name, blas32.Nrm2(gradient)/blas32.Nrm2(exact))
		}
		if _, err := compileClassifier(want.Model, "", noShape, &Taps{Grids: []int{2}}); err != nil {
			t.Errorf("%s has no features: %v", name, err)
		}
	}
}
