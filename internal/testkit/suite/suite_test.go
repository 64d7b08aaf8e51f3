package suite

import (
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/optimize"
)

// Gaps mean nothing unless each minimum is 0, so another library's optimizer checks that it is.
func TestEveryMinimumIsZero(t *testing.T) {
	for _, entry := range Entries() {
		if entry.Name == "network" || entry.Name == "bounded-quadratic" {
			continue // One has local minima, and the other needs bounds.
		}
		entry.Dim = 4
		if entry.Name == "membrane" {
			entry.Dim = 9
		}
		c := entry.New(1)
		gradient := func(g, x []float64) { fd.Gradient(g, c.HF, x, &fd.Settings{Formula: fd.Central}) }
		// The line search ends in an error once it reaches rounding noise.
		result, _ := optimize.Minimize(optimize.Problem{Func: c.HF, Grad: gradient}, c.X0, nil, &optimize.BFGS{})
		if first := c.HF(c.X0); result.F < -1e-12*first || result.F > Floor*first {
			t.Errorf("%s: from %g to %g", c.Name, first, result.F)
		}
	}
}

func TestMeterScoresThePointThatLookedBest(t *testing.T) {
	lies := map[float64]float64{4: 4, 2: 1, 1: 3}
	meter := NewMeter(Case{HF: func(x []float64) float64 { return x[0] }, X0: []float64{4}, Observe: func(v float64) float64 { return lies[v] }})
	for _, x := range []float64{4, 2, 1} {
		meter.High([]float64{x})
	}
	if meter.GapAt(1) != 1 || meter.GapAt(3) != 0.5 || meter.CostToReach(0.5) != 2 {
		t.Errorf("gaps %g and %g", meter.GapAt(1), meter.GapAt(3))
	}
}
