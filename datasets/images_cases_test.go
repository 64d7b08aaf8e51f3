package datasets

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"image"
	"image/png"
	"math"
	"slices"
	"strings"
	"testing"
)

func readCase(t *testing.T, name string) *Images {
	t.Helper()
	source, err := OpenImages("testdata/"+name, ImageOptions{})
	if err != nil {
		t.Fatal(err)
	}
	set, err := source.Test()
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func TestImageFiles(t *testing.T) {
	one := readCase(t, "i-one.png").Pixels(0)
	for _, name := range []string{"i-one-exif6.jpg", "i-one.webp"} {
		if !slices.EqualFunc(readCase(t, name).Pixels(0), one, func(a, b float32) bool { return math.Abs(float64(a-b)) < 0.2 }) {
			t.Errorf("%s is not the digit of i-one.png", name)
		}
	}
	for name, want := range map[string]string{"i-cifar.bin": "2 3x32x32 [0 1]", "i-mnist.csv": "2 1x28x28 [0 1]"} {
		if set := readCase(t, name); fmt.Sprint(set.Len(), set.Shape, set.Labels) != want {
			t.Errorf("%s: %d images of %v, labels %v", name, set.Len(), set.Shape, set.Labels)
		}
	}
}

// The rows are what Pillow's exif_transpose makes of the levels 1 2 3 above 4 5 6.
func TestEveryOrientationComesUpright(t *testing.T) {
	var plain bytes.Buffer
	_ = png.Encode(&plain, &image.Gray{Pix: []byte{1, 2, 3, 4, 5, 6}, Stride: 3, Rect: image.Rect(0, 0, 3, 2)})
	for orientation, want := range []string{1: "123456", "321654", "654321", "456123", "142536", "415263", "635241", "362514"} {
		if want == "" {
			continue
		}
		chunk := []byte("eXIfII*\x00\x08\x00\x00\x00\x01\x00\x12\x01\x03\x00\x01\x00\x00\x00" + string(rune(orientation)) + "\x00\x00\x00")
		const afterHeader = 33
		content := slices.Concat(plain.Bytes()[:afterHeader], []byte{0, 0, 0, byte(len(chunk) - 4)},
			binary.BigEndian.AppendUint32(chunk, crc32.ChecksumIEEE(chunk)), plain.Bytes()[afterHeader:])
		set, err := imageFiles{"photo": content}.testImages(t, "photo", ImageOptions{})
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		for _, level := range set.Pixels(0) {
			got += fmt.Sprintf("%.0f", 255*level)
		}
		if got != want {
			t.Errorf("orientation %d gave %s, want %s", orientation, got, want)
		}
	}
}

func TestBatchesAndTablesOfPixels(t *testing.T) {
	pixels := strings.Repeat("0,", 10) + "255" + strings.Repeat(",0", 53)
	record := func(labels ...byte) []byte { return append(labels, bytes.Repeat([]byte{255}, 3072)...) }
	for _, c := range []struct {
		path  string
		files imageFiles
		want  string
	}{
		{"a.csv", imageFiles{"a.csv": []byte("7," + pixels + "\n0," + pixels)}, "2 1x8x8 [7 0] 1"},
		{"a.csv", imageFiles{"a.csv": []byte(pixels + ",7\n" + pixels + ",0")}, "2 1x8x8 [7 0] 1"},
		{"a.csv", imageFiles{"a.csv": []byte(pixels + "\n" + pixels)}, "2 1x8x8 [] 1"},
		{"a.csv", imageFiles{"a.csv": []byte("id," + strings.Repeat("p,", 64) + "class\n9," + pixels + ",3")}, "1 1x8x8 [3] 1"},
		{"a.csv", imageFiles{"a.csv": []byte("7,1," + pixels[:len(pixels)-4] + ",5")}, "first column or its last"},
		{".", imageFiles{"data_batch_1.bin": record(1), "test_batch.bin": slices.Concat(record(9), record(0))}, "2 3x32x32 [9 0] 1"},
		{"test.bin", imageFiles{"test.bin": record(19, 99)}, "1 3x32x32 [99] 1"},
		{"test.bin", imageFiles{"test.bin": record(1)[:3000]}, "cut off"},
	} {
		set, err := c.files.testImages(t, c.path, ImageOptions{})
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(set.Len(), set.Shape, set.Labels, set.Pixels(0)[10])
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s, want %s", got, c.want)
		}
	}
}

func FuzzEXIF(f *testing.F) {
	for _, start := range []string{"\xff\xd8\xff\xe1\x00\x20Exif\x00\x00", "\x89PNG\r\n\x1a\n\x00\x00\x00\x20eXIf", "RIFF\x00\x00\x00\x00WEBPEXIF\x20\x00\x00\x00", ""} {
		f.Add([]byte(start + "MM\x00*\x00\x00\x00\x08\x00\x01\x01\x12\x00\x03\x00\x00\x00\x01\x00\x06\x00\x00"))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		if orientation := exifOrientation(content); orientation < 1 || orientation > 8 {
			t.Fatal(orientation)
		}
	})
}
