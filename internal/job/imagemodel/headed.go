package imagemodel

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/onnx"
	"github.com/bfml/bfml/internal/nn/probe"
	"github.com/bfml/bfml/internal/nn/raster"
)

const (
	// headKey holds the description in a head's file. Its bfml_format is 2, which releases without heads refuse as newer.
	headKey    = "head"
	headFormat = "2"
	// Limits on what a file may ask for.
	maxViews, maxViewSide, maxGrid = 4, 1024, 16
)

// Headed is a student that is a new head on a pretrained network. Its file holds the head, and names the network.
type Headed struct {
	*probe.Student
	HeadDescription
}

// HeadDescription says how to make a head's features, and what it learnt from.
type HeadDescription struct {
	// Base is a Hub name or an absolute path.
	Base       string     `json:"base"`
	InputScale float32    `json:"input_scale,omitempty"`
	Mean       []float32  `json:"mean,omitempty"`
	Std        []float32  `json:"std,omitempty"`
	Views      []headView `json:"views"`
	ImageShape string     `json:"shape"`
	Teacher    string     `json:"teacher"`
	Queries    int        `json:"queries"`
	ClassNames []string   `json:"class_names,omitempty"`
}

type headView struct {
	Shape    string `json:"shape"`
	Mirrored bool   `json:"mirrored,omitempty"`
	SkipLast bool   `json:"skip_last,omitempty"`
	Grids    []int  `json:"grids"`
}

// viewShape enlarges images so that their mean side is a share of three times their own, of 96 to 224 pixels.
// Networks for photographs shrink an image 32 times, and would see nothing of a small one.
func viewShape(shape datasets.ImageShape, share float64) string {
	side := math.Sqrt(float64(shape.Height) * float64(shape.Width))
	factor := share * min(max(3*side, 96), 224) / side
	length := func(own int) int { return min(max(int(math.Round(factor*float64(own))), 64), maxViewSide) }
	return datasets.ImageShape{Channels: 3, Height: length(shape.Height), Width: length(shape.Width)}.String()
}

// planBase opens a network for a teacher's images. Earlier stages add little agreement, but their gradients transfer far
// better than the last layer's. So does a second view, mirrored and smaller, from a network that takes any size.
func planBase(ctx context.Context, name string, n Normalization, shape datasets.ImageShape, progress io.Writer) (probe.Base, HeadDescription, error) {
	d := HeadDescription{Base: name, InputScale: n.Scale, Mean: n.Mean, Std: n.Std, ImageShape: shape.String()}
	stages := []int{0, 3, 3, 3}
	d.Views = []headView{{Shape: viewShape(shape, 1), Grids: stages}}
	first, seen, err := d.openView(ctx, name, d.Views[0], shape, progress)
	if _, statErr := os.Stat(name); statErr == nil {
		d.Base, _ = filepath.Abs(name)
		if err != nil { // a file that leaves its shape open may work with the teacher's alone
			d.Views[0].Shape = shape.String()
			first, seen, err = d.openView(ctx, name, d.Views[0], shape, progress)
			return probe.Base{first}, d.withSeen(seen), err
		}
	}
	if err != nil || seen.String() != d.Views[0].Shape || len(first.Widths) == 1 {
		return probe.Base{first}, d.withSeen(seen), err
	}
	d.Views = append(d.Views, headView{Shape: viewShape(shape, 2.0/3), Mirrored: true, SkipLast: true, Grids: stages})
	second, _, err := d.openView(ctx, name, d.Views[1], shape, io.Discard)
	if err != nil && ctx.Err() == nil { // the first size was the network's only one
		d.Views = d.Views[:1]
		return probe.Base{first}, d, nil
	}
	return probe.Base{first, second}, d, err
}

func (d HeadDescription) withSeen(seen datasets.ImageShape) HeadDescription {
	d.Views[0].Shape = seen.String()
	return d
}

// openView also returns the shape that the network takes, which need not be the one asked for.
func (d *HeadDescription) openView(ctx context.Context, name string, v headView, shape datasets.ImageShape, progress io.Writer) (view probe.View, seen datasets.ImageShape, err error) {
	options := featureOptions{Taps: onnx.Taps{SkipLast: v.SkipLast, Grids: v.Grids}, Normalization: Normalization{d.InputScale, d.Mean, d.Std}}
	if options.Shape, err = datasets.ParseImageShape(v.Shape); err != nil {
		return view, seen, err
	}
	if max(options.Shape.Height, options.Shape.Width) > maxViewSide || slices.ContainsFunc(v.Grids, func(cells int) bool { return cells > maxGrid }) {
		return view, seen, fmt.Errorf("a view may have %d pixels and %d cells to a side", maxViewSide, maxGrid)
	}
	if view, err = openFeatures(ctx, name, options, progress); err != nil {
		return view, seen, err
	}
	seen = view.Shape()
	if err := checkChannels(name, seen, shape); err != nil {
		return view, seen, err
	}
	if view.Surrogate = raster.Resized(view.Surrogate, shape); v.Mirrored {
		view.Surrogate = probe.Mirrored(view.Surrogate)
	}
	return view, seen, nil
}

// witness is the student's logits for a fixed pattern. A file keeps them, which shows whether its network is still the same.
func (h *Headed) witness() ([]float32, error) {
	pixels, logits := make([]float32, h.Shape().Size()), make([]float32, h.Classes())
	for i := range pixels {
		pixels[i] = float32(i%251*i%251) / 255
	}
	return logits, h.Scores(context.Background(), pixels, logits)
}

// Write stores the head as safetensors.
func (h *Headed) Write(w io.Writer) error {
	description, err := json.Marshal(h.HeadDescription)
	if err != nil {
		return err
	}
	witness, err := h.witness()
	if err != nil {
		return err
	}
	vector := func(values []float32) tensorfile.Tensor {
		return tensorfile.Tensor{Shape: []int{len(values)}, Data: values}
	}
	return tensorfile.Write(w, map[string]tensorfile.Tensor{
		"head.weight": {Shape: []int{h.Classes(), len(h.Means)}, Data: h.Weights}, "head.bias": vector(h.Bias),
		"features.mean": vector(h.Means), "features.scale": vector(h.Scales), "witness": vector(witness),
	}, map[string]string{"bfml_format": headFormat, headKey: string(description)})
}

// holdsHead reports whether a safetensors file is a Headed's.
func holdsHead(path string) bool {
	file, err := tensorfile.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	return file.Metadata()[headKey] != ""
}

func openHeaded(ctx context.Context, path string, progress io.Writer) (*Model, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	file, err := tensorfile.FromBytes(path, content)
	if err != nil {
		return nil, err
	}
	h, err := readHeaded(ctx, file, filepath.Dir(path), progress)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	digest := sync.OnceValue(func() string { return hexDigest(content) })
	return &Model{ImageClassifier: h, Name: path, ClassNames: h.ClassNames, digest: digest, knownLogits: true}, nil
}

func readHeaded(ctx context.Context, file *tensorfile.File, folder string, progress io.Writer) (*Headed, error) {
	h := &Headed{Student: &probe.Student{}}
	d := &h.HeadDescription
	if version := file.Metadata()["bfml_format"]; version != headFormat {
		return nil, fmt.Errorf("model format %.20q needs a newer bfml", version)
	}
	err := json.Unmarshal([]byte(file.Metadata()[headKey]), d)
	shape, shapeErr := datasets.ParseImageShape(d.ImageShape)
	dims, _ := file.Shape("head.weight")
	if err != nil || shapeErr != nil || len(d.Views) == 0 || len(d.Views) > maxViews || d.Queries < 0 || len(dims) != 2 || dims[0] < 2 ||
		d.ClassNames != nil && len(d.ClassNames) != dims[0] || (Normalization{d.InputScale, d.Mean, d.Std}).check("") != nil {
		return nil, fmt.Errorf("its description %.80q makes no sense", file.Metadata()[headKey])
	}
	base := d.Base
	if _, err := os.Stat(base); err != nil && filepath.IsAbs(base) {
		base = filepath.Join(folder, filepath.Base(base))
	}
	for _, v := range d.Views {
		view, _, err := d.openView(ctx, base, v, shape, progress)
		if err != nil {
			return nil, fmt.Errorf("it needs the network %.200q, there or beside it: %w", d.Base, err)
		}
		h.Student.Base, progress = append(h.Student.Base, view), io.Discard
	}
	changed := fmt.Errorf("%.200q is not the network that its head was fitted on: restore that, or distill again", d.Base)
	classes, width := dims[0], h.Student.Base.Width()
	if dims[1] != width {
		return nil, changed
	}
	var stored []float32
	for _, tensor := range []struct {
		name string
		into *[]float32
		dims []int
	}{
		{"head.weight", &h.Weights, dims}, {"head.bias", &h.Bias, []int{classes}}, {"witness", &stored, []int{classes}},
		{"features.mean", &h.Means, []int{width}}, {"features.scale", &h.Scales, []int{width}},
	} {
		if *tensor.into, err = file.Read(tensor.name, tensor.dims...); err != nil {
			return nil, err
		}
	}
	// Processors differ in their last bits, and a quantized network by a level here and there.
	tolerance := 0.02 * (slices.Max(stored) - slices.Min(stored))
	logits, err := h.witness()
	if err == nil && !slices.EqualFunc(logits, stored, func(a, b float32) bool { return max(a-b, b-a) <= tolerance }) {
		err = changed
	}
	return h, err
}
