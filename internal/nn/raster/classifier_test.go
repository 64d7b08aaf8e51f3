package raster

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// identity gives an image's pixels as its scores.
type identity ImageShape

func (m identity) Shape() ImageShape { return ImageShape(m) }
func (m identity) Classes() int      { return m.Shape().Size() }

func (identity) Scores(_ context.Context, pixels, scores []float32) error {
	copy(scores, pixels)
	return nil
}

func (identity) InputGradient(_, weights, gradient []float32) { copy(gradient, weights) }

func TestResizingFiltersWhatItShrinks(t *testing.T) {
	// A triangle four pixels wide weighs a row of four by 3/7, 3/7, 1/7 and 0.
	got := make([]float32, 2)
	err := Resized(identity{1, 1, 2}, ImageShape{1, 2, 4}).Scores(t.Context(), []float32{0, 14, 28, 0, 0, 0, 0, 14}, got)
	if err != nil || math.Abs(float64(got[0]-5))+math.Abs(float64(got[1]-10)) > 1e-5 {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestResizedGradientIsTheAdjoint(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	shape := func() ImageShape { return ImageShape{1 + 2*rng.IntN(2), 1 + rng.IntN(9), 1 + rng.IntN(9)} }
	values := func(n int) (v []float32) {
		for range n {
			v = append(v, rng.Float32())
		}
		return v
	}
	dot := func(a, b []float32) (sum float64) {
		for i := range a {
			sum += float64(a[i]) * float64(b[i])
		}
		return sum
	}
	for range 50 {
		const batch = 2
		model := Resized(identity(shape()), shape())
		pixels, weights := values(batch*model.Shape().Size()), values(batch*model.Classes())
		scores, gradient := make([]float32, len(weights)), make([]float32, len(pixels))
		err := model.Scores(t.Context(), pixels, scores)
		model.InputGradient(pixels, weights, gradient)
		if forward, backward := dot(scores, weights), dot(gradient, pixels); err != nil || !(math.Abs(forward-backward) < 1e-5*forward) {
			t.Fatalf("%v: %v forward and %v backward, %v", model.Shape(), forward, backward, err)
		}
	}
}

func TestAScaleIsDecidedForTheModelAndNotForARow(t *testing.T) {
	logits := func(s *Scale, scores ...float32) []float32 {
		got := make([]float32, len(scores))
		if err := s.Logits(t.Context(), identity{1, 1, 2}, scores, got); err != nil {
			t.Fatal(err)
		}
		return got
	}
	var ofLogits, ofProbabilities Scale
	if got := append(logits(&ofLogits, 0.5, 0.49, 0.52, 0.51), logits(&ofLogits, 0.5, 0.49)...); !slices.Equal(got, []float32{0.5, 0.49, 0.52, 0.51, 0.5, 0.49}) {
		t.Errorf("logits became %v", got)
	}
	if got := logits(&ofProbabilities, 0.5, 0.5, 1, 0); got[0] != float32(math.Log(0.5)) || got[2] != 0 || got[3] > -100 {
		t.Errorf("probabilities became %v", got)
	}
}

func TestTheTopFewProbabilitiesAreProbabilities(t *testing.T) {
	got := make([]float32, 3)
	if err := new(Scale).Logits(t.Context(), identity{1, 1, 3}, []float32{0.5, 0, 0.3}, got); err != nil || got[0] != float32(math.Log(0.5)) || got[1] > -100 {
		t.Errorf("got %v, %v", got, err)
	}
}
