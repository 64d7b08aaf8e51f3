package distill

import (
	"bytes"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/models"
)

// stripeTeacher's class is the brightest of three upright stripes.
type stripeTeacher struct {
	shape   datasets.ImageShape
	present func(logits []float32)
	asked   int
}

func (s *stripeTeacher) Shape() datasets.ImageShape { return s.shape }
func (s *stripeTeacher) Classes() int               { return 3 }

func (s *stripeTeacher) Scores(_ context.Context, pixels, scores []float32) error {
	clear(scores)
	for i, pixel := range pixels {
		scores[i/s.shape.Size()*3+i%s.shape.Width*3/s.shape.Width] += 60 * pixel / float32(s.shape.Size())
	}
	for row := range slices.Chunk(scores, 3) {
		if s.asked++; s.present != nil {
			s.present(row)
		}
	}
	return nil
}

func stripes(t *testing.T, shape datasets.ImageShape, count int, seed uint64) (*datasets.Images, []float32) {
	t.Helper()
	rng := rand.New(rand.NewPCG(seed, 0))
	var pixels []float32
	for range count {
		levels := [3]float32{rng.Float32(), rng.Float32(), rng.Float32()}
		for i := range shape.Size() {
			pixels = append(pixels, 0.8*levels[i%shape.Width*3/shape.Width]+0.2*rng.Float32())
		}
	}
	images, err := datasets.NewImages(shape, pixels, nil)
	if err != nil {
		t.Fatal(err)
	}
	return images, pixels
}

func logitsOf(t *testing.T, c models.ImageClassifier, pixels []float32) []float32 {
	t.Helper()
	logits := make([]float32, len(pixels)/c.Shape().Size()*c.Classes())
	if err := models.Logits(t.Context(), c, pixels, logits); err != nil {
		t.Fatal(err)
	}
	return logits
}

func shapeOf(channels, height, width int) datasets.ImageShape {
	return datasets.ImageShape{Channels: channels, Height: height, Width: width}
}

func TestStudentsFollowEveryKindOfTeacherWithinTheirQueries(t *testing.T) {
	roundedProbabilities := func(row []float32) {
		kernels.Softmax(1, 3, row, 3, 1)
		for i, p := range row {
			row[i] = float32(math.Round(float64(p)*1000) / 1000)
		}
	}
	for name, test := range map[string]struct {
		teacher      stripeTeacher
		images       int
		architecture Architecture
	}{
		"colour logits":         {stripeTeacher{shape: shapeOf(3, 7, 12)}, 200, LF},
		"huge logits":           {stripeTeacher{shape: shapeOf(1, 6, 9), present: func(row []float32) { kernels.Axpy(500, row, row) }}, 200, Wide},
		"rounded probabilities": {stripeTeacher{shape: shapeOf(1, 6, 9), present: roundedProbabilities}, 120, LF},
		"flat features":         {stripeTeacher{shape: shapeOf(1, 1, 9)}, 120, LF},
		"large images":          {stripeTeacher{shape: shapeOf(1, 9, 201)}, 120, LF},
		"too few images":        {stripeTeacher{shape: shapeOf(1, 6, 9)}, 15, LF},
	} {
		t.Run(name, func(t *testing.T) {
			const queries, checked = 120, 100
			teacher := &test.teacher
			images, _ := stripes(t, teacher.shape, test.images, 1)
			student, err := Distill(t.Context(), teacher, images, Options{Queries: queries, Epochs: 30, Architecture: test.architecture})
			if err != nil {
				t.Fatal(err)
			}
			if teacher.asked != queries || student.Queries() != queries {
				t.Errorf("the teacher was asked %d times, and the student says %d", teacher.asked, student.Queries())
			}
			_, unseen := stripes(t, teacher.shape, checked, 2)
			want, got, agreed := logitsOf(t, teacher, unseen), logitsOf(t, student, unseen), 0
			for i := 0; i < len(want); i += 3 {
				if models.TopClass(want[i:i+3]) == models.TopClass(got[i:i+3]) {
					agreed++
				}
			}
			if agreed < 80 {
				t.Errorf("they agree on %d of %d new images", agreed, checked)
			}
		})
	}
}

func smallStudent(t *testing.T, seed uint64) (*Student, []byte) {
	t.Helper()
	teacher := &stripeTeacher{shape: shapeOf(1, 9, 201)}
	images, _ := stripes(t, teacher.shape, 30, 1)
	student, err := Distill(t.Context(), teacher, images, Options{Queries: 20, Epochs: 3, Seed: seed, Teacher: "stripes"})
	if err != nil {
		t.Fatal(err)
	}
	var file bytes.Buffer
	if err := student.Write(&file); err != nil {
		t.Fatal(err)
	}
	return student, file.Bytes()
}

func TestTheSeedDecidesTheFileAndTheFileGivesTheStudentBack(t *testing.T) {
	student, file := smallStudent(t, 1)
	if _, again := smallStudent(t, 1); !bytes.Equal(file, again) {
		t.Error("one seed gave two files")
	}
	if _, other := smallStudent(t, 2); bytes.Equal(file, other) {
		t.Error("two seeds gave one file")
	}
	loaded, err := Parse("student", file)
	if err != nil {
		t.Fatal(err)
	}
	_, pixels := stripes(t, student.Shape(), 2, 3)
	if loaded.Teacher() != "stripes" || loaded.Queries() != 20 || !slices.Equal(logitsOf(t, loaded, pixels), logitsOf(t, student, pixels)) {
		t.Errorf("the loaded student of %q from %d queries differs", loaded.Teacher(), loaded.Queries())
	}
}

func TestStoredStudentOpensAndItsGradientMatchesDifferences(t *testing.T) {
	student, err := Load("testdata/student-v1.safetensors")
	if err != nil {
		t.Fatal(err)
	}
	if student.Shape() != shapeOf(1, 9, 201) || student.Teacher() != "stripes" || student.Queries() != 20 {
		t.Fatalf("got a student for %v of %q from %d queries", student.Shape(), student.Teacher(), student.Queries())
	}
	_, pixels := stripes(t, student.Shape(), 1, 3)
	weights, gradient := []float32{1, -2, 0.5}, make([]float32, len(pixels))
	student.InputGradient(pixels, weights, gradient)
	slope := kernels.Dot(gradient, gradient)
	step := 0.003 / float32(math.Sqrt(float64(slope)))
	along := func(distance float32) float32 {
		moved := slices.Clone(pixels)
		kernels.Axpy(distance, gradient, moved)
		return kernels.Dot(weights, logitsOf(t, student, moved))
	}
	if want := (along(step) - along(-step)) / (2 * step); !(math.Abs(float64(slope/want-1)) < 0.03) {
		t.Errorf("the slope along the gradient is %v, and differences give %v", slope, want)
	}
}

func TestBadRequestsCostNoQuery(t *testing.T) {
	teacher := &stripeTeacher{shape: shapeOf(1, 6, 9)}
	images, _ := stripes(t, teacher.shape, 3, 1)
	for cause, options := range map[string]Options{"queries": {Queries: -1}, "architecture": {Architecture: "deep"}, "epochs": {Epochs: -1}} {
		if _, err := Distill(t.Context(), teacher, images, options); err == nil || !strings.Contains(err.Error(), cause) || teacher.asked > 0 {
			t.Errorf("got %v after %d queries, want an error about %s", err, teacher.asked, cause)
		}
	}
}
