package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job/imagemodel"
	"github.com/bfml/bfml/internal/remote/program"
)

const (
	mnistName        = "mnist"
	imageDataFormats = "IDX files, .npy, .npz, or a folder of pictures by class"
	labelsUsage      = "IDX or .npy `file` of labels, where none lies beside the images"
)

// namesMNIST reports whether --data means the built-in set. A file or folder of that name comes first.
func namesMNIST(data string) bool {
	_, err := os.Stat(data)
	return data == "" || data == mnistName && err != nil
}

// imageFlags choose an image classifier and the images for it.
type imageFlags struct {
	cmd                 *cobra.Command
	model               imagemodel.Config
	shape, data, labels string
	// image and images are empty unless addSelection has added them. A command may set a default before open.
	image, images string
}

func addImageFlags(cmd *cobra.Command) *imageFlags {
	f := &imageFlags{cmd: cmd}
	m, flags := &f.model, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&m.File, "model", "", "the classifier: a .safetensors or .onnx `file`, or the built-in "+imagemodel.BuiltInHF+" (default), "+imagemodel.BuiltInLF+" or "+imagemodel.BuiltInWide)
	flags.StringVar(&m.Program.Command, "program", "", "the classifier is this `command`: pixels in on a line, scores out on a line")
	flags.BoolVar(&m.Program.Persistent, "persistent", false, "keep --program running, one line in and one line out")
	flags.IntVar(&m.Program.Workers, "workers", 1, "copies of --program to run at once")
	flags.DurationVar(&m.Program.Timeout, "timeout", 0, "the longest wait for one answer of --program, such as 30s")
	flags.Float32Var(&m.Scale, "input-scale", 1, "the model sees (scale × pixel − mean) / std, for pixels in [0, 1]; often 255")
	flags.Float32SliceVar(&m.Mean, "mean", nil, "see --input-scale: a `number`, or one per channel")
	flags.Float32SliceVar(&m.Std, "std", nil, "see --input-scale: a `number`, or one per channel")
	flags.StringVar(&f.shape, "shape", "", "the model's input as `CxHxW`, where it leaves that open (default: the images' own)")
	flags.StringVar(&f.data, "data", "", "`path` of the images: "+imageDataFormats+" (default: the built-in MNIST)")
	flags.StringVar(&f.labels, "labels", "", labelsUsage)
	flags.Lookup("mean").DefValue, flags.Lookup("std").DefValue = "", ""
	markIncidental(flags, "workers", "timeout", "persistent")
	cmd.MarkFlagsMutuallyExclusive("model", "program")
	return f
}

// addSelection adds --image and --images.
func (f *imageFlags) addSelection() {
	f.cmd.Flags().StringVar(&f.image, "image", "", "a test image's `number`, from 0, or a PNG or JPEG file")
	f.cmd.Flags().StringVar(&f.images, "images", "", "test images by `numbers`, such as 0-99 or 3,8,20-29, or all")
	f.cmd.MarkFlagsMutuallyExclusive("image", "images")
}

func (f *imageFlags) validate() error {
	m, changed := &f.model, f.cmd.Flags().Changed
	for _, name := range []string{"model", "program", "data", "labels", "image", "images"} {
		if changed(name) && strings.TrimSpace(f.cmd.Flags().Lookup(name).Value.String()) == "" {
			return fmt.Errorf("--%s is empty", name)
		}
	}
	isNotPositive := func(v float32) bool { return !(v > 0 && v <= math.MaxFloat32) }
	switch {
	case m.Program.Command == "" && (changed("persistent") || changed("workers") || changed("timeout")):
		return errors.New("--persistent, --workers and --timeout need --program")
	case m.Program.Workers < 1 || m.Program.Workers > program.MaxWorkers:
		return fmt.Errorf("--workers must be from 1 to %d, not %d", program.MaxWorkers, m.Program.Workers)
	case m.Program.Timeout < 0:
		return fmt.Errorf("--timeout must be positive, not %v", m.Program.Timeout)
	case isNotPositive(m.Scale):
		return fmt.Errorf("--input-scale must be positive, not %v", m.Scale)
	case slices.ContainsFunc(m.Std, isNotPositive):
		return fmt.Errorf("--std must be positive, not %v", m.Std)
	case slices.ContainsFunc(m.Mean, func(v float32) bool { return v-v != 0 }):
		return fmt.Errorf("--mean must be finite, not %v", m.Mean)
	case f.labels != "" && namesMNIST(f.data):
		return errors.New("--labels needs --data")
	}
	return nil
}

func parseShapeFlag(text string) (datasets.ImageShape, error) {
	if text == "" {
		return datasets.ImageShape{}, nil
	}
	shape, err := datasets.ParseImageShape(text)
	if err != nil {
		return shape, usageError{fmt.Errorf("--shape: %w", err)}
	}
	return shape, nil
}

// imageFile is the file that --image names, or "".
func (f *imageFlags) imageFile() string {
	if _, err := strconv.Atoi(f.image); err == nil {
		return ""
	}
	return f.image
}

// imageInput is a loaded classifier with its images.
type imageInput struct {
	model *imagemodel.Model
	// images are the test images of --data, or those of the file in --image. Labels may be nil.
	images *datasets.Images
	// indices are the chosen ones among them: all, unless --image or --images says otherwise.
	indices []int
	// dataName says where images came from.
	dataName string
}

func (in *imageInput) close() { in.model.Close() }

// open loads the model and the chosen images. The caller closes the result.
func (f *imageFlags) open(ctx context.Context, a *app) (*imageInput, error) {
	in, err := f.openUnstarted(a)
	if err != nil {
		return nil, err
	}
	if err := in.start(ctx, in.images.Pixels(in.indices[0])); err != nil {
		in.close()
		return nil, err
	}
	return in, nil
}

// start learns a program's classes from its answer on the first image that it will be asked about,
// and then checks the labels against the classes.
func (in *imageInput) start(ctx context.Context, first []float32) error {
	if _, err := in.model.Peek(ctx, first); err != nil {
		return err
	}
	if err := in.model.AlignLabels(in.images, in.indices); err != nil {
		return fmt.Errorf("%s: %w", in.dataName, err)
	}
	return nil
}

func (f *imageFlags) openUnstarted(a *app) (*imageInput, error) {
	if err := f.validate(); err != nil {
		return nil, usageError{err}
	}
	shape, err := parseShapeFlag(f.shape)
	if err != nil {
		return nil, err
	}
	in := &imageInput{dataName: cmp.Or(f.imageFile(), f.data, mnistName)}
	config := f.model
	config.Program.Notify = a.notice
	config.Shape = func() (_ datasets.ImageShape, err error) {
		if f.shape != "" {
			return shape, nil
		}
		if in.images, err = f.testImages(a, datasets.ImageShape{}); err != nil {
			return shape, err
		}
		return in.images.Shape, nil
	}
	if in.model, err = imagemodel.Open(config); err != nil {
		return nil, err
	}
	if f.shape != "" && shape != in.model.Shape() {
		err = usageError{fmt.Errorf("--shape is %v, but the model takes %v", shape, in.model.Shape())}
	} else if in.images == nil || in.images.Shape != in.model.Shape() {
		in.images, err = f.testImages(a, in.model.Shape())
	}
	if err == nil {
		in.indices, err = f.selection(in.images.Len())
	}
	if err != nil {
		in.close()
		return nil, err
	}
	return in, nil
}

// testImages reads the images to work on, in their own shape if shape is zero.
func (f *imageFlags) testImages(a *app, shape datasets.ImageShape) (*datasets.Images, error) {
	path, options := f.data, datasets.ImageOptions{Shape: shape, Labels: f.labels, Notice: a.notice}
	if file := f.imageFile(); file != "" {
		path, options.Labels = file, ""
	} else if namesMNIST(path) {
		digits := datasets.MNISTTest()
		if shape != (datasets.ImageShape{}) && shape != digits.Shape {
			return nil, fmt.Errorf("the model takes %v images, and the built-in MNIST is %v: name your images with --data", shape, digits.Shape)
		}
		return digits, nil
	}
	source, err := datasets.OpenImages(path, options)
	if err != nil {
		return nil, err
	}
	return source.Test()
}

// selection returns the numbers of the chosen images, without repeats.
func (f *imageFlags) selection(count int) ([]int, error) {
	flag, list := "--images", f.images
	if f.image != "" {
		flag, list = "--image", f.image
	}
	if list == "" || list == "all" || f.imageFile() != "" {
		list = fmt.Sprintf("0-%d", count-1)
	}
	var indices []int
	chosen := make([]bool, count)
	for part := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.Atoi(strings.TrimSpace(from))
		last, lastErr := strconv.Atoi(strings.TrimSpace(to))
		if firstErr != nil || lastErr != nil || first > last {
			return nil, usageError{fmt.Errorf("%s %q is not a number from 0 or a rising range such as 0-99", flag, part)}
		}
		if last >= count {
			return nil, usageError{fmt.Errorf("%s %s is out of range: the images are numbered 0 to %d", flag, part, count-1)}
		}
		for index := first; index <= last; index++ {
			if !chosen[index] {
				chosen[index], indices = true, append(indices, index)
			}
		}
	}
	return indices, nil
}

// shareEqual is the share of predictions that equal their labels, or nil where there are no labels.
func shareEqual(predicted, labels []int) *float64 {
	if len(labels) == 0 {
		return nil
	}
	equal := 0
	for i, label := range labels {
		if predicted[i] == label {
			equal++
		}
	}
	return new(float64(equal) / float64(len(labels)))
}
