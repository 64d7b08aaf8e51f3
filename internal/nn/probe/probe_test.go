package probe

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/nn/kernels"
	"github.com/bfml/bfml/internal/nn/raster"
)

var shape = raster.ImageShape{Channels: 1, Height: 2, Width: 4}

// linear has a row of weights for each score. It shows only the top few, if that is not 0, and counts its images.
type linear struct {
	weights    []float32
	top, asked int
}

func (*linear) Shape() raster.ImageShape { return shape }
func (m *linear) Classes() int           { return len(m.weights) / shape.Size() }

func (m *linear) Scores(_ context.Context, pixels, scores []float32) error {
	for image := range slices.Chunk(pixels, shape.Size()) {
		row := scores[:m.Classes()]
		for class := range row {
			row[class] = kernels.Dot(image, m.weights[class*len(image):]) - sum(m.weights[class*len(image):][:len(image)])/2
		}
		for class, sorted := 0, slices.Sorted(slices.Values(row)); m.top > 0 && class < len(row); class++ {
			if row[class] < sorted[len(row)-m.top] {
				row[class] = Unseen
			}
		}
		scores, m.asked = scores[len(row):], m.asked+1
	}
	return nil
}

func (m *linear) InputGradient(pixels, weights, gradient []float32) {
	clear(gradient)
	for i, weight := range weights {
		kernels.Axpy(weight, m.weights[i%m.Classes()*shape.Size():][:shape.Size()], gradient[i/m.Classes()*shape.Size():len(pixels)])
	}
}

func sum(values []float32) float32 {
	return kernels.Dot(values, slices.Repeat([]float32{1}, len(values)))
}

func uniform(seed uint64, n int, low, high float32) (values []float32) {
	for rng := rand.New(rand.NewPCG(seed, 0)); len(values) < n; {
		values = append(values, low+(high-low)*rng.Float32())
	}
	return values
}

func newLinear(seed uint64, classes int) *linear {
	return &linear{weights: uniform(seed, classes*shape.Size(), -4, 4)}
}

func twoViews() Base {
	return Base{{newLinear(1, 12), []int{8, 4}}, {Mirrored(newLinear(2, 6)), []int{6}}}
}

func agreement(t *testing.T, student *Student, teacher *linear) float64 {
	const count = 500
	pixels, same := uniform(9, count*shape.Size(), 0, 1), 0.0
	own, teachers := make([]float32, student.Classes()), make([]float32, student.Classes())
	for image := range slices.Chunk(pixels, shape.Size()) {
		if student.Scores(t.Context(), image, own) != nil || teacher.Scores(t.Context(), image, teachers) != nil {
			t.Fatal("no scores")
		}
		if slices.Index(own, slices.Max(own)) == slices.Index(teachers, slices.Max(teachers)) {
			same++
		}
	}
	return same / count
}

func distilled(t *testing.T, teacher *linear, queries int) (*Student, Estimate) {
	images, err := datasets.NewImages(shape, uniform(4, 500*shape.Size(), 0, 1), nil)
	if err != nil {
		t.Fatal(err)
	}
	student, estimate, err := Distill(t.Context(), twoViews(), teacher, images, Options{Queries: queries})
	if err != nil || teacher.asked != queries {
		t.Fatalf("%d of %d queries: %v", teacher.asked, queries, err)
	}
	return student, estimate
}

func TestAHeadLearnsFromScoresTheTopFewOrLabels(t *testing.T) {
	for top, least := range map[int]float64{0: 0.99, 2: 0.75, 1: 0.8} {
		teacher := newLinear(3, 4)
		teacher.top = top
		student, estimate := distilled(t, teacher, 200)
		estimated := 0.0
		for i, class := range estimate.Teacher {
			if estimate.Student[i] == class {
				estimated += 1 / float64(len(estimate.Teacher))
			}
		}
		if got := agreement(t, student, teacher); got < least || math.Abs(got-estimated) > 0.1 {
			t.Errorf("with the top %d, the agreement is %v and its estimate %v", top, got, estimated)
		}
	}
	distilled(t, newLinear(3, 4), 1)
	distilled(t, newLinear(3, 4), 500)
}

func TestLeftOutErrorsAreThoseOfRefits(t *testing.T) {
	const count, classes, penalty = 9, 2, 0.4
	base := twoViews()
	width, features, logits := base.Width(), uniform(5, count*base.Width(), 0, 1), uniform(6, count*classes, -1, 1)
	blank := newHead(base, features, classes)
	errs, err := newRegression(&blank, features, logits).leftOutErrors(count, count, penalty)
	if err != nil {
		t.Fatal(err)
	}
	want, predicted := mat.NewDense(count, classes, nil), make([]float32, classes)
	for i := range count {
		rest := newRegression(&blank, slices.Concat(features[:i*width], features[(i+1)*width:]), slices.Concat(logits[:i*classes], logits[(i+1)*classes:]))
		head, _ := rest.corrected(penalty)
		head.apply(features[i*width:][:width], predicted)
		lead := float64(logits[i*classes]-logits[i*classes+1]) / 2
		want.SetRow(i, []float64{lead - float64(predicted[0]), -lead - float64(predicted[1])})
	}
	if !mat.EqualApprox(errs, want, 1e-4) {
		t.Errorf("got\n%.4f\nwant\n%.4f", mat.Formatted(errs), mat.Formatted(want))
	}
}

func TestTheGradientIsThatOfTheScores(t *testing.T) {
	student, _ := distilled(t, newLinear(3, 4), 20)
	pixels, step, weights := uniform(5, 2*shape.Size(), 0, 1), uniform(6, 2*shape.Size(), -1, 1), uniform(7, 8, -1, 1)
	before, after, gradient := make([]float32, 8), make([]float32, 8), make([]float32, len(pixels))
	student.InputGradient(pixels, weights, gradient)
	_ = student.Scores(t.Context(), pixels, before)
	kernels.Axpy(1, step, pixels)
	_ = student.Scores(t.Context(), pixels, after)
	if got, want := kernels.Dot(gradient, step), kernels.Dot(weights, after)-kernels.Dot(weights, before); math.Abs(float64(got/want-1)) > 1e-3 {
		t.Errorf("the gradient predicts a change of %v, and it is %v", got, want)
	}
}

func TestALearnerImprovesAStudentAndLeavesTheOldOneAlone(t *testing.T) {
	teacher := newLinear(3, 4)
	student, _ := distilled(t, teacher, 3)
	before, learner := agreement(t, student, teacher), NewLearner(student)
	for pixels := range slices.Chunk(uniform(8, 800*shape.Size(), 0, 1), 200*shape.Size()) {
		logits := make([]float32, 200*teacher.Classes())
		_ = teacher.Scores(t.Context(), pixels, logits)
		if err := learner.Learn(t.Context(), pixels, logits); err != nil {
			t.Fatal(err)
		}
	}
	if after := agreement(t, learner.Student, teacher); before > 0.7 || after < 0.95 || agreement(t, student, teacher) != before {
		t.Errorf("the agreement went from %v to %v", before, after)
	}
}
