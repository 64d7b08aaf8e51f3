package optim_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/ledger/journal"
	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/internal/testkit/suite"
	"github.com/bfml/bfml/optim"
)

// gentle is a bowl whose curvatures lie in [0.5, 1], so that every method's defaults suit it. Its minimum is 0.
func gentle(center float64) optim.Func {
	return func(x []float64) (sum float64) {
		for i, v := range x {
			sum += (0.25 + 0.25*float64(i)/float64(len(x))) * (v - center) * (v - center)
		}
		return sum
	}
}

func gentleProblem(dim int) optim.Problem {
	return optim.Problem{HF: gentle(1), LF: gentle(0.9), LFCost: 0.1, X0: make([]float64, dim), Lipschitz: 1}
}

// witness records what an objective was asked.
type witness struct {
	points [][]float64
	values []float64
}

func (w *witness) watch(objective optim.Objective) optim.Func {
	return func(x []float64) float64 {
		w.points = append(w.points, slices.Clone(x))
		w.values = append(w.values, objective.(optim.Func)(x))
		return w.values[len(w.values)-1]
	}
}

func builtInMethods() []optim.Method {
	return slices.DeleteFunc(optim.Methods(), func(m optim.Method) bool { return m == "walker" })
}

func forEveryMethod(t *testing.T, test func(t *testing.T, settings optim.Settings)) {
	t.Helper()
	variants := map[string]optim.Settings{
		"bf-ssd knots":  {Method: optim.BFSSD, Knots: 3, AdaptiveKnots: true, MaxStep: 3},
		"bf-ssd unit":   {Method: optim.BFSSD, StepScale: optim.Unit, Shrink: 0.5},
		"hf-ssd middle": {Method: optim.HFSSD, CentralDifferences: true},
		"gd middle":     {Method: optim.GD, CentralDifferences: true},
	}
	for _, method := range builtInMethods() {
		variants[string(method)] = optim.Settings{Method: method}
	}
	for name, settings := range variants {
		t.Run(name, func(t *testing.T) {
			settings.Budget, settings.Seed = 1500, 7
			test(t, settings)
		})
	}
}

func minimize(t testing.TB, problem optim.Problem, settings optim.Settings) optim.Result {
	t.Helper()
	result, err := optim.Minimize(t.Context(), problem, settings)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestEveryMethodDescends(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		for _, dim := range []int{1, 3, 30} {
			problem := gentleProblem(dim)
			if got, start := minimize(t, problem, settings).Value, gentle(1)(problem.X0); got > start/10 {
				t.Errorf("D = %d: from %g only to %g", dim, start, got)
			}
		}
	})
}

// Every budget is tried, so runs end during start-up, inside a gradient and on an improving evaluation.
func TestBudgetCountsAndBestPoint(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		for settings.Budget = 1; settings.Budget < 70; settings.Budget += 0.7 {
			var hf, lf witness
			problem := gentleProblem(12)
			problem.HF, problem.LF = hf.watch(problem.HF), lf.watch(problem.LF)
			got := minimize(t, problem, settings)
			cost := float64(len(hf.values)) + 0.1*float64(len(lf.values))
			if got.HFEvals != len(hf.values) || got.LFEvals != len(lf.values) || math.Abs(got.Cost-cost) > 1e-9 {
				t.Fatalf("budget %g: reported %+v for %d HF and %d LF calls", settings.Budget, got, len(hf.values), len(lf.values))
			}
			if got.Cost > settings.Budget || got.Cost < settings.Budget-1-1e-9 || got.Stop != optim.StopBudget {
				t.Fatalf("budget %g: cost %g, stop %s", settings.Budget, got.Cost, got.Stop)
			}
			if got.Value != slices.Min(hf.values) || got.Value != gentle(1)(got.X) || got.BestAt(got.Cost) != got.Value {
				t.Fatalf("budget %g: returned %g, lowest seen %g, at the returned point %g", settings.Budget, got.Value, slices.Min(hf.values), gentle(1)(got.X))
			}
		}
	})
}

func TestNoPointLeavesTheBounds(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		var seen witness
		problem := gentleProblem(5)
		// The start sits on a lower bound, on an upper one, in a fixed coordinate and in a hair-thin box.
		problem.Lower = []float64{0, -1, 0, 0, math.Inf(-1)}
		problem.Upper = []float64{0.5, 0, 0, 1e-12, math.Inf(1)}
		problem.HF, problem.LF = seen.watch(problem.HF), seen.watch(problem.LF)
		got := minimize(t, problem, settings)
		for _, x := range seen.points {
			for i, v := range x {
				if !(v >= problem.Lower[i] && v <= problem.Upper[i]) {
					t.Fatalf("evaluated %v", x)
				}
			}
		}
		start, least := gentle(1)(problem.X0), gentle(1)([]float64{0.5, 0, 0, 1e-12, 1})
		if got.Value-least > (start-least)/5 {
			t.Errorf("from %g only to %g; the minimum is %g", start, got.Value, least)
		}
	})
}

func TestCoarseValuesDoNotPassForAMinimum(t *testing.T) {
	roundings := map[string]optim.Func{
		"float32 value": func(x []float64) float64 { return float64(float32(gentle(2)(x) + 10)) },
		"six digits":    func(x []float64) float64 { return suite.SixDigits(gentle(2)(x) + 10) },
		"float32 point": func(x []float64) float64 {
			for i, v := range x {
				x[i] = float64(float32(v))
			}
			return gentle(2)(x) + 10
		},
	}
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		for name, hf := range roundings {
			problem := gentleProblem(10)
			problem.HF, problem.LF, problem.X0 = hf, gentle(1.9), slices.Repeat([]float64{1}, 10)
			if gap := minimize(t, problem, settings).Value - 10; gap > gentle(2)(problem.X0)/10 {
				t.Errorf("%s: the gap is still %g", name, gap)
			}
		}
	})
}

// flaky fails at a tenth of all points, always the same ones.
func flaky(f optim.Func) optim.Func {
	return func(x []float64) float64 {
		if key := journal.Key(x); key%10 == 0 {
			return []float64{math.NaN(), math.Inf(1), math.Inf(-1)}[key/10%3]
		}
		return f(x)
	}
}

func TestFailedEvaluationsAreSteppedAround(t *testing.T) {
	cliff := func(x []float64) float64 {
		if slices.Max(x) > 1.2 {
			return math.NaN()
		}
		return gentle(1)(x)
	}
	failsAtStart := func(x []float64) float64 {
		if slices.Max(x) == 0 && slices.Min(x) == 0 {
			return math.NaN()
		}
		return gentle(1)(x)
	}
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		for name, hf := range map[string]optim.Func{"flaky": flaky(gentle(1)), "cliff": cliff, "start": failsAtStart} {
			var seen witness
			problem := gentleProblem(10)
			problem.HF, problem.LF = seen.watch(hf), seen.watch(flaky(gentle(0.9)))
			got := minimize(t, problem, settings)
			failures := len(slices.DeleteFunc(seen.values, func(v float64) bool { return v-v == 0 }))
			if !(got.Value >= 0 && got.Value < gentle(1)(problem.X0)/10) || got.FailedEvals != failures {
				t.Errorf("%s: value %g with %d of %d failures counted", name, got.Value, got.FailedEvals, failures)
			}
			if slices.ContainsFunc(slices.Concat(seen.points...), func(v float64) bool { return v-v != 0 }) {
				t.Errorf("%s: a point was not finite", name)
			}
		}
	})
}

func TestDegenerateObjectives(t *testing.T) {
	constant := func(value float64) optim.Func { return func([]float64) float64 { return value } }
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		problem := gentleProblem(4)
		for _, problem.LF = range []optim.Objective{constant(0), constant(math.NaN())} {
			if got := minimize(t, problem, settings); got.Value > 0.15 {
				t.Errorf("with a constant LF, only to %g", got.Value)
			}
		}
		problem.HF = constant(3)
		if got := minimize(t, problem, settings); got.Value != 3 || !slices.Equal(got.X, problem.X0) || got.Stop == optim.StopConverged {
			t.Errorf("flat HF: %+v", got)
		}
		problem.HF = constant(math.NaN())
		got, err := optim.Minimize(t.Context(), problem, settings)
		if err == nil || got.Stop != optim.StopError || got.HFEvals > 10 || !math.IsInf(got.Value, 1) {
			t.Errorf("always failing HF: %+v, %v", got, err)
		}
	})
}

func TestBestSurvivesCancelErrorAndBreakdown(t *testing.T) {
	broken := errors.New("licence server is down")
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		for _, want := range []error{context.Canceled, broken, nil} {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			lowest, calls := math.Inf(1), 0
			problem := gentleProblem(6)
			problem.HF = optim.BatchFunc(func(_ context.Context, points [][]float64, values []float64) error {
				if calls >= 30 && errors.Is(want, broken) {
					return broken
				}
				for i, x := range points {
					if calls++; calls > 30 && want == nil {
						values[i] = math.NaN()
						continue
					}
					values[i] = gentle(1)(x)
					lowest = min(lowest, values[i])
				}
				if calls >= 30 && errors.Is(want, context.Canceled) {
					cancel()
				}
				return nil
			})
			got, err := optim.Minimize(ctx, problem, settings)
			if err == nil || want != nil && !errors.Is(err, want) || got.Value != lowest || got.Value != gentle(1)(got.X) || got.HFEvals != calls || calls > 100 {
				t.Errorf("wanted %v: got %v after %d calls, %+v", want, err, calls, got)
			}
			if (got.Stop == optim.StopCancelled) != errors.Is(want, context.Canceled) {
				t.Errorf("wanted %v: stop is %s", want, got.Stop)
			}
		}
	})
}

// shuffled answers a batch in a random order, some points twice, as a pool of workers might.
type shuffled struct{ optim.Func }

func (s shuffled) Stream(_ context.Context, points [][]float64, done func(int, float64) error) error {
	for _, i := range append(rand.Perm(len(points)), 0) {
		if err := done(i, s.Func(points[i])); err != nil {
			return err
		}
	}
	return nil
}

func TestResultDependsOnTheSeedAlone(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		settings.Budget = 300
		problem := gentleProblem(25)
		want := minimize(t, problem, settings)
		problem.HF, problem.LF = shuffled{gentle(1)}, optim.BatchFunc(gentle(0.9).Evaluate)
		if got := minimize(t, problem, settings); !reflect.DeepEqual(got, want) {
			t.Errorf("with shuffled answers %g, in order %g", got.Value, want.Value)
		}
	})
}

func TestArbitraryProblemsKeepTheContract(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		dim := rapid.IntRange(1, 6).Draw(t, "dim")
		magnitude := func(label string) float64 { return math.Pow10(rapid.IntRange(-200, 200).Draw(t, label)) }
		fScale, xScale := magnitude("f"), math.Sqrt(magnitude("x"))
		shape := rapid.SampledFrom([]func(float64) float64{math.Abs, math.Floor, math.Log, math.Exp, math.Sin, func(v float64) float64 { return v }}).Draw(t, "shape")
		f := optim.Func(func(x []float64) (sum float64) {
			for _, v := range x {
				sum += fScale * shape(v/xScale)
			}
			return sum
		})
		var hf, lf witness
		problem := optim.Problem{HF: hf.watch(f), LF: lf.watch(f), LFCost: 0.2, X0: slices.Repeat([]float64{xScale}, dim)}
		if rapid.Bool().Draw(t, "bounded") {
			problem.Lower = make([]float64, dim)
		}
		settings := optim.Settings{
			Method: rapid.SampledFrom(builtInMethods()).Draw(t, "method"), Seed: rapid.Uint64().Draw(t, "seed"),
			Budget: rapid.Float64Range(1, 400).Draw(t, "budget"),
		}
		got, _ := optim.Minimize(context.Background(), problem, settings)
		if got.Cost > settings.Budget || got.HFEvals != len(hf.values) || got.Stop == "" || got.Value != f(got.X) {
			t.Fatalf("%+v", got)
		}
		for _, x := range slices.Concat(hf.points, lf.points) {
			if lowest := slices.Min(x); math.IsNaN(lowest) || math.IsInf(lowest, 0) || math.IsInf(slices.Max(x), 0) || problem.Lower != nil && lowest < 0 {
				t.Fatalf("evaluated %v", x)
			}
		}
	})
}

func TestAutoProbesFinitePointsWhereTheCurvatureUnderflows(t *testing.T) {
	var hf witness
	f := optim.Func(func(x []float64) float64 { return 1e-200 * (x[0] / 1e80) })
	problem := optim.Problem{HF: hf.watch(f), LF: hf.watch(f), LFCost: 0.2, X0: []float64{1e80}}
	if _, err := optim.Minimize(t.Context(), problem, optim.Settings{Budget: 400}); err != nil {
		t.Fatal(err)
	}
	for _, x := range hf.points {
		if math.IsNaN(x[0]) || math.IsInf(x[0], 0) {
			t.Fatalf("evaluated %v", x)
		}
	}
}

func TestSenselessInputNamesItsCause(t *testing.T) {
	type input struct {
		optim.Problem
		optim.Settings
	}
	for cause, spoil := range map[string]func(*input){
		"no HF":               func(in *input) { in.HF = nil },
		"no starting point":   func(in *input) { in.X0 = nil },
		"coordinate 2":        func(in *input) { in.X0[1] = math.NaN() },
		"outside its bounds":  func(in *input) { in.Lower = []float64{0, 1, 0} },
		"hold no value":       func(in *input) { in.Lower, in.Upper = []float64{0, 0, 0}, []float64{0, -1, 0} },
		"2 bounds for 3":      func(in *input) { in.Upper = []float64{1, 1} },
		"cost of an LF":       func(in *input) { in.LFCost = 0 },
		"needs an LF":         func(in *input) { in.LF, in.Method = nil, optim.BFSSD },
		"budget":              func(in *input) { in.Budget = math.Inf(1) },
		`no method "newton"`:  func(in *input) { in.Method = "newton" },
		"shrink":              func(in *input) { in.Shrink = 1 },
		"step scale":          func(in *input) { in.StepScale = "huge" },
		"needs a journal":     func(in *input) { in.Resume = true },
		"directions in 20000": func(in *input) { in.Method, in.Subspace, in.X0 = optim.HFSSD, 20000, make([]float64, 20000) },
	} {
		in := input{gentleProblem(3), optim.Settings{Budget: 10}}
		spoil(&in)
		if got, err := optim.Minimize(t.Context(), in.Problem, in.Settings); !strings.Contains(fmt.Sprint(err), cause) || got.Cost != 0 {
			t.Errorf("wanted an error about %q, got %v at cost %g", cause, err, got.Cost)
		}
	}
}
