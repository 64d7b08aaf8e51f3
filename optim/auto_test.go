package optim_test

import (
	"context"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize/functions"

	"github.com/bfml/bfml/internal/job/worst"
	"github.com/bfml/bfml/internal/testkit/suite"
	"github.com/bfml/bfml/optim"
)

func suiteCase(name string, seed uint64) suite.Case {
	entries := suite.Entries()
	return entries[slices.IndexFunc(entries, func(e suite.Entry) bool { return e.Name == name })].New(seed)
}

func TestAutoOnTheWorstFunction(t *testing.T) {
	got := minimize(t, worst.Problem(1000, 100, 2), optim.Settings{Budget: 30_000, Seed: 1})
	for cost, most := range map[float64]float64{100: 1, 1000: 0.45, 10_000: 0.09, 30_000: 0.015} {
		if got.BestAt(cost) > most {
			t.Errorf("%g at cost %g, want at most %g", got.BestAt(cost), cost, most)
		}
	}
}

// units re-expresses a function: its argument as (x − xShift)/xScale, its value as fScale·(f + fShift).
type units struct{ xScale, xShift, fScale, fShift float64 }

func (u units) apply(f func([]float64) float64) optim.Func {
	return func(x []float64) float64 {
		floats.AddConst(-u.xShift, x)
		floats.Scale(1/u.xScale, x)
		return u.fScale * (f(x) + u.fShift)
	}
}

func TestAutoIsIndifferentToUnits(t *testing.T) {
	if testing.Short() {
		t.Skip("makes 760 runs")
	}
	for _, name := range []string{"quadratic-1e3", "rosenbrock"} {
		costToSolve := func(hf, lf units) (total float64) {
			for seed := range uint64(20) {
				meter := suite.NewMeter(suiteCase(name, seed))
				problem := meter.Problem()
				problem.HF, problem.LF = hf.apply(meter.High), lf.apply(problem.LF.(optim.Func))
				problem.X0 = floats.ScaleTo(make([]float64, len(meter.X0)), hf.xScale, meter.X0)
				floats.AddConst(hf.xShift, problem.X0)
				minimize(t, problem, optim.Settings{Budget: 60 * float64(len(meter.X0)), Seed: seed})
				total += min(meter.CostToReach(5e-3), 500)
			}
			return total
		}
		plain := units{1, 0, 1, 0}
		usual := costToSolve(plain, plain)
		for _, u := range []units{
			{1e-6, 0, 1, 0}, {1e6, 0, 1, 0}, {1, 1e6, 1, 0}, {1e-3, 1e3, 1, 0}, {1e6, -1e6, 1e-6, 1e6},
			{1, 0, 1e-6, 0}, {1, 0, 1e6, 0}, {1, 0, 1, -1e6}, {1e-6, 0, 1e6, 0},
		} {
			for _, lf := range []units{{u.xScale, u.xShift, 1e6, 0}, {u.xScale, u.xShift, 1e-6, 1e6}} {
				if got := costToSolve(u, lf); !(got < 1.5*usual) {
					t.Errorf("%s in units %v with LF in %v: cost %.0f, usually %.0f", name, u, lf, got, usual)
				}
			}
		}
	}
}

func TestAutoCopesWithNoise(t *testing.T) {
	if testing.Short() {
		t.Skip("fits thousands of models")
	}
	rng := rand.New(rand.NewPCG(1, 2))
	for _, test := range []struct {
		name    string
		observe func(float64) float64
		most    float64
	}{
		{"float32", func(f float64) float64 { return float64(float32(f + 100)) }, 1e-6},
		{"six digits", func(f float64) float64 { return suite.SixDigits(f + 100) }, 1e-4},
		{"six digits, rescaled", func(f float64) float64 { return suite.SixDigits(f+100) / 3 }, 1e-4},
		{"relative noise", func(f float64) float64 { return f * (1 + 1e-3*rng.NormFloat64()) }, 1e-7},
		{"faint noise", func(f float64) float64 { return f + 1e-6*rng.NormFloat64() }, 1e-6},
		{"loud noise", func(f float64) float64 { return f + 0.5*rng.NormFloat64() }, 5e-2},
	} {
		for seed := range uint64(2) {
			c := suiteCase("quadratic-1e1", seed)
			c.Observe = test.observe
			meter := suite.NewMeter(c)
			problem := meter.Problem()
			problem.LF = nil
			got := minimize(t, problem, optim.Settings{Budget: 2000, Seed: seed})
			if gap := meter.GapAt(2000); gap > test.most {
				t.Errorf("%s, seed %d: relative gap %.2g after %g, %s", test.name, seed, gap, got.Cost, got.Stop)
			}
		}
	}
}

func TestAutoStopsPayingForABadLF(t *testing.T) {
	for _, name := range []string{"quadratic-1e3", "misleading"} {
		c, other := suiteCase(name, 1), suiteCase(name, 2)
		costWith := func(lf func([]float64) float64) (float64, *optim.Guidance) {
			c.LF, c.LFCost = lf, 0.1
			meter := suite.NewMeter(c)
			problem := meter.Problem()
			if lf == nil {
				problem.LF = nil
			}
			got := minimize(t, problem, optim.Settings{Budget: 40 * float64(len(c.X0))})
			return meter.CostToReach(1e-4), got.Guidance
		}
		alone, _ := costWith(nil)
		for kind, lf := range map[string]func([]float64) float64{
			"unrelated":   other.HF,
			"upside down": func(x []float64) float64 { return -other.HF(x) },
			"constant":    func([]float64) float64 { return 1 },
			"random":      func(x []float64) float64 { return math.Sin(1e12 * floats.Sum(x)) },
		} {
			if cost, guidance := costWith(lf); !(cost <= 1.2*alone) || guidance.CostShare > 0.15 {
				t.Errorf("%s with an %s LF: cost %.0f, alone %.0f, %+v", name, kind, cost, alone, guidance)
			}
		}
	}
}

func TestAutoUsesAndChargesAnOfferedGradient(t *testing.T) {
	calls := 0
	problem := optim.Problem{HF: bowl(3), LF: bowl(2.5), LFCost: 0.2, LFGradientCost: 0.5, X0: make([]float64, 500)}
	settings := optim.Settings{Budget: 100}
	without := minimize(t, problem, settings)
	problem.LFGradient = func(_ context.Context, x, gradient []float64) error {
		calls++
		for i, v := range x {
			gradient[i] = 2 * float64(i+1) * (v - 2.5)
		}
		return nil
	}
	got := minimize(t, problem, settings)
	cost := float64(got.HFEvals) + 0.2*float64(got.LFEvals) + 0.5*float64(calls)
	if got.Value > without.Value/100 || got.LFGradients != calls || math.Abs(got.Cost-cost) > 1e-9 || got.Guidance.DecreaseShare < 0.9 {
		t.Errorf("%g with the gradient and %g without; cost %g of %g; %+v", got.Value, without.Value, got.Cost, cost, got.Guidance)
	}
}

func TestAutoConvergesToKnownMinima(t *testing.T) {
	inUnits := func(x []float64) float64 {
		return functions.Wood{}.Func([]float64{x[0] * 1e4, x[1], x[2] / 1e3, x[3] * 50})
	}
	for name, test := range map[string]struct {
		problem optim.Problem
		least   float64
	}{
		"Beale":          {optim.Problem{HF: optim.Func(functions.Beale{}.Func), X0: []float64{1, 1}}, 0},
		"Wood":           {optim.Problem{HF: optim.Func(functions.Wood{}.Func), X0: []float64{-3, -1, -3, -1}}, 0},
		"Wood, in units": {optim.Problem{HF: optim.Func(inUnits), X0: []float64{-3e-4, -1, -3e3, -0.02}}, 0},
		"Brown-Dennis":   {optim.Problem{HF: optim.Func(functions.BrownAndDennis{}.Func), X0: []float64{25, 5, -5, -1}}, 85822.20162635628},
		"Brown":          {optim.Problem{HF: optim.Func(functions.BrownBadlyScaled{}.Func), X0: []float64{1, 1}}, 0},
		"Rosenbrock":     {optim.Problem{HF: optim.Func(functions.ExtendedRosenbrock{}.Func), X0: make([]float64, 20)}, 0},
		"at the minimum": {optim.Problem{HF: bowl(0), X0: make([]float64, 5)}, 0},
		"at the origin":  {optim.Problem{HF: bowl(0), X0: []float64{1, 2, 3}}, 0},
		"in a corner":    {optim.Problem{HF: bowl(3), X0: make([]float64, 3), Upper: []float64{1, 1, 5}}, 12},
		"linear":         {optim.Problem{HF: optim.Func(floats.Sum), X0: make([]float64, 3), Lower: []float64{-1, -2, -300}}, -303},
		"swept, bounded": {boundedWorst(), 20 * (0.25*0.25*(1+1/20.0)/8 - 0.25/4 + 20/(8*21.0))},
	} {
		for seed := range uint64(2) {
			got := minimize(t, test.problem, optim.Settings{Budget: 50_000, Seed: seed})
			if math.Abs(got.Value-test.least) > 1e-8*max(1, math.Abs(test.least)) || got.Stop != optim.StopConverged {
				t.Errorf("%s, seed %d: %g after %g, %s; the minimum is %g", name, seed, got.Value, got.Cost, got.Stop, test.least)
			}
		}
	}
}

// boundedWorst has its minimum where the first coordinate is at its bound and the others fall linearly.
func boundedWorst() optim.Problem {
	problem := worst.Problem(200, 20, 2)
	problem.Upper = slices.Repeat([]float64{0.25}, 200)
	return problem
}

func TestAutoNamesAnUnboundedObjective(t *testing.T) {
	if got := minimize(t, optim.Problem{HF: optim.Func(floats.Sum), X0: make([]float64, 3)}, optim.Settings{Budget: 5000}); got.Stop != optim.StopUnbounded {
		t.Errorf("%s at %g", got.Stop, got.Value)
	}
}

func TestAutoWorksInAHundredThousandDimensions(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	// One LF gradient would cost 2,000.
	got := minimize(t, worst.Problem(100_000, 100, 2), optim.Settings{Budget: 300})
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 200<<20 || got.Value > 1.5 {
		t.Errorf("allocated %d MB to reach %g", allocated>>20, got.Value)
	}
}
