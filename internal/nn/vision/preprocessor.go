package vision

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"io/fs"
	"regexp"

	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/nn/raster"
)

// preprocessor is the preprocessor_config.json of transformers.
type preprocessor struct {
	Type       string        `json:"image_processor_type"`
	OldType    string        `json:"feature_extractor_type"`
	Resizes    bool          `json:"do_resize"`
	Size       size          `json:"size"`
	Squares    bool          `json:"default_to_square"` // what one number for a size means
	CropShare  float64       `json:"crop_pct"`
	Crops      bool          `json:"do_center_crop"`
	CropSize   size          `json:"crop_size"`
	Pads       bool          `json:"do_pad"`
	Filter     raster.Filter `json:"resample"`
	Rescales   bool          `json:"do_rescale"`
	Factor     float64       `json:"rescale_factor"`
	Normalizes bool          `json:"do_normalize"`
	Mean       perChannel    `json:"image_mean"`
	Std        perChannel    `json:"image_std"`
}

// size is an object, a list of the height and the width, or one number.
type size struct {
	Height   int `json:"height"`
	Width    int `json:"width"`
	Shortest int `json:"shortest_edge"`
	Longest  int `json:"longest_edge"`
	number   int
}

func (s *size) UnmarshalJSON(text []byte) error {
	type fields size
	if string(text) == "null" {
		return nil
	}
	*s = size{}
	if json.Unmarshal(text, &s.number) == nil || json.Unmarshal(text, &[]*int{&s.Height, &s.Width}) == nil {
		return nil
	}
	return json.Unmarshal(text, (*fields)(s))
}

func (s size) point() image.Point {
	return image.Pt(cmp.Or(s.number, s.Shortest, s.Width), cmp.Or(s.number, s.Shortest, s.Height))
}

// perChannel is a list, or one number for all channels.
type perChannel []float32

func (p *perChannel) UnmarshalJSON(text []byte) error {
	var number float32
	if string(text) == "null" {
		return nil
	} else if json.Unmarshal(text, &number) == nil {
		*p = perChannel{number}
		return nil
	}
	return json.Unmarshal(text, (*[]float32)(p))
}

const white = 255

// newPreprocessor has the defaults of a processor's class. Other classes have steps of their own.
func newPreprocessor(family string) (p preprocessor, known bool) {
	p = preprocessor{Resizes: true, Filter: raster.Bicubic, Rescales: true, Factor: 1.0 / white, Normalizes: true, Mean: perChannel{0.5}, Std: perChannel{0.5}}
	switch family {
	case "ViT":
		p.Size.number, p.Squares, p.Filter = 224, true, raster.Bilinear
	case "DeiT":
		p.Size.number, p.Squares, p.Crops, p.CropSize.number = 256, true, true, 224
	case "Bit":
		p.Size.number, p.Crops, p.CropSize.number = 224, true, 224
		p.Mean, p.Std = perChannel{0.48145466, 0.4578275, 0.40821073}, perChannel{0.26862954, 0.26130258, 0.27577711}
	case "ConvNext":
		p.Size.number, p.CropShare = convNextWarpSide, usualCropShare
	default:
		return p, false
	}
	return p, true
}

// convNextWarpSide is the size from which ConvNext's processor squashes a picture, and does not crop it.
const convNextWarpSide = 384

var processorSuffix = regexp.MustCompile(`(ImageProcessor(Fast|Pil)?|FeatureExtractor)$`)

func (c *config) preprocessorInput(folder fs.FS) (Input, error) {
	var stated preprocessor
	if err := modelfile.ReadJSON(folder, preprocessorFile, &stated); errors.Is(err, fs.ErrNotExist) {
		return Input{}, fmt.Errorf("it has no %s, which gives the size and normalization of its images: save its image processor there too", preprocessorFile)
	} else if err != nil {
		return Input{}, err
	}
	class := cmp.Or(stated.Type, stated.OldType, map[string]string{"resnet": "ConvNext", "vit": "ViT"}[c.ModelType])
	family := processorSuffix.ReplaceAllString(class, "")
	p, known := newPreprocessor(family)
	if !known {
		return Input{}, fmt.Errorf("its image processor is %.40q, and bfml knows those of ViT, DeiT, BiT and ConvNext: export the model to ONNX, and give it prepared images", class)
	}
	if err := modelfile.ReadJSON(folder, preprocessorFile, &p); err != nil {
		return Input{}, err
	}
	framing, refused := p.framing(family == "ConvNext")
	if refused != "" {
		return Input{}, fmt.Errorf("its %s has %s, which is not supported", preprocessorFile, refused)
	}
	if !p.Normalizes {
		p.Mean, p.Std = perChannel{0}, perChannel{1}
	}
	fits := func(values perChannel) bool { return len(values) == 1 || len(values) == c.Channels }
	if c.Channels < 1 || c.Channels > 4 || !fits(p.Mean) || !fits(p.Std) {
		return Input{}, fmt.Errorf("it takes %d channels, with the image_mean %v and the image_std %v", c.Channels, p.Mean, p.Std)
	}
	// The processor scales levels, and the model here takes them divided by 255.
	in, scale := Input{Framing: framing}, float32(white)
	if p.Rescales {
		scale = float32(p.Factor * white)
	}
	for channel := range c.Channels {
		in.Mean, in.Std = append(in.Mean, p.Mean[channel%len(p.Mean)]/scale), append(in.Std, p.Std[channel%len(p.Std)]/scale)
	}
	return in, nil
}

// framing names a setting that it cannot honour, such as one that lets the size vary with the picture.
func (p *preprocessor) framing(isConvNext bool) (f raster.Framing, refused string) {
	side, byShortest := p.Size.point(), p.Size.Shortest > 0 || p.Size.number > 0 && !p.Squares
	f = raster.Framing{Size: side, Resized: side, Filter: p.Filter}
	switch {
	case !p.Resizes:
		return f, "do_resize: false"
	case p.Pads:
		return f, "do_pad: true"
	case p.Size.Longest > 0 || side == image.Point{}:
		return f, "a size by longest_edge, max_height or max_width"
	case isConvNext && p.Crops:
		return f, "do_center_crop: true after ConvNext's own crop"
	case isConvNext && !byShortest:
		return f, "ConvNext's size without a shortest_edge"
	case isConvNext && side.X < convNextWarpSide:
		f.Resized, f.KeepAspect = uncropped(side, p.CropShare), true
	case p.Crops:
		f.Size, f.KeepAspect = cmp.Or(p.CropSize.point(), side), byShortest
	case byShortest && !isConvNext:
		return f, "a shortest_edge without do_center_crop"
	}
	return f, ""
}
