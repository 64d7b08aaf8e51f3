package optim_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim"
)

func sumOf(term func(i int, v float64) float64) optim.Func {
	return func(x []float64) (sum float64) {
		for i, v := range x {
			sum += term(i, v)
		}
		return sum
	}
}

func sq(v float64) float64 { return v * v }

// outside is f, but the given value where refused holds.
func outside(refused func(x []float64) bool, value float64, f optim.Func) optim.Func {
	return func(x []float64) float64 {
		if refused(x) {
			return value
		}
		return f(x)
	}
}

func diodeMisfit(x []float64) (sum float64) {
	volts := func(current, saturation, ideality, resistance float64) float64 {
		return ideality*0.02585*math.Log1p(current/saturation) + resistance*current
	}
	for k := range 33 {
		current := math.Pow(10, -9+float64(k)/4)
		sum += sq(volts(current, x[0], x[1], x[2]) - volts(current, 3e-12, 1.7, 4))
	}
	return sum
}

func filterError(x []float64) (worst float64) {
	for k := range 31 {
		for want, frequency := range []float64{0.55 + 0.45*float64(k)/30, 0.4 * float64(k) / 30} {
			response := sumOf(func(j int, v float64) float64 { return v * math.Cos(float64(j)*math.Pi*frequency) })(x)
			worst = max(worst, math.Abs(response-float64(want)))
		}
	}
	return worst
}

func steppedWells(x []float64) float64 {
	sum := 0.0
	for _, w := range [][4]float64{{2, 1.5, 0.5, 0.3}, {1.4, -1, 2, 0.6}, {1, -1.5, -1.5, 1}} {
		sum += w[0] * math.Exp(-(sq(x[0]-w[1])+sq(x[1]-w[2]))/w[3])
	}
	return math.Ceil(-100*sum) / 100
}

func rankOneMisfit(x []float64) (sum float64) {
	for k := range 9 {
		sum += sq(x[k/3]*x[3+k%3] - float64((k/3+1)*(k%3+1)))
	}
	return sum
}

// awkward is an objective of a kind that users have, with the share of its first gap that may be left.
type awkward struct {
	f            optim.Func
	x0           []float64
	lower, upper []float64
	budget       float64
	least, share float64
	deviation    float64 // of random noise
}

func awkwardCases() map[string]awkward {
	all := func(dim int, v float64) []float64 { return slices.Repeat([]float64{v}, dim) }
	huber := sumOf(func(_ int, v float64) float64 {
		if distance := math.Abs(v - 5.3); distance > 1 {
			return distance - 0.5
		}
		return sq(v-5.3) / 2
	})
	toOne := sumOf(func(_ int, v float64) float64 { return sq(v - 1) })
	coupled := func(x []float64) float64 {
		return toOne(x) + sumOf(func(i int, v float64) float64 { return 5 * sq(v-x[(i+1)%len(x)]) })(x)
	}
	unit := func(i int) float64 { return math.Pow10(i*7%16 - 12) }
	inUnits := func(x []float64) float64 {
		for i := range x {
			x[i] /= unit(i)
		}
		return coupled(x)
	}
	startInUnits := make([]float64, 40)
	for i := range startInUnits {
		startInUnits[i] = unit(i) * float64(2+i%3)
	}
	return map[string]awkward{
		"one kink":          {f: func(x []float64) float64 { return math.Abs(x[0] - 3.7) }, x0: all(1, 0), budget: 300},
		"many kinks":        {f: sumOf(func(i int, v float64) float64 { return math.Abs(v - float64(i%7) + 2.2) }), x0: all(30, 0), budget: 5000},
		"minimax":           {f: filterError, x0: all(8, 0), budget: 2000, least: 0.0562918, share: 1e-2},
		"linear start":      {f: huber, x0: all(8, 0), budget: 1000},
		"long linear start": {f: huber, x0: all(60, 0), budget: 3000},
		"diode":             {f: diodeMisfit, x0: []float64{1e-12, 1.2, 10}, lower: []float64{1e-15, 1, 0}, upper: []float64{1e-9, 3, 100}, budget: 600},
		"units":             {f: inUnits, x0: startInUnits, budget: 2000},
		"units, from zero":  {f: inUnits, x0: all(6, 0), budget: 700},
		"many, from zero":   {f: inUnits, x0: all(40, 0), budget: 4000},
		"integers":          {f: sumOf(func(i int, v float64) float64 { return sq(math.RoundToEven(v) - float64(3*i%11-5)) }), x0: all(14, 0), lower: all(14, -10), upper: all(14, 10), budget: 1400},
		"some integers":     {f: sumOf(func(i int, v float64) float64 { return []float64{sq(math.RoundToEven(v) - 4), sq(v - 0.5)}[i/3] }), x0: all(6, 0), lower: all(6, -10), upper: all(6, 10), budget: 1000},
		"rounded inputs":    {f: func(x []float64) float64 { return coupled(roundEach(x, 1e-3)) }, x0: all(25, 3), budget: 2500},
		"start on an edge":  {f: outside(func(x []float64) bool { return slices.Min(x) < 0 }, math.NaN(), toOne), x0: all(5, 0), budget: 500},
		"start in a corner": {f: outside(func(x []float64) bool { return slices.Min(x) < 0 }, 1e30, coupled), x0: all(30, 0), budget: 2000},
		"minimum on a wall": {f: outside(func(x []float64) bool { return floats.Sum(x) > 3 }, math.NaN(), sumOf(func(i int, v float64) float64 { return float64(i+1) * sq(v-1) })), x0: all(5, 0), budget: 1000, least: 1.75182, share: 1e-2},
		"penalty":           {f: outside(func(x []float64) bool { return floats.Norm(x, math.Inf(1)) > 1.2 }, 1e30, sumOf(func(i int, v float64) float64 { return math.Pow10(i) * sq(v-1) })), x0: all(3, 0), budget: 500},
		"plateau":           {f: func(x []float64) float64 { return min(1, (sq(x[0]-7)+sq(x[1]-3))/4) }, x0: all(2, 5), lower: all(2, 0), upper: all(2, 10), budget: 500},
		"saddle":            {f: rankOneMisfit, x0: all(6, 0), budget: 600},
		"stepped wells":     {f: steppedWells, x0: all(2, 0), lower: all(2, -5), upper: all(2, 5), budget: 300, least: -2, share: 2e-2},
		"Rastrigin's wells": {f: sumOf(func(_ int, v float64) float64 { return sq(v-2.3) + 10 - 10*math.Cos(2*math.Pi*(v-2.3)) }), x0: all(2, 0), lower: all(2, -5), upper: all(2, 5), budget: 2000, share: 5e-2},
		"loud random noise": {f: toOne, deviation: 1, x0: all(5, 0), lower: all(5, -3), upper: all(5, 3), budget: 2000, share: 5e-2},
		"fixed noise":       {f: func(x []float64) float64 { return coupled(x) + 1e-3*math.Sin(1e9*floats.Sum(x)) }, x0: all(6, 3), budget: 700, least: -1e-3},
		"much fixed noise":  {f: func(x []float64) float64 { return coupled(x) + 1e-3*math.Sin(1e9*floats.Sum(x)) }, x0: all(30, 3), budget: 3000, least: -1e-3},
	}
}

func roundEach(x []float64, step float64) []float64 {
	for i, v := range x {
		x[i] = math.Round(v/step) * step
	}
	return x
}

func (c awkward) solve(t *testing.T, seed uint64) optim.Result {
	rng := rand.New(rand.NewPCG(7, seed))
	hf := optim.Func(func(x []float64) float64 { return c.f(x) + c.deviation*rng.NormFloat64() })
	return minimize(t, optim.Problem{HF: hf, X0: c.x0, Lower: c.lower, Upper: c.upper}, optim.Settings{Budget: c.budget, Seed: seed})
}

func TestAutoSolvesAwkwardObjectives(t *testing.T) {
	for name, c := range awkwardCases() {
		t.Run(name, func(t *testing.T) {
			first, mayMiss := c.f(slices.Clone(c.x0))-c.least, 0
			if c.share > 0 {
				mayMiss = 1
			}
			seeds := uint64(5)
			if testing.Short() {
				seeds = 1
			} else if len(c.x0) > 10 {
				seeds = 2
			}
			for seed := uint64(1); seed <= seeds; seed++ {
				got := c.solve(t, seed)
				left := (c.f(got.X) - c.least) / first
				t.Logf("seed %d: %.1e of the gap is left after %g, %s", seed, left, got.Cost, got.Stop)
				if !(left <= max(c.share, 1e-3)) {
					if mayMiss--; mayMiss < 0 || got.Stop == optim.StopConverged {
						t.Error("that is too much")
					}
				}
			}
		})
	}
}

func TestAutoSaysWhatItSaw(t *testing.T) {
	cases := awkwardCases()
	cases["idle"] = awkward{f: func(x []float64) float64 { return sq(x[0] - 1) }, x0: []float64{0, 0}}
	for name, words := range map[string]string{"minimum on a wall": "fails or is huge", "idle": "not depend on coordinate 2", "Rastrigin's wells": "better well"} {
		c := cases[name]
		c.budget = 5000
		if got := c.solve(t, 1); !strings.Contains(got.Message, words) {
			t.Errorf("%s: %s, %q", name, got.Stop, got.Message)
		}
	}
}

func TestAutoMeasuresANoisyResultAgain(t *testing.T) {
	c := awkwardCases()["loud random noise"]
	for _, c.budget = range []float64{100, 1000} {
		got := c.solve(t, 1)
		if n := got.Noise; n == nil || math.Abs(got.Value-c.f(got.X)) > 4*n.Error || n.Luckiest >= got.Value || got.Stop == optim.StopConverged {
			t.Errorf("budget %g: %g where the true value is %g; %s, %+v", c.budget, got.Value, c.f(got.X), got.Stop, n)
		}
	}
}

func TestAutoMovesSteppedVariablesAndPaysForNoPointTwice(t *testing.T) {
	var seen witness
	f := optim.Func(func(x []float64) float64 { return sq(x[0]-6.8) + sq(x[0]+x[1]-20) + sq(math.Log10(x[2]/1e-9)) })
	problem := optim.Problem{HF: seen.watch(f), X0: []float64{3, 0, 1e-6}, Variables: []optim.Variable{{Step: 1}, {Step: 0.5}, {Log: true}}}
	got := minimize(t, problem, optim.Settings{Budget: 3000})
	if got.X[0] != 7 || got.X[1] != 13 || math.Abs(got.X[2]/1e-9-1) > 1e-3 || got.Stop != optim.StopConverged {
		t.Errorf("%s at %v after %g", got.Stop, got.X, got.Cost)
	}
	// The start is evaluated twice, which shows that the objective is not random.
	paid := seen.points[2:]
	if slices.SortFunc(paid, slices.Compare); len(slices.CompactFunc(slices.Clone(paid), slices.Equal)) < len(paid)-1 {
		t.Error("points were paid for twice")
	}
}

func TestBatchKeepsWorkersBusy(t *testing.T) {
	const workers = 8
	rounds := 0
	f := suiteCase("logistic", 1)
	problem := optim.Problem{X0: f.X0, HF: optim.BatchFunc(func(ctx context.Context, points [][]float64, values []float64) error {
		rounds += (len(points) + workers - 1) / workers
		return optim.Func(f.HF).Evaluate(ctx, points, values)
	})}
	if got := minimize(t, problem, optim.Settings{Budget: 2000, Batch: workers}); got.HFEvals < 7*rounds || got.Value > f.HF(f.X0)/100 {
		t.Errorf("%d evaluations in %d rounds reached %g", got.HFEvals, rounds, got.Value)
	}
}
