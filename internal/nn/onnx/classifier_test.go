package onnx

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/internal/nn/raster"
	"github.com/bfml/bfml/internal/testkit/testenv"
)

func noShape() (raster.ImageShape, error) { return raster.ImageShape{}, errors.New("no shape") }

func readFile(tb testing.TB, path string) []byte {
	tb.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return content
}

func scoresOf(tb testing.TB, c *Classifier, pixels []float32) []float32 {
	tb.Helper()
	scores := make([]float32, len(pixels)/c.Shape().Size()*c.Classes())
	if err := c.Scores(tb.Context(), pixels, scores); err != nil {
		tb.Fatal(err)
	}
	return scores
}

func within(relative, absolute float64) func(got, want float32) bool {
	return func(got, want float32) bool {
		return math.Abs(float64(got-want)) <= absolute+relative*math.Abs(float64(want))
	}
}

func TestScoresMatchPyTorchInAnyBatch(t *testing.T) {
	var cases map[string]struct {
		Shape              string
		Sixteenths, Scores []float32
	}
	if err := json.Unmarshal(readFile(t, "testdata/cases.json"), &cases); err != nil || len(cases) == 0 {
		t.Fatal("no cases: ", err)
	}
	for name, want := range cases {
		t.Run(name, func(t *testing.T) {
			c, err := Load("testdata/"+name+".onnx", func() (s raster.ImageShape, err error) {
				_, err = fmt.Sscanf(want.Shape, "%dx%dx%d", &s.Channels, &s.Height, &s.Width)
				return s, err
			})
			if err != nil {
				t.Fatal(err)
			}
			if c.Shape().String() != want.Shape {
				t.Fatalf("shape %v, want %s", c.Shape(), want.Shape)
			}
			pixels := want.Sixteenths
			for i := range pixels {
				pixels[i] /= 16
			}
			got := scoresOf(t, c, pixels)
			if !slices.EqualFunc(got, want.Scores, within(1e-5, 1e-5)) {
				t.Errorf("got %v, want %v", got, want.Scores)
			}
			if many := scoresOf(t, c, slices.Repeat(pixels, 15)); !slices.Equal(many, slices.Repeat(got, 15)) {
				t.Error("a larger batch changed the scores")
			}
		})
	}
}

func decodeTensorFile(tb testing.TB, path string) []float32 {
	tb.Helper()
	c := newCompiler(0, "")
	return c.Data(c.decodeTensor(readFile(tb, path)))
}

func TestModelZooMNISTMatchesItsTestSets(t *testing.T) {
	dir := testenv.DataPath(t, "user-files/mnist")
	c, err := Load(filepath.Join(dir, "mnist-8.onnx"), noShape)
	if err != nil {
		t.Fatal(err)
	}
	for set := range 3 {
		folder := filepath.Join(dir, fmt.Sprint("test_data_set_", set))
		got := scoresOf(t, c, decodeTensorFile(t, filepath.Join(folder, "input_0.pb")))
		if want := decodeTensorFile(t, filepath.Join(folder, "output_0.pb")); !slices.EqualFunc(got, want, within(1e-3, 0)) {
			t.Errorf("set %d: got %v, want %v", set, got, want)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	keras := readFile(t, "testdata/keras.onnx")
	for _, test := range []struct {
		content       []byte
		folder, cause string
	}{
		{readFile(t, "testdata/unsupported.onnx"), "", `unsupported operator "ConvTranspose"`},
		{readFile(t, "testdata/resnet.onnx"), "", "leaves the image's open: no shape"},
		{keras, t.TempDir(), "not a file beside the model"},
		{bytes.ReplaceAll(keras, []byte("keras.data"), []byte("../wire.go")), "testdata", "outside the model's folder"},
		{[]byte("some text\n"), "", "not ONNX"},
	} {
		if _, err := compileClassifier(test.content, test.folder, noShape, nil); err == nil || !strings.Contains(err.Error(), test.cause) {
			t.Errorf("got %v, want an error about %q", err, test.cause)
		}
	}
}

func TestEveryCutIsRefused(t *testing.T) {
	content := readFile(t, "testdata/lenet.onnx")
	for length := range content {
		if _, err := compileClassifier(content[:length], "", noShape, nil); err == nil {
			t.Fatalf("the first %d of %d bytes loaded", length, len(content))
		}
	}
}
