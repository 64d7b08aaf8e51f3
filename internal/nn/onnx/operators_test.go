package onnx

import (
	"encoding/json"
	"math"
	"slices"
	"testing"
)

// A recorded case comes from a script in testdata.
type recorded struct {
	Model            []byte
	Scores, Gradient []float32
}

func readCases(tb testing.TB, path string) (cases map[string]recorded) {
	tb.Helper()
	if err := json.Unmarshal(readFile(tb, path), &cases); err != nil || len(cases) == 0 {
		tb.Fatal("no cases: ", err)
	}
	return cases
}

func recordedImage(c *Classifier) []float32 {
	pixels := make([]float32, c.Shape().Size())
	for i := range pixels {
		pixels[i] = float32(i*37%61)/16 - 1.9
	}
	return pixels
}

func nearLargest(want []float32, share float64) func(got, want float32) bool {
	return within(0, share*float64(max(slices.Max(want), -slices.Min(want))))
}

func TestOperatorsMatchONNXRuntimeAndTheirOwnSlopes(t *testing.T) {
	withoutSlope := []string{"Round", "Sign", "Floor", "Ceil", "And", "Or", "Xor", "Cast to bool"}
	for name, want := range readCases(t, "testdata/operators.json") {
		t.Run(name, func(t *testing.T) {
			c, err := compileClassifier(want.Model, "", noShape, nil)
			if err != nil {
				t.Fatal(err)
			}
			pixels := recordedImage(c)
			if got := scoresOf(t, c, pixels); !slices.EqualFunc(got, want.Scores, within(1e-4, 2e-6)) {
				t.Fatalf("got %v, want %v", got, want.Scores)
			}
			if err := c.Differentiable(); (err != nil) != slices.Contains(withoutSlope, name) {
				t.Fatalf("Differentiable gives %v", err)
			} else if err == nil {
				checkGradient(t, c, pixels)
			}
		})
	}
}

func checkGradient(t *testing.T, c *Classifier, pixels []float32) {
	t.Helper()
	const h = 1.0 / 1024
	weights, got, want := make([]float32, c.Classes()), make([]float32, len(pixels)), make([]float32, len(pixels))
	for i := range weights {
		weights[i] = float32(math.Cos(float64(i)))
	}
	c.InputGradient(pixels, weights, got)
	for i := range pixels {
		up, down := slices.Clone(pixels), slices.Clone(pixels)
		up[i], down[i] = up[i]+h, down[i]-h
		below := scoresOf(t, c, down)
		for class, above := range scoresOf(t, c, up) {
			want[i] += weights[class] * (above - below[class]) / (2 * h)
		}
	}
	if !slices.EqualFunc(got, want, nearLargest(want, 5e-3)) {
		t.Errorf("the gradient is %v, but differences give %v", got, want)
	}
}

func TestExportedNetworksMatchPyTorchAndAutograd(t *testing.T) {
	for name, want := range readCases(t, "testdata/exported.json") {
		t.Run(name, func(t *testing.T) {
			c, err := Load("testdata/"+name+".onnx", noShape)
			if err != nil {
				t.Fatal(err)
			}
			const copies = 3
			pixels := slices.Repeat(recordedImage(c), copies)
			scores, gradient := make([]float32, copies*c.Classes()), make([]float32, len(pixels))
			c.Gradient(pixels, scores, func(_ int, _, weights []float32) { weights[0], weights[1] = 1, -2 }, gradient)
			if !slices.EqualFunc(scores, slices.Repeat(want.Scores, copies), nearLargest(want.Scores, 1e-4)) || !slices.Equal(scores, scoresOf(t, c, pixels)) {
				t.Errorf("got %v with the gradient and %v without, want %v", scores, scoresOf(t, c, pixels), want.Scores)
			}
			if !slices.EqualFunc(gradient, slices.Repeat(want.Gradient, copies), nearLargest(want.Gradient, 2e-4)) {
				t.Errorf("the gradient is %v, want %v", gradient[:len(want.Gradient)], want.Gradient)
			}
		})
	}
}
