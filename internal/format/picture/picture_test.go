package picture

import (
	"bytes"
	"image/color"
	"image/png"
	"strings"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/testkit/property"
	"pgregory.net/rapid"
)

func TestPNGKeepsEveryByte(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		shape := datasets.ImageShape{
			Channels: rapid.SampledFrom([]int{1, 3}).Draw(t, "channels"),
			Height:   rapid.IntRange(1, 5).Draw(t, "height"),
			Width:    rapid.IntRange(1, 5).Draw(t, "width"),
		}
		levels := rapid.SliceOfN(rapid.Byte(), shape.Size(), shape.Size()).Draw(t, "levels")
		pixels := make([]float32, len(levels))
		for i, level := range levels {
			pixels[i] = float32(level) / 255
		}
		var file bytes.Buffer
		if err := WritePNG(&file, shape, pixels); err != nil {
			t.Fatal(err)
		}
		decoded, err := png.Decode(&file)
		if err != nil {
			t.Fatal(err)
		}
		plane := shape.Height * shape.Width
		for i, want := range levels {
			c := color.RGBAModel.Convert(decoded.At(i%shape.Width, i%plane/shape.Width)).(color.RGBA)
			if got := [...]uint8{c.R, c.G, c.B}[i/plane]; got != want {
				t.Fatalf("value %d is %d, want %d", i, got, want)
			}
		}
	})
}

func TestComparisonStretchesThePerturbation(t *testing.T) {
	var file bytes.Buffer
	shape := datasets.ImageShape{Channels: 1, Height: 1, Width: 2}
	if err := WriteComparison(&file, shape, []float32{0, 1}, []float32{0.2, 1}); err != nil {
		t.Fatal(err)
	}
	sheet, err := png.Decode(&file)
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []uint8{0, 255, 255, 128, 51, 255} {
		x := (2*i + 1) * sheet.Bounds().Dx() / 12
		if got := color.GrayModel.Convert(sheet.At(x, sheet.Bounds().Dy()/2)).(color.Gray).Y; got != want {
			t.Errorf("block %d has level %d, want %d", i, got, want)
		}
	}
}

func TestPlainText(t *testing.T) {
	shape := datasets.ImageShape{Channels: 1, Height: 3, Width: 2}
	got := Text(shape, false, Panel{"old", []float32{1, 0, 1, 1, 0, 1}}, Panel{"new", []float32{0, 1, 0, 1, 1, 0}})
	if want := "old    new\n@=      @\n @     @\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLargeImagesFitTheTerminal(t *testing.T) {
	shape := datasets.ImageShape{Channels: 3, Height: 100, Width: 200}
	red := make([]float32, shape.Size())
	for i := range shape.Height * shape.Width {
		red[i] = 1
	}
	lines := strings.Split(Text(shape, true, Panel{"a", red}, Panel{"b", red}), "\n")
	if blocks := strings.Count(lines[1], "38;5;196;48;5;196m▀"); blocks != 72 || len(lines) != 11 {
		t.Errorf("%d red blocks in a line and %d lines, want 72 and 11", blocks, len(lines))
	}
}
