package distill

import (
	"slices"
	"testing"

	"github.com/bfml/bfml/datasets"
)

func TestDisturbChangesAllButTheFirstImageByOneStrength(t *testing.T) {
	shape := datasets.ImageShape{Channels: 3, Height: 13, Width: 20}
	grey, err := datasets.NewImages(shape, slices.Repeat([]float32{0.5}, 20*shape.Size()), nil)
	if err != nil {
		t.Fatal(err)
	}
	disturbed, err := disturb(grey, 1)
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(disturbed.Pixels(0), grey.Pixels(0)) {
		t.Error("the first image changed")
	}
	for index := 1; index < grey.Len(); index++ {
		values := slices.Compact(slices.Sorted(slices.Values(disturbed.Pixels(index))))
		if len(values) != 2 || values[0] >= 0.5 || values[1] <= 0.5 || values[1] > 0.5+maxDisturbance {
			t.Errorf("image %d has the values %v", index, values)
		}
	}
}
