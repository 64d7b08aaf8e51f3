package vision

import (
	"cmp"
	"errors"
	"fmt"
	"image"
	"io/fs"
	"slices"

	"github.com/bfml/bfml/internal/nn/raster"
)

const maxSide = 4096

// timmInput is timm's pretrained_cfg.
type timmInput struct {
	Size          [3]int     `json:"input_size"`
	Interpolation string     `json:"interpolation"`
	CropShare     *float64   `json:"crop_pct"`
	CropMode      string     `json:"crop_mode"`
	Mean          []float32  `json:"mean"`
	Std           []float32  `json:"std"`
	LabelNames    labelNames `json:"label_names"`
	OldLabelNames labelNames `json:"labels"`
}

const usualCropShare = 0.875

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

func (t *timmInput) input() (Input, error) {
	mode, share := cmp.Or(t.CropMode, "center"), usualCropShare
	if mode != "center" && mode != "squash" {
		return Input{}, fmt.Errorf("its crop_mode is %.20q: want center or squash", mode)
	}
	if t.CropShare != nil {
		share = *t.CropShare
	}
	crop := image.Pt(t.Size[2], t.Size[1])
	filter := map[string]raster.Filter{"": raster.Bilinear, "bilinear": raster.Bilinear, "bicubic": raster.Bicubic}[t.Interpolation]
	framing := raster.Framing{Size: crop, Resized: uncropped(crop, share), KeepAspect: mode == "center", Filter: filter, EvenMargin: true}
	return Input{framing, t.Mean, t.Std}, nil
}

func uncropped(crop image.Point, share float64) image.Point {
	return image.Pt(int(float64(crop.X)/share), int(float64(crop.Y)/share))
}
