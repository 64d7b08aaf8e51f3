package vision

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"image"
	"io/fs"
	"slices"
	"strings"

	"github.com/bfml/bfml/internal/nn/modelfile"
	"github.com/bfml/bfml/internal/nn/raster"
)

const maxSide = 4096

// timmInput is the part of timm's config that describes the input.
type timmInput struct {
	Size          [3]int    `json:"input_size"`
	Interpolation string    `json:"interpolation"`
	CropShare     float64   `json:"crop_pct"`
	CropMode      string    `json:"crop_mode"`
	Mean          []float32 `json:"mean"`
	Std           []float32 `json:"std"`
}

// preprocessor is the preprocessor_config.json of transformers.
type preprocessor struct {
	Type       string        `json:"image_processor_type"`
	OldType    string        `json:"feature_extractor_type"`
	Size       size          `json:"size"`
	CropShare  float64       `json:"crop_pct"`
	Crops      bool          `json:"do_center_crop"`
	CropSize   size          `json:"crop_size"`
	Filter     raster.Filter `json:"resample"`
	Rescales   bool          `json:"do_rescale"`
	Factor     float64       `json:"rescale_factor"`
	Normalizes bool          `json:"do_normalize"`
	Mean       []float32     `json:"image_mean"`
	Std        []float32     `json:"image_std"`
}

// size is an object, or in older files one number.
type size struct {
	Height   int `json:"height"`
	Width    int `json:"width"`
	Shortest int `json:"shortest_edge"`
}

func (s *size) UnmarshalJSON(text []byte) error {
	type fields size
	if json.Unmarshal(text, &s.Height) == nil {
		s.Width = s.Height
		return nil
	}
	return json.Unmarshal(text, (*fields)(s))
}

func (s size) point() image.Point {
	return image.Pt(cmp.Or(s.Shortest, s.Width), cmp.Or(s.Shortest, s.Height))
}

func (c *config) input(folder fs.FS) (in Input, err error) {
	if c.isTimm() {
		in, err = c.Timm.input()
	} else {
		in, err = c.preprocessorInput(folder)
	}
	switch f := in.Framing; {
	case err != nil:
	case f.Filter != raster.Bilinear && f.Filter != raster.Bicubic:
		err = errors.New("it resizes with another filter than bilinear or bicubic")
	case min(f.Size.X, f.Size.Y) < 1 || f.Resized.X < f.Size.X || f.Resized.Y < f.Size.Y || max(f.Resized.X, f.Resized.Y) > maxSide:
		err = fmt.Errorf("it resizes pictures to %v and crops them to %v: want a crop within a size of at most %d", f.Resized, f.Size, maxSide)
	case len(in.Mean) == 0 || len(in.Mean) != len(in.Std) || !(slices.Min(in.Std) > 0):
		err = fmt.Errorf("its mean %v and deviation %v are not a normalization", in.Mean, in.Std)
	}
	return in, err
}

func (t timmInput) input() (Input, error) {
	if t.CropMode != "center" && t.CropMode != "squash" {
		return Input{}, fmt.Errorf("its crop_mode is %.20q: want center or squash", t.CropMode)
	}
	crop := image.Pt(t.Size[2], t.Size[1])
	filter := map[string]raster.Filter{"bilinear": raster.Bilinear, "bicubic": raster.Bicubic}[t.Interpolation]
	framing := raster.Framing{Size: crop, Resized: uncropped(crop, t.CropShare), KeepAspect: t.CropMode == "center", Filter: filter, EvenMargin: true}
	return Input{framing, t.Mean, t.Std}, nil
}

func uncropped(crop image.Point, share float64) image.Point {
	return image.Pt(int(float64(crop.X)/share), int(float64(crop.Y)/share))
}

func (c *config) preprocessorInput(folder fs.FS) (Input, error) {
	const white, largeSide = 255, 384
	p := preprocessor{CropShare: 0.875, Rescales: true, Factor: 1.0 / white, Normalizes: true, Filter: -1}
	if err := modelfile.ReadJSON(folder, preprocessorFile, &p); errors.Is(err, fs.ErrNotExist) {
		return Input{}, fmt.Errorf("it has no %s, which gives the size and normalization of its images: save its image processor there too", preprocessorFile)
	} else if err != nil {
		return Input{}, err
	}
	side := cmp.Or(p.Size.point(), image.Pt(224, 224))
	framing, usual := raster.Framing{Size: side, Resized: side, Filter: p.Filter}, raster.Bilinear
	if kind := cmp.Or(p.Type, p.OldType); strings.HasPrefix(kind, "ConvNext") || kind == "" && c.ModelType == "resnet" {
		if usual = raster.Bicubic; side.X < largeSide {
			framing.Resized, framing.KeepAspect = uncropped(side, p.CropShare), true
		}
	} else if p.Crops {
		framing.Size, framing.KeepAspect = cmp.Or(p.CropSize.point(), side), p.Size.Shortest > 0
	}
	if p.Filter < 0 {
		framing.Filter = usual
	}
	if c.Channels < 1 || c.Channels > 4 {
		return Input{}, fmt.Errorf("it takes %d channels", c.Channels)
	}
	// The processor scales levels, and the model here takes them divided by 255.
	in, scale := Input{Framing: framing}, float32(white)
	if p.Rescales {
		scale = float32(p.Factor * white)
	}
	for channel := range c.Channels {
		pick := func(values []float32, unnormalized float32) float32 {
			if !p.Normalizes {
				return unnormalized / scale
			} else if len(values) == 0 {
				return 0.5 / scale
			}
			return values[channel%len(values)] / scale
		}
		in.Mean, in.Std = append(in.Mean, pick(p.Mean, 0)), append(in.Std, pick(p.Std, 1))
	}
	return in, nil
}
