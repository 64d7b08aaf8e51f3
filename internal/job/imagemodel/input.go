package imagemodel

import (
	"cmp"
	"context"
	"fmt"
	"image"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/remote/program"
)

const mnistName = "mnist"

var mnistShape = datasets.ImageShape{Channels: 1, Height: 28, Width: 28}

// namesMNIST reports whether --data means the built-in set. A file or folder of that name comes first.
func namesMNIST(data string) bool {
	_, err := os.Stat(data)
	return data == "" || data == mnistName && err != nil
}

// Source names an image classifier and the images for it, as the flags of those names do.
type Source struct {
	Model               Config
	Shape, Data, Labels string
	// Image is a number or a file, and Images a list such as 0-99,200. With neither, all are chosen.
	Image, Images string
	// Crop resizes and crops even a picture that has the model's size.
	Crop bool
	// Own are the caller's images, in place of Data. They have the model's shape.
	Own *datasets.Images

	// Notice and Progress may be nil.
	Notice   func(message string)
	Progress io.Writer
}

func (s *Source) notify(format string, args ...any) {
	if s.Notice != nil {
		s.Notice(fmt.Sprintf(format, args...))
	}
}

func (s *Source) notifyOf(m *Model) {
	for _, notice := range m.notices {
		s.notify("%s %s", m.Name, notice)
	}
}

func (s *Source) progress() io.Writer { return cmp.Or(s.Progress, io.Discard) }

// ImageFile is the file that Image names, or "".
func (s *Source) ImageFile() string {
	if _, err := strconv.Atoi(s.Image); err == nil {
		return ""
	}
	return s.Image
}

func (s *Source) isMNIST() bool { return s.Own == nil && namesMNIST(s.Data) }

func (s *Source) check() error {
	switch p := s.Model.Program; {
	case p.Command != "" && (p.Workers < 1 || p.Workers > program.MaxWorkers):
		return job.Usagef("--workers must be from 1 to %d, not %d", program.MaxWorkers, p.Workers)
	case p.Timeout < 0:
		return job.Usagef("--timeout must be positive, not %v", p.Timeout)
	case s.Labels != "" && namesMNIST(s.Data):
		return job.Usagef("--labels needs --data")
	}
	return s.Model.check("--")
}

func parseShape(text string) (datasets.ImageShape, error) {
	if text == "" {
		return datasets.ImageShape{}, nil
	}
	shape, err := datasets.ParseImageShape(text)
	if err != nil {
		return shape, job.Usagef("--shape: %w", err)
	}
	return shape, nil
}

// Input is a loaded classifier with its images.
type Input struct {
	Model *Model
	// Images are the test images of the data, or those of the image file. Labels may be nil.
	Images *datasets.Images
	// Indices are the chosen ones among them.
	Indices []int
	// DataName says where Images came from.
	DataName string

	source *Source
}

// Close ends a program's processes.
func (in *Input) Close() { in.Model.Close() }

// Open loads the model and the chosen images, and asks nothing of a program until Start. The caller closes the result.
func (s *Source) Open(ctx context.Context) (*Input, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	shape, err := parseShape(s.Shape)
	if err != nil {
		return nil, err
	}
	in := &Input{DataName: cmp.Or(s.ImageFile(), s.Data, mnistName), source: s}
	if s.Own != nil {
		in.DataName = cmp.Or(s.Data, "images")
	}
	config := s.Model
	config.Program.Notify = func(message string) { s.notify("%s", message) }
	in.Model, err = open(ctx, config, func() (_ datasets.ImageShape, err error) {
		if s.Shape != "" {
			return shape, nil
		}
		if in.Images, err = s.testImages(datasets.ImageOptions{Notice: s.Notice}); err != nil {
			return shape, err
		}
		return in.Images.Shape, nil
	}, s.progress())
	if err != nil {
		return nil, err
	}
	s.notifyOf(in.Model)
	if s.Shape != "" && shape != in.Model.Shape() {
		err = job.Usagef("--shape is %v, but the model takes %v", shape, in.Model.Shape())
	} else if in.Images == nil || in.Images.Shape != in.Model.Shape() {
		in.Images, err = s.testImages(in.imageOptions())
	}
	if err == nil {
		in.Indices, err = s.selection(in.Images.Len())
	}
	if err != nil {
		in.Close()
		return nil, err
	}
	if (s.ImageFile() != "" || in.Model.BuiltIn) && in.Images.Shape == mnistShape && hasLightEdge(in.First()) {
		s.notify("%s is dark on a light ground, and a model of MNIST expects light on dark: invert it", in.DataName)
	}
	return in, nil
}

func (in *Input) imageOptions() datasets.ImageOptions {
	options := datasets.ImageOptions{Shape: in.Model.Shape(), Notice: in.source.Notice}
	if in.Model.framing == nil {
		return options
	}
	notify := sync.OnceFunc(func() {
		in.source.notify("Pictures of the model's size are taken as they are, which keeps a saved adversarial image. "+
			"The library of %s would enlarge and crop them: --crop does that too", in.Model.Name)
	})
	options.Fit = func(picture image.Image) image.Image {
		framing := *in.Model.framing
		if picture.Bounds().Size() == framing.Size && framing.Resized != framing.Size && !in.source.Crop {
			notify()
			framing.Resized = framing.Size
		}
		return framing.Apply(picture)
	}
	return options
}

// First is the first of the chosen images.
func (in *Input) First() []float32 { return in.Images.Pixels(in.Indices[0]) }

func hasLightEdge(digit []float32) bool {
	side, sum := mnistShape.Width, float32(0)
	for i := range side {
		sum += digit[i] + digit[len(digit)-1-i] + digit[i*side] + digit[i*side+side-1]
	}
	return sum/float32(4*side) > 0.5
}

const plentyOfClasses = 25_000

// AcceptLabels lets a model outside answer with a class's number. With 0 classes, it may name any that an attack could need.
func (in *Input) AcceptLabels(classes int) {
	classes = cmp.Or(classes, len(in.Images.ClassNames), plentyOfClasses)
	if p := in.Model.program; p != nil {
		p.labelClasses = classes
	} else if own := in.source.Model.Own; own != nil {
		if labeller, ok := own.ImageClassifier.(interface{ AcceptLabels(classes int) }); ok {
			labeller.AcceptLabels(classes)
		}
	}
}

// Start learns a program's classes from its answer on the first image that it will be asked about,
// and then checks the labels against the classes.
func (in *Input) Start(ctx context.Context, first []float32) error {
	if in.Model.program != nil {
		if _, err := in.Model.Peek(ctx, first); err != nil {
			return err
		}
	}
	if err := in.Model.alignLabels(in.Images, in.Indices, in.source); err != nil {
		return fmt.Errorf("%s: %w", in.DataName, err)
	}
	return nil
}

// testImages reads the images to work on, in their own shape if the options have none.
func (s *Source) testImages(options datasets.ImageOptions) (*datasets.Images, error) {
	path, fits := s.ImageFile(), func(shape datasets.ImageShape) bool { return cmp.Or(options.Shape, shape) == shape }
	switch {
	case path != "":
	case s.Own != nil && (s.Own.Len() == 0 || !fits(s.Own.Shape)):
		return nil, job.Usagef("there are %d images of %v, and the model takes %v", s.Own.Len(), s.Own.Shape, options.Shape)
	case s.Own != nil:
		return s.Own, nil
	case s.isMNIST() && !fits(mnistShape):
		return nil, fmt.Errorf("the model takes %v images, and the built-in MNIST is %v: name your images with --data", options.Shape, mnistShape)
	case s.isMNIST():
		return datasets.MNISTTest(), nil
	default:
		path, options.Labels = s.Data, s.Labels
	}
	source, err := datasets.OpenImages(path, options)
	if err != nil {
		return nil, err
	}
	return source.Test()
}

// selection returns the numbers of the chosen images, without repeats.
func (s *Source) selection(count int) ([]int, error) {
	flag, list := "--images", s.Images
	if s.Image != "" {
		flag, list = "--image", s.Image
	}
	if list == "" || list == "all" || s.ImageFile() != "" {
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
			return nil, job.Usagef("%s %q is not a number from 0 or a rising range such as 0-99", flag, part)
		}
		if last >= count {
			return nil, job.Usagef("%s %s is out of range: the images are numbered 0 to %d", flag, part, count-1)
		}
		for index := first; index <= last; index++ {
			if !chosen[index] {
				chosen[index], indices = true, append(indices, index)
			}
		}
	}
	return indices, nil
}
