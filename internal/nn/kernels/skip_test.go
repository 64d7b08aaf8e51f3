package kernels

import (
	"math"
	"slices"
	"testing"
)

func TestSkippingHasThePanelsBits(t *testing.T) {
	onEveryPath(t, func(t *testing.T) {
		if SkippingPanels() == 0 {
			t.Skip("this path has no such product")
		}
		rng, width := seeded(3), SkippingPanels()*PanelWidth()
		var s Skipping
		for round := range 40 {
			m, k := 1+rng.IntN(20), StripDepth*(1+rng.IntN(3))
			a, b, bias, residual := normals[float32](rng, m*2*k), normals[float32](rng, 2*k*width), normals[float32](rng, width), normals[float32](rng, m*(width+3))
			for i := range a {
				a[i] = max(a[i]-float32(round%4), 0)
			}
			s.Reset(a)
			for row := range m {
				s.AddRow(row * (width + 3))
			}
			// Each half of the depth may leave out a row, whose inputs then count as zero.
			for half := range 2 {
				absent := rng.IntN(2 * m)
				for row := range m {
					if at := (2*row + half) * k; row == absent {
						clear(a[at:][:k])
					} else {
						if round == 7 {
							a[at] = float32(math.NaN())
						}
						s.Feed(row, at)
					}
				}
				s.Multiply(k, half*k)
			}
			got, want := slices.Clone(residual), slices.Clone(residual)
			s.Run(&SkippingColumns{B: b, PanelSize: 2 * k * PanelWidth(), Next: round % 2, C: got, Bias: bias, Residual: got, ReLU: round%3 > 0})
			for first := 0; first < width; first += PanelWidth() {
				(&Panel{
					M: m, N: PanelWidth(), K: 2 * k, A: a, B: b[first*2*k:], C: want[first:], ARow: 2 * k, BRow: PanelWidth(), CRow: width + 3,
					Bias: bias[first:], Residual: residual[first:], ReLU: round%3 > 0,
				}).Run()
			}
			if !slices.EqualFunc(got, want, func(x, y float32) bool { return math.Float32bits(x) == math.Float32bits(y) }) {
				t.Fatalf("round %d: got %v, want %v", round, got, want)
			}
		}
	})
}
