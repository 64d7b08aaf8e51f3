package datasets

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func npyBytes[T uint8 | float32](shape string, values ...T) []byte {
	descr := map[int]string{1: "|u1", 4: "<f4"}[binary.Size(values[0])]
	text := fmt.Sprintf("{'descr': '%s', 'fortran_order': False, 'shape': (%s), }\n", descr, shape)
	content, _ := binary.Append(append([]byte("\x93NUMPY\x01\x00"), byte(len(text)), 0), binary.LittleEndian, []byte(text))
	content, _ = binary.Append(content, binary.LittleEndian, values)
	return content
}

func npzBytes(arrays map[string][]byte) []byte {
	var content bytes.Buffer
	archive := zip.NewWriter(&content)
	for name, array := range arrays {
		w, _ := archive.Create(name + ".npy")
		_, _ = w.Write(array)
	}
	archive.Close()
	return content.Bytes()
}

func plainPicture(width, height int, c color.Color) image.Image {
	picture := image.NewNRGBA(image.Rect(0, 0, width, height))
	draw.Draw(picture, picture.Bounds(), image.NewUniform(c), image.Point{}, draw.Src)
	return picture
}

func pngBytes(width, height int, c color.Color) []byte {
	var content bytes.Buffer
	_ = png.Encode(&content, plainPicture(width, height, c))
	return content.Bytes()
}

type imageFiles map[string][]byte

func (files imageFiles) testImages(t *testing.T, path string, options ImageOptions) (*Images, error) {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		name = filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, content, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if options.Labels != "" {
		options.Labels = filepath.Join(dir, options.Labels)
	}
	source, err := OpenImages(filepath.Join(dir, path), options)
	if err != nil {
		return nil, err
	}
	return source.Test()
}

func TestImagesAreReadInEveryLayout(t *testing.T) {
	grey, labels := npyBytes[uint8]("2, 1, 2", 0, 255, 51, 102), npyBytes[uint8]("2,", 1, 0)
	greyPixels, other := []float32{0, 1, 0.2, 0.4}, npyBytes[uint8]("1, 1, 2", 9, 9)
	black, white, red := pngBytes(1, 1, color.Black), pngBytes(1, 1, color.White), pngBytes(1, 1, color.NRGBA{255, 0, 0, 255})
	var photo bytes.Buffer
	if err := jpeg.Encode(&photo, plainPicture(16, 8, color.Gray{51}), nil); err != nil {
		t.Fatal(err)
	}
	for name, test := range map[string]struct {
		files   imageFiles
		path    string
		options ImageOptions
		shape   string
		pixels  []float32
		labels  []int
	}{
		"npy with labels beside": {imageFiles{"X_test.npy": grey, "y_test.npy": labels, "y_train.npy": other}, "X_test.npy", ImageOptions{}, "1x1x2", greyPixels, []int{1, 0}},
		"npy with named labels":  {imageFiles{"a.npy": grey, "b.npy": npyBytes[float32]("2, 2", 0, 1, 1, 0)}, "a.npy", ImageOptions{Labels: "b.npy"}, "1x1x2", greyPixels, []int{1, 0}},
		"Keras npz": {imageFiles{"d.npz": npzBytes(imageFiles{"x_train": other, "y_train": other, "x_test": grey, "y_test": labels})},
			"d.npz", ImageOptions{}, "1x1x2", greyPixels, []int{1, 0}},
		"unnamed npz": {imageFiles{"d.npz": npzBytes(imageFiles{"arr_0": grey, "arr_1": labels})}, "d.npz", ImageOptions{}, "1x1x2", greyPixels, []int{1, 0}},
		"torchvision's IDX": {imageFiles{"raw/t10k-images.idx3-ubyte": []byte("\x00\x00\x08\x03\x00\x00\x00\x01\x00\x00\x00\x01\x00\x00\x00\x01\x33"),
			"raw/t10k-labels.idx1-ubyte": []byte("\x00\x00\x08\x01\x00\x00\x00\x01\x07")}, "", ImageOptions{}, "1x1x1", []float32{0.2}, []int{7}},
		"channels last":        {imageFiles{"a.npy": npyBytes[float32]("1, 2, 1, 3", .1, .2, .3, .4, .5, .6)}, "a.npy", ImageOptions{}, "3x2x1", []float32{.1, .4, .2, .5, .3, .6}, nil},
		"flat floats to 255":   {imageFiles{"a.npy": npyBytes[float32]("1, 4", 0, 255, 51, 102)}, "a.npy", ImageOptions{}, "1x2x2", greyPixels, nil},
		"one image, no batch":  {imageFiles{"a.npy": npyBytes[uint8]("2, 2", 0, 255, 51, 102)}, "a.npy", ImageOptions{Shape: ImageShape{Channels: 1, Height: 2, Width: 2}}, "1x2x2", greyPixels, nil},
		"numbered folders":     {imageFiles{"10/a.png": white, "2/b.PNG": black, "2/.DS_Store": nil}, "", ImageOptions{}, "1x1x1", []float32{1, 0}, []int{10, 2}},
		"class missing a part": {imageFiles{"train/cat/a.png": black, "train/dog/a.png": black, "val/dog/b.png": red}, "", ImageOptions{}, "3x1x1", []float32{1, 0, 0}, []int{1}},
		"colour to grey":       {imageFiles{"a.png": red}, "a.png", ImageOptions{Shape: ImageShape{Channels: 1, Height: 1, Width: 1}}, "1x1x1", []float32{0.299}, nil},
		"transparent":          {imageFiles{"a.png": pngBytes(1, 1, color.Transparent)}, "a.png", ImageOptions{}, "1x1x1", []float32{1}, nil},
		"resized JPEG":         {imageFiles{"a.jpg": photo.Bytes()}, "a.jpg", ImageOptions{Shape: ImageShape{Channels: 1, Height: 1, Width: 2}}, "1x1x2", []float32{0.2, 0.2}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			set, err := test.files.testImages(t, test.path, test.options)
			if err != nil {
				t.Fatal(err)
			}
			var pixels []float32
			for i := range set.Len() {
				pixels = set.AppendPixels(pixels, i)
			}
			near := func(a, b float32) bool { return math.Abs(float64(a-b)) < 1e-4 }
			if set.Shape.String() != test.shape || !slices.EqualFunc(pixels, test.pixels, near) || !slices.Equal(set.Labels, test.labels) {
				t.Errorf("got %v images %v with labels %v", set.Shape, pixels, set.Labels)
			}
		})
	}
}

func TestBadImagesGetAnErrorThatNamesTheCause(t *testing.T) {
	grey := npyBytes[uint8]("2, 1, 2", 0, 255, 51, 102)
	for cause, files := range map[string]imageFiles{
		"before any normalization": {"x.npy": npyBytes[float32]("1, 1, 2", -0.42, 2.82)},
		"from NaN":                 {"x.npy": npyBytes("1, 1, 2", 0, float32(math.NaN()))},
		"the model takes 1x1x2":    {"x.npy": npyBytes[uint8]("1, 2, 2", 0, 1, 2, 3)},
		"2 images but the labels":  {"x.npy": grey, "y.npy": npyBytes[uint8]("3,", 0, 1, 2)},
		"label 1 is -1":            {"x.npy": grey, "y.npy": npyBytes[float32]("2,", 1, -1)},
		"not one-hot":              {"x.npy": grey, "y.npy": npyBytes[uint8]("2, 2", 1, 1, 0, 1)},
		"b.png is cut off":         {"cat/b.png": pngBytes(9, 9, color.White)[:50]},
		"web page":                 {"cat/b.png": []byte("<html>nothing here</html>")},
		"holds no IDX":             {"notes.txt": nil},
	} {
		if _, err := files.testImages(t, "", ImageOptions{Shape: ImageShape{Channels: 1, Height: 1, Width: 2}}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error about %q", err, cause)
		}
	}
}

func TestBuiltInMNISTEqualsItsFilesReadAsIDX(t *testing.T) {
	source, err := OpenImages("mnist", ImageOptions{})
	if err != nil {
		t.Fatal(err)
	}
	test, err := source.Test()
	if err != nil {
		t.Fatal(err)
	}
	train, err := source.Train()
	if err != nil {
		t.Fatal(err)
	}
	for builtIn, read := range map[*Images]*Images{MNISTTest(): test, MNISTDistillation(): train} {
		for _, i := range []int{8, read.Len() - 1, 0} {
			if builtIn.Len() != read.Len() || !slices.Equal(builtIn.Pixels(i), read.Pixels(i)) || !slices.Equal(builtIn.Labels, read.Labels) {
				t.Errorf("image %d of %d differs", i, read.Len())
			}
		}
	}
	if published := []int{7, 2, 1, 0, 4, 1, 4, 9, 5, 9}; !slices.Equal(test.Labels[:10], published) || train.Labels != nil {
		t.Errorf("the test labels start %v, and there are %d for distillation", test.Labels[:10], len(train.Labels))
	}
}
