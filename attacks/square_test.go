package attacks

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/optim"
	"gonum.org/v1/gonum/floats"
)

func greySampler(norm Norm, radius float64) squareSampler {
	shape := datasets.ImageShape{Channels: 3, Height: 10, Width: 12}
	grey := slices.Repeat([]float64{128}, shape.Size())
	return squareSampler{shape: shape, region: newRegion(grey, norm, radius), rng: rand.New(rand.NewPCG(1, 2))}
}

func TestSquareScheduleScalesWithTheBudget(t *testing.T) {
	for step, divisor := range map[int]float64{0: 1, 1: 1, 2: 2, 5: 2, 6: 4, 21: 8, 100: 16, 101: 32, 500: 128, 999: 512} {
		if got := squareShare(0.8, step, 1000); got != 0.8/divisor {
			t.Errorf("step %d of 1000: p is %v, want 0.8/%v", step, got, divisor)
		}
	}
}

func TestLinfSquaresStayOnCorners(t *testing.T) {
	draw := greySampler(Linf, 20)
	delta := draw.start()
	draw.region.snap(delta)
	for i, d := range delta {
		if top := delta[i/120*120+i%12]; math.Abs(d) != 20 || d != top {
			t.Fatalf("value %d is %v under %v: the start is not vertical stripes", i, d, top)
		}
	}
	for range 200 {
		next := draw.next(delta, 3)
		var rows, columns []int
		for i, d := range next {
			if math.Abs(d) != 20 {
				t.Fatalf("value %d is %v", i, d)
			}
			if d != delta[i] {
				rows, columns = append(rows, i%120/12), append(columns, i%12)
			}
		}
		if rows == nil || slices.Max(rows)-slices.Min(rows) > 2 || slices.Max(columns)-slices.Min(columns) > 2 {
			t.Fatalf("rows %v and columns %v changed", rows, columns)
		}
		copy(delta, next)
	}
}

func TestL2SquaresStayOnTheSphere(t *testing.T) {
	draw := greySampler(L2, 100)
	delta := draw.start()
	for range 200 {
		if length := floats.Norm(delta, 2); math.Abs(length-100) > 1e-9 {
			t.Fatalf("the length is %v", length)
		}
		next, changed := draw.next(delta, 2), 0
		for i := range next {
			if math.Abs(next[i]-delta[i]) > 1e-9 {
				changed++
			}
		}
		if changed > 2*3*9 {
			t.Fatalf("%d values changed, more than two 3x3 squares hold", changed)
		}
		copy(delta, next)
	}
}

func TestBumpIsConcentricSquares(t *testing.T) {
	outer := 1.0 / 9
	inner, centre := outer+1.0/4, outer+1.0/4+1
	want := []float64{outer, inner, inner, inner, outer, outer, inner, centre, inner, outer}
	floats.Scale(1/floats.Norm(want, 2), want)
	got := make([]float64, 10)
	if drawBump(got, 5); !floats.EqualApprox(got, want, 1e-12) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAutoOpensWithSquaresOnAColourImageWithoutASurrogate(t *testing.T) {
	problem, model := linearProblem(datasets.ImageShape{Channels: 3, Height: 8, Width: 8}, 1)
	model.bias[0] += 1000 // out of reach
	seen := &witness{linear: model}
	problem.Classifier, problem.Surrogate = seen, nil
	mustRun(t, problem, Settings{Eps: 8.0 / white, Norm: Linf, Search: optim.Settings{Method: optim.Auto, Budget: 100}})
	// A square moves a pixel by the whole radius, and a guided step mostly by less.
	firstGuided := slices.IndexFunc(seen.seen, func(image []float32) bool {
		for i, pixel := range image {
			if levels := math.Round(white * math.Abs(float64(pixel-problem.Image[i]))); levels != 0 && levels != 8 {
				return true
			}
		}
		return false
	})
	if firstGuided < 30 {
		t.Errorf("the first guided step is query %d", firstGuided)
	}
}
