package datasets

import (
	"bufio"
	"errors"
	"fmt"
	"image"
	"image/color"
	_ "image/jpeg" // registers the format
	_ "image/png"  // registers the format
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	_ "golang.org/x/image/bmp" // registers the format
	"golang.org/x/image/draw"
)

const maxPicturePixels = 1 << 26

func isPictureName(name string) bool {
	return slices.Contains([]string{".png", ".jpg", ".jpeg", ".bmp"}, strings.ToLower(filepath.Ext(name)))
}

func decodePicture(path string) (image.Image, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	config, _, err := image.DecodeConfig(bufio.NewReader(file))
	if errors.Is(err, image.ErrFormat) {
		return nil, fmt.Errorf("%s is not a PNG, JPEG or BMP image", path)
	} else if err != nil {
		return nil, fmt.Errorf("%s is cut off or damaged: %w", path, err)
	}
	if config.Width < 1 || config.Height < 1 || config.Width > maxPicturePixels/config.Height {
		return nil, fmt.Errorf("%s is %d by %d pixels: want 1 to %d pixels in all", path, config.Width, config.Height, maxPicturePixels)
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return nil, err
	}
	picture, _, err := image.Decode(bufio.NewReader(file))
	if err != nil {
		return nil, fmt.Errorf("%s is cut off or damaged: %w", path, err)
	}
	return picture, nil
}

// pictureShape counts a picture whose pixels are all grey as one channel, however it was saved.
func pictureShape(picture image.Image) ImageShape {
	bounds := picture.Bounds()
	shape := ImageShape{1, bounds.Dy(), bounds.Dx()}
	if model := picture.ColorModel(); model == color.GrayModel || model == color.Gray16Model {
		return shape
	}
	for y := bounds.Min.Y; y < bounds.Max.Y; y++ {
		for x := bounds.Min.X; x < bounds.Max.X; x++ {
			if r, g, b, _ := picture.At(x, y).RGBA(); r != g || g != b {
				shape.Channels = 3
				return shape
			}
		}
	}
	return shape
}

// picturePixels converts a picture to shape. Transparent parts lie over white.
func picturePixels(picture image.Image, shape ImageShape) []float32 {
	if picture.Bounds().Size() != image.Pt(shape.Width, shape.Height) {
		scaled := image.NewRGBA64(image.Rect(0, 0, shape.Width, shape.Height))
		draw.BiLinear.Scale(scaled, scaled.Bounds(), picture, picture.Bounds(), draw.Src, nil)
		picture = scaled
	}
	const white = 0xffff
	origin, area := picture.Bounds().Min, shape.Height*shape.Width
	pixels := make([]float32, shape.Size())
	for i := range area {
		r, g, b, alpha := picture.At(origin.X+i%shape.Width, origin.Y+i/shape.Width).RGBA()
		levels := [3]uint32{r, g, b}
		if shape.Channels == 1 {
			levels[0] = (299*r + 587*g + 114*b + 500) / 1000
		}
		for channel := range shape.Channels {
			pixels[channel*area+i] = float32(min(levels[channel]+white-alpha, white)) / white
		}
	}
	return pixels
}

func checkPictureChannels(shape ImageShape) error {
	if shape.Channels != 1 && shape.Channels != 3 {
		return fmt.Errorf("the model takes %d channels, and pictures have 1 or 3: give an .npy file", shape.Channels)
	}
	return nil
}

// loadPicture reads one picture file as a set of one image.
func loadPicture(path string, options ImageOptions) (*Images, error) {
	picture, err := decodePicture(path)
	if err != nil {
		return nil, err
	}
	found, shape := pictureShape(picture), options.Shape
	if shape == (ImageShape{}) {
		shape = found
	}
	if err := checkPictureChannels(shape); err != nil {
		return nil, err
	}
	if losesDetail(found, shape) {
		options.notify("%s is %v; converted to %v", path, found, shape)
	}
	return NewImages(shape, picturePixels(picture, shape), nil)
}

// losesDetail reports whether a conversion does more than repeat grey in three channels.
func losesDetail(from, to ImageShape) bool {
	return from.Height != to.Height || from.Width != to.Width || from.Channels > to.Channels
}
