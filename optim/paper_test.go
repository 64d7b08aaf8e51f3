package optim_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/job/worst"
	"github.com/bfml/bfml/optim"
)

func TestWorstFunctionAgreesWithThePapersTable(t *testing.T) {
	for _, row := range []struct {
		method      optim.Method
		paper       float64 // Table 1 at cost 10,000
		least, most float64 // as ratios to it
	}{
		{optim.GD, 0.62, 0.97, 1.03}, {optim.CD, 0.70, 0.97, 1.03}, {optim.FSSSD, 2.26, 0.97, 1.03},
		{optim.GS, 2.36, 0.97, 1.03}, {optim.VRSSD, 0.62, 0.97, 1.03}, {optim.SPSA, 0.20, 0.5, 1.35},
		{optim.NAG, 0.33, 1, 1.35}, {optim.HFSSD, 0.40, 0.2, 1}, {optim.BFSSD, 0.17, 0.5, 1},
	} {
		if testing.Short() && row.method != optim.BFSSD {
			continue
		}
		settings := optim.Settings{Method: row.method, Budget: 10_000, Seed: 1}
		if row.method == optim.SPSA {
			// Its gains follow the budget of the paper's whole run.
			settings.Budget = 30_000
		}
		result := minimize(t, worst.Problem(1000, 100, 2), settings)
		got := result.BestAt(10_000)
		if ratio := got / row.paper; ratio < row.least || ratio > row.most {
			t.Errorf("%s: %g, where the paper has %g", row.method, got, row.paper)
		}
	}
}

// On f = 2x² from x = 1 the search runs along 1 − 4α, and Armijo's rule with β = 1/2 holds for α ≤ 1/4.
func TestLineSearchMatchesTheClosedForm(t *testing.T) {
	f := func(scale float64) optim.Func { return func(x []float64) float64 { return scale * x[0] * x[0] } }
	settings := optim.Settings{Method: optim.BFSSD, Budget: 4.5, Shrink: 0.8}
	got := minimize(t, optim.Problem{HF: f(2), LF: f(7), LFCost: 0.01, X0: []float64{1}}, settings)
	step := math.Pow(0.8, 7)
	if search := got.LineSearch; math.Abs(search.Step-step) > 1e-12 || math.Abs(got.X[0]-(1-4*step)) > 1e-6 {
		t.Fatalf("step %g to %v, want %g", search.Step, got.X, step)
	}
	// The start, a probe, the knot and the new point; LF at the start and at eight steps.
	if got.HFEvals != 4 || got.LFEvals != 9 {
		t.Errorf("%d HF and %d LF evaluations", got.HFEvals, got.LFEvals)
	}
	// With LF a multiple of HF, the surrogate is exact.
	x := floats.AddScaledTo([]float64{0}, got.LineSearch.From, -0.4, got.LineSearch.Direction)
	if estimate := got.LineSearch.Surrogate(0.4, f(7)(x)); math.Abs(estimate-f(2)(x)) > 1e-12 {
		t.Errorf("surrogate %g, HF %g", estimate, f(2)(x))
	}
}

func TestAdaptiveKnotsMendAnOptimisticSurrogate(t *testing.T) {
	// LF dips at x = 0.5, where HF has a hump.
	bump := func(height float64) optim.Func {
		return func(x []float64) float64 { return 2 - x[0] + 2*x[0]*x[0] + height*math.Exp(-400*(x[0]-0.5)*(x[0]-0.5)) }
	}
	problem := optim.Problem{HF: bump(1), LF: bump(-1), LFCost: 0.001, X0: []float64{0}}
	settings := optim.Settings{Method: optim.BFSSD, Budget: 6, Shrink: 0.5}
	fooled := minimize(t, problem, settings).LineSearch
	settings.AdaptiveKnots = true
	mended := minimize(t, problem, settings).LineSearch
	if fooled.Step != 0.5 || mended.Step > 0.25 || !floats.Equal(mended.Knots, []float64{0, 0.5, 1}) {
		t.Errorf("fixed knots step %g; adaptive ones %g with knots %v", fooled.Step, mended.Step, mended.Knots)
	}
}

func BenchmarkWorstFunction(b *testing.B) {
	for _, method := range []optim.Method{optim.BFSSD, optim.Auto} {
		b.Run(string(method), func(b *testing.B) {
			for b.Loop() {
				minimize(b, worst.Problem(1000, 100, 2), optim.Settings{Method: method, Budget: 30_000})
			}
		})
	}
}
