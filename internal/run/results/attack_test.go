package results

import (
	"math"
	"testing"
)

func TestShareIntervalIsWilsons(t *testing.T) {
	// From scipy.stats.binomtest(k, n).proportion_ci(method="wilson").
	for _, want := range []struct {
		k, n      int
		low, high float64
	}{{0, 20, 0, 0.16113}, {81, 263, 0.25529, 0.36621}} {
		if low, high := ShareInterval(float64(want.k)/float64(want.n), want.n); math.Abs(low-want.low)+math.Abs(high-want.high) > 2e-5 {
			t.Errorf("%d of %d gave %v to %v", want.k, want.n, low, high)
		}
	}
}
