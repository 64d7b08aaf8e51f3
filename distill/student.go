package distill

import (
	"context"
	"fmt"
	"io"
	"strconv"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/format/tensorfile"
	"github.com/bfml/bfml/internal/nn/cnn"
)

// Student is a distilled model. It is a models.Surrogate, and safe for concurrent use.
type Student struct {
	net     *cnn.Net
	shape   datasets.ImageShape
	teacher string
	queries int
}

// Shape is the shape of one input image, which is the teacher's.
func (s *Student) Shape() datasets.ImageShape { return s.shape }

// Classes is the number of logits.
func (s *Student) Classes() int { return s.net.Classes() }

// Teacher is the Options.Teacher that the student was made with. It is empty for a file that states none.
func (s *Student) Teacher() string { return s.teacher }

// Queries is the number of teacher queries that the student cost, or 0 for a file that states none.
func (s *Student) Queries() int { return s.queries }

// Scores writes the logits of a batch of images.
func (s *Student) Scores(ctx context.Context, pixels, scores []float32) error {
	if len(pixels)%s.shape.Size() != 0 {
		return fmt.Errorf("%d pixels are not a batch of %v images", len(pixels), s.shape)
	}
	return s.net.Scores(ctx, shrink(pixels, s.shape), scores)
}

// InputGradient writes, for each image, the gradient of its logits summed with the given weights.
func (s *Student) InputGradient(pixels, weights, gradient []float32) {
	if s.shape == s.net.Shape() {
		s.net.InputGradient(pixels, weights, gradient)
		return
	}
	cells := shrink(pixels, s.shape)
	cellGradient := make([]float32, len(cells))
	s.net.InputGradient(cells, weights, cellGradient)
	eachPixelInCell(len(pixels), s.shape, func(pixel, cell int, weight float32) { gradient[pixel] = weight * cellGradient[cell] })
}

// Write stores the student as safetensors.
func (s *Student) Write(w io.Writer) error {
	tensors, metadata := s.net.Source().Export()
	metadata["teacher"], metadata["queries"] = s.teacher, strconv.Itoa(s.queries)
	if s.shape != s.net.Shape() {
		metadata["teacher_shape"] = s.shape.String()
	}
	return tensorfile.Write(w, tensors, metadata)
}

// Load reads a student from a file that Write made, or from any weights of bfml's CNNs.
func Load(path string) (*Student, error) {
	file, err := tensorfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readStudent(file)
}

// Parse is Load for a file in memory. Errors call it name.
func Parse(name string, content []byte) (*Student, error) {
	file, err := tensorfile.FromBytes(name, content)
	if err != nil {
		return nil, err
	}
	return readStudent(file)
}

func readStudent(file *tensorfile.File) (*Student, error) {
	net, err := cnn.Load(file)
	if err != nil {
		return nil, err
	}
	metadata := file.Metadata()
	student := &Student{net: net, shape: net.Shape(), teacher: metadata["teacher"]}
	if text, stated := metadata["queries"]; stated {
		if student.queries, err = strconv.Atoi(text); err != nil || student.queries < 0 {
			return nil, fmt.Errorf("%s: the stated number of queries %.20q makes no sense", file.Name(), text)
		}
	}
	if text, stated := metadata["teacher_shape"]; stated {
		if student.shape, err = datasets.ParseImageShape(text); err != nil || shrunkShape(student.shape) != net.Shape() {
			return nil, fmt.Errorf("%s: the teacher's shape %.20q does not fit a network for %v", file.Name(), text, net.Shape())
		}
	}
	return student, nil
}
