package datasets

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/color"
	_ "image/gif"  // registers the format
	_ "image/jpeg" // registers the format
	_ "image/png"  // registers the format
	"os"
	"path/filepath"
	"slices"
	"strings"

	_ "golang.org/x/image/bmp" // registers the format
	"golang.org/x/image/draw"
	_ "golang.org/x/image/tiff" // registers the format
	_ "golang.org/x/image/webp" // registers the format

	"github.com/bfml/bfml/internal/format/foreign"
	"github.com/bfml/bfml/internal/store/memlimit"
)

const maxPicturePixels = 1 << 26

const (
	pictureFormats  = "PNG, JPEG, WebP, BMP, GIF or TIFF"
	maxPictureBytes = 1 << 30
)

func isPictureName(name string) bool {
	return slices.Contains([]string{".png", ".jpg", ".jpeg", ".jfif", ".webp", ".bmp", ".gif", ".tif", ".tiff"}, strings.ToLower(filepath.Ext(name)))
}

// holdsPicture goes by content, for a file whose name says nothing.
func holdsPicture(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	_, _, err = image.DecodeConfig(file)
	return err == nil
}

// decodePicture returns the picture upright, and as the model wants it if there is a Fit.
func (o ImageOptions) decodePicture(path string) (image.Image, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > maxPictureBytes {
		return nil, fmt.Errorf("%s is above the limit of %d MiB", path, maxPictureBytes>>20)
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	config, _, err := image.DecodeConfig(bytes.NewReader(content))
	if known := foreign.Explain(content); known != nil {
		return nil, fmt.Errorf("%s: %w", path, known)
	} else if errors.Is(err, image.ErrFormat) {
		return nil, fmt.Errorf("%s is not a %s image", path, pictureFormats)
	} else if err != nil {
		return nil, fmt.Errorf("%s is cut off or damaged: %w", path, err)
	}
	if config.Width < 1 || config.Height < 1 || config.Width > maxPicturePixels/config.Height {
		return nil, fmt.Errorf("%s is %d by %d pixels: want 1 to %d pixels in all", path, config.Width, config.Height, maxPicturePixels)
	}
	const bytesPerPixel = 16 // decoded, and again while it is scaled
	if err := memlimit.Check(path, bytesPerPixel*float64(config.Width*config.Height)); err != nil {
		return nil, err
	}
	picture, _, err := image.Decode(bytes.NewReader(content))
	if err != nil {
		return nil, fmt.Errorf("%s is cut off or damaged: %w", path, err)
	}
	if orientation := exifOrientation(content); orientation != 1 {
		picture = upright{picture, orientation}
	}
	if o.Fit != nil {
		picture = o.Fit(picture)
	}
	return picture, nil
}

// pictureShape counts a picture whose pixels are all grey as one channel, however it was saved.
func pictureShape(picture image.Image) ImageShape {
	bounds := picture.Bounds()
	shape := ImageShape{Channels: 1, Height: bounds.Dy(), Width: bounds.Dx()}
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
	picture, err := options.decodePicture(path)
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
