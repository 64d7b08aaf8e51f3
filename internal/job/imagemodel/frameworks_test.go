package imagemodel

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image"
	"image/png"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/bfml/bfml/datasets"
)

func writeFile(t *testing.T, path string, content []byte) string {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, content, 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func greyPNG(side int, levels ...byte) []byte {
	var content bytes.Buffer
	_ = png.Encode(&content, &image.Gray{Pix: slices.Repeat(levels, side*side), Stride: side, Rect: image.Rect(0, 0, side, side)})
	return content.Bytes()
}

type dozen struct{ *Model }

func (dozen) Classes() int { return 12 }

func TestNumberedFoldersMatchTheModelsNamesFirst(t *testing.T) {
	// torchvision's ImageFolder gives these classes to the folders 0 to 11.
	names, folder := strings.Fields("0 1 10 11 2 3 4 5 6 7 8 9"), t.TempDir()
	var places, numbers []int
	for place, name := range names {
		writeFile(t, filepath.Join(folder, name, "a.png"), greyPNG(1, 0))
		number, _ := strconv.Atoi(name)
		places, numbers = append(places, place), append(numbers, number)
	}
	for _, test := range []struct {
		names  []string
		labels []int
		notice bool
	}{{names, places, false}, {nil, numbers, true}, {strings.Split("abcdefghijkl", ""), numbers, false}} {
		noticed := false
		source := &Source{Data: folder, Notice: func(string) { noticed = true }}
		images, err := source.testImages(datasets.ImageOptions{})
		if err != nil {
			t.Fatal(err)
		}
		err = (&Model{ImageClassifier: dozen{}, ClassNames: test.names}).alignLabels(images, nil, source)
		if err != nil || !slices.Equal(images.Labels, test.labels) || noticed != test.notice {
			t.Errorf("with the names %q: labels %v, notice %v, %v", test.names, images.Labels, noticed, err)
		}
	}
}

func TestAPictureOfTheModelsSizeIsCroppedOnlyOnRequest(t *testing.T) {
	picture := writeFile(t, filepath.Join(t.TempDir(), "a.png"), greyPNG(36, 0, 255, 100, 30, 200))
	// With --crop, these are the first levels that timm's transform gives.
	for crop, want := range map[bool]string{false: "[0 255 100 30 200]", true: "[156 67 126 199 96]"} {
		notices := ""
		source := Source{Model: Config{File: "../../nn/vision/testdata/resnet10"}, Image: picture, Crop: crop, Notice: func(notice string) { notices += notice }}
		in, err := source.Open(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		var levels []int
		for _, pixel := range in.First()[:5] {
			levels = append(levels, int(255*pixel+0.5))
		}
		if fmt.Sprint(levels) != want || strings.Contains(notices, "--crop") == crop {
			t.Errorf("crop %v: %v and %q, want %s", crop, levels, notices, want)
		}
	}
}

func TestAnInputOfBytesGetsLevelsWithOrWithoutTheFlag(t *testing.T) {
	var cases map[string]struct {
		Model  []byte
		Scores []float32
	}
	content, _ := os.ReadFile("../../nn/onnx/testdata/ports.json")
	if err := json.Unmarshal(content, &cases); err != nil {
		t.Fatal(err)
	}
	folder, want := t.TempDir(), cases["uint8"]
	source := Source{Image: writeFile(t, filepath.Join(folder, "a.png"), greyPNG(2, 0, 51, 255, 102))}
	source.Model.File = writeFile(t, filepath.Join(folder, "a.onnx"), want.Model)
	for _, source.Model.Scale = range []float32{0, 255} {
		if got, err := Classify(t.Context(), source); err != nil || !slices.Equal(got.Results[0].Logits, want.Scores) {
			t.Errorf("scale %v: got %+v and %v, want %v", source.Model.Scale, got, err, want.Scores)
		}
	}
}
