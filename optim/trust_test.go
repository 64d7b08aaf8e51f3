package optim_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/testkit/simulators"
	"github.com/bfml/bfml/optim"
)

var squares = optim.Outputs{Combine: optim.Squares}

// hs71 is problem 71 of Hock and Schittkowski, with an inequality, an equality and an infeasible start.
func hs71() optim.Problem {
	return optim.Problem{
		HF: optim.VectorFunc(func(x []float64) []float64 {
			return []float64{x[0]*x[3]*(x[0]+x[1]+x[2]) + x[2], 25 - floats.Prod(x), x[0] - 4, floats.Dot(x, x) - 40}
		}),
		X0: []float64{1, 5, 5, 1}, Lower: []float64{1, 1, 1, 1}, Upper: []float64{5, 5, 5, 5},
		Outputs: optim.Outputs{Constraints: 2, Equalities: 1},
	}
}

const hs71Optimum = 17.0140173

func diode(x0 ...float64) optim.Problem {
	volts := func(x []float64) (v []float64) {
		for k := range 33 {
			current := math.Pow(10, -9+float64(k)/4)
			v = append(v, x[1]*0.02585*math.Log1p(current/x[0])+x[2]*current)
		}
		return v
	}
	return optim.Problem{
		HF: optim.VectorFunc(volts), X0: x0, Lower: []float64{1e-15, 1, 0}, Upper: []float64{1e-9, 3, 100},
		Outputs: optim.Outputs{Observed: volts([]float64{3e-12, 1.7, 4})},
	}
}

// decay is a fit whose answer is (2, 1.5, 0.5).
func decay(change func(x, y []float64) []float64) optim.Problem {
	curve := func(x []float64) (y []float64) {
		for k := range 30 {
			y = append(y, x[0]*math.Exp(-x[1]*float64(k)/8)+x[2])
		}
		return y
	}
	return optim.Problem{
		HF: optim.VectorFunc(func(x []float64) []float64 { return change(x, curve(x)) }),
		X0: []float64{1, 4, 0}, Outputs: optim.Outputs{Observed: curve([]float64{2, 1.5, 0.5})},
	}
}

func vector(x0 []float64, outputs optim.Outputs, f optim.VectorFunc) optim.Problem {
	return optim.Problem{HF: f, X0: x0, Outputs: outputs}
}

func with(p optim.Problem, change func(*optim.Problem)) optim.Problem {
	change(&p)
	return p
}

func TestTrustReachesKnownOptima(t *testing.T) {
	inf := math.Inf(1)
	whole := optim.Variable{Step: 1}
	for name, c := range map[string]struct {
		problem optim.Problem
		want    float64
	}{
		"constraints of both kinds": {hs71(), hs71Optimum},
		"a diode":                   {diode(1e-12, 1.2, 10), 0},
		"a diode, from its bounds":  {diode(1e-9, 3, 0), 0},
		"a diode on a log scale":    {with(diode(1e-9, 3, 0), func(p *optim.Problem) { p.Variables = []optim.Variable{{Log: true}, {}, {}} }), 0},
		"units 1e15 apart": {vector([]float64{3e-9, 2e6}, optim.Outputs{Constraints: 1}, func(x []float64) []float64 {
			a, b := x[0]*1e9, x[1]/1e6
			return []float64{-a - b, a*a + b*b - 2}
		}), -2},
		"units 1e15 apart, from 0": {vector([]float64{0, 0}, squares, func(x []float64) []float64 {
			a, b := x[0]*1e9, x[1]/1e6
			return []float64{math.Tanh(a) - 0.5, b + a*b - 3}
		}), 0},
		"a start that is tiny by chance": {vector([]float64{1e-17, 1}, squares, func(x []float64) []float64 { return []float64{x[0] + x[1] - 5, x[0] - x[1]} }), 0},
		"a filter's largest error": {vector(make([]float64, 8), optim.Outputs{Combine: optim.Max}, func(x []float64) (y []float64) {
			for k := range 31 {
				for want, w := range []float64{0.55 + 0.45*float64(k)/30, 0.4 * float64(k) / 30} {
					miss := -float64(want)
					for j, v := range x {
						miss += v * math.Cos(float64(j)*w*math.Pi)
					}
					y = append(y, miss, -miss)
				}
			}
			return y
		}), 0.0562918},
		"Charalambous and Bandler's minimax": {vector([]float64{2, 2}, optim.Outputs{Combine: optim.Max}, func(x []float64) []float64 {
			return []float64{x[0]*x[0] + math.Pow(x[1], 4), sq(2-x[0]) + sq(2-x[1]), 2 * math.Exp(x[1]-x[0])}
		}), 1.9522245},
		"outliers": {with(decay(func(_, y []float64) []float64 { y[7] += 5; y[20] -= 3; return y }), func(p *optim.Problem) { p.Outputs.Combine = optim.Abs }), 8},
		"a sum": {vector([]float64{3, -1}, optim.Outputs{Combine: optim.Sum}, func(x []float64) []float64 {
			return []float64{math.Cosh(x[0] - 1), math.Cosh(x[0] + x[1])}
		}), 2},
		"Brown and Dennis's large residuals": {vector([]float64{25, 5, -5, -1}, squares, func(x []float64) (y []float64) {
			for k := range 20 {
				t := float64(k+1) / 5
				y = append(y, math.Pow(x[0]+t*x[1]-math.Exp(t), 2)+math.Pow(x[2]+x[3]*math.Sin(t)-math.Cos(t), 2))
			}
			return y
		}), 85822.2016},
		"a fit on a circle": {vector([]float64{0.1, -1}, optim.Outputs{Combine: optim.Squares, Equalities: 1}, func(x []float64) []float64 {
			return []float64{x[0] - 3, x[1] - 4, floats.Dot(x, x) - 1}
		}), 16},
		"linear constraints, one of them twice": {optim.Problem{
			HF: optim.Func(func(x []float64) float64 { return floats.Dot(x, x) }), X0: []float64{9, -4, 0},
			Linear: []optim.LinearConstraint{{Coefficients: []float64{1, 1, 1}, Lower: 3, Upper: 3}, {Coefficients: []float64{2, 2, 2}, Lower: 6, Upper: 6}, {Coefficients: []float64{1, 0, 0}, Lower: 2, Upper: inf}},
		}, 4.5},
		"the largest box": {with(vector([]float64{1, 2, 3}, optim.Outputs{Constraints: 1}, func(x []float64) []float64 {
			return []float64{floats.Prod(x), floats.Dot(x, x) - 12}
		}), func(p *optim.Problem) { p.Maximize = true }), 8},
		"a start at a saddle": {vector([]float64{0, 0}, squares, func(x []float64) []float64 { return []float64{x[0]*x[1] - 1, x[0] - x[1]} }), 0},
		"a whole number in a fit": {with(decay(func(_, y []float64) []float64 { return y }), func(p *optim.Problem) {
			p.X0[0], p.Variables = 9, []optim.Variable{whole, {}, {Step: 0.25}}
		}), 0},
		"whole numbers in a design": {with(vector([]float64{9, 9, 1}, optim.Outputs{Constraints: 2}, func(x []float64) []float64 {
			return []float64{3*x[0] + 2*x[1] + x[2], 11/(x[0]*x[1]) - 1, x[0]*x[0]/4 - x[2]}
		}), func(p *optim.Problem) { p.Lower, p.Variables = []float64{1, 1, 0}, []optim.Variable{whole, whole, {}} }), 19},
		"a penalty of 1e30": {decay(func(x, y []float64) []float64 {
			if x[1] < 1.4 {
				y[0] = 1e30
			}
			return y
		}), 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := minimize(t, c.problem, optim.Settings{Budget: 400})
			if r.Stop != optim.StopConverged || !r.Feasible || math.Abs(r.Value-c.want) > 1e-12+2e-6*math.Abs(c.want) {
				t.Errorf("%s with %v at %v after %d evaluations, want %v. %s", r.Stop, r.Value, r.X, r.HFEvals, c.want, r.Message)
			}
		})
	}
}

func TestTrustSaysWhichConstraintsBind(t *testing.T) {
	if r := minimize(t, hs71(), optim.Settings{Budget: 200}); !slices.Equal(r.Binding, []int{0}) {
		t.Errorf("binding: %v", r.Binding)
	}
}

func TestTrustEndsHonestly(t *testing.T) {
	for name, c := range map[string]struct {
		problem          optim.Problem
		stop             optim.Stop
		says             string
		value, violation float64 // the value is ignored if 0
	}{
		"two discs apart": {vector([]float64{3, 3}, optim.Outputs{Constraints: 2}, func(x []float64) []float64 {
			return []float64{x[1], sq(x[0]-2) + x[1]*x[1] - 1, sq(x[0]+2) + x[1]*x[1] - 1}
		}), optim.StopStalled, "No point was feasible", 0, 3},
		"contradicting planes": {vector([]float64{5}, optim.Outputs{Constraints: 2}, func(x []float64) []float64 {
			return []float64{x[0], 1 - x[0], x[0]}
		}), optim.StopStalled, "least violation of 0.5", 0, 0.5},
		"a hidden wall": {vector([]float64{3, 3}, squares, func(x []float64) []float64 {
			return []float64{x[0] + 0*math.Sqrt(x[0]-1), x[1] - x[0] + 4}
		}), optim.StopStalled, "fail", 1, 0},
		"a constant": {vector([]float64{1, 2}, squares, func([]float64) []float64 { return []float64{1, 2} }), optim.StopFlat, "No output changed", 5, 0},
		"no bottom": {vector([]float64{1, 2}, optim.Outputs{Constraints: 1}, func(x []float64) []float64 {
			return []float64{-x[0], x[1]}
		}), optim.StopUnbounded, "bounds", 0, 0},
		"a kink in a ravine": {vector([]float64{1, 2}, optim.Outputs{Constraints: 1}, func(x []float64) []float64 {
			return []float64{100*math.Sqrt(math.Abs(x[1]-x[0]*x[0])) + math.Abs(x[0]+10), x[1] - 1000}
		}), optim.StopStalled, "kink", 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := minimize(t, c.problem, optim.Settings{Budget: 1000})
			if r.Stop != c.stop || !strings.Contains(r.Message, c.says) || math.Abs(r.Violation-c.violation) > 1e-3 || c.value != 0 && math.Abs(r.Value-c.value) > 1e-3 {
				t.Errorf("%s with %v and the violation %v at %v: %s", r.Stop, r.Value, r.Violation, r.X, r.Message)
			}
		})
	}
}

func printed(v float64, digits int) float64 {
	short, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64)
	return short
}

func TestTrustStartsWhereAPrintedConstraintIsLevel(t *testing.T) {
	for seed := range uint64(5) {
		p := vector([]float64{0, 0}, optim.Outputs{Constraints: 1, Tolerance: 1e-4}, func(x []float64) []float64 {
			return []float64{printed(x[0]+x[1], 6), printed(floats.Dot(x, x)-1, 6)}
		})
		if r := minimize(t, p, optim.Settings{Budget: 60, Seed: seed}); math.Abs(r.Value+math.Sqrt2) > 1e-3 {
			t.Errorf("seed %d: %v, %s", seed, r.Value, r.Stop)
		}
	}
}

// faults returns ways in which a simulator's outputs go wrong.
func faults(seed uint64) map[string]func(y []float64) []float64 {
	rng := rand.New(rand.NewPCG(seed, 0))
	each := func(change func(float64) float64) func([]float64) []float64 {
		return func(y []float64) []float64 {
			for i := range y {
				y[i] = change(y[i])
			}
			return y
		}
	}
	return map[string]func([]float64) []float64{
		"noise":       each(func(v float64) float64 { return v + 1e-4*rng.NormFloat64() }),
		"float32":     each(func(v float64) float64 { return float64(float32(v)) }),
		"five digits": each(func(v float64) float64 { return printed(v, 5) }),
		"crashes": func(y []float64) []float64 {
			if rng.IntN(6) == 0 {
				return nil
			}
			return y
		},
	}
}

func TestTrustCopesWithFaultyOutputs(t *testing.T) {
	for seed := range uint64(5) {
		for name, fault := range faults(seed) {
			settings := optim.Settings{Budget: 400, Seed: seed, Batch: int(seed)}
			r := minimize(t, decay(func(_, y []float64) []float64 { return fault(y) }), settings)
			if floats.Distance(r.X, []float64{2, 1.5, 0.5}, 2) > 1e-3 {
				t.Errorf("%s, seed %d: the fit ended at %v as %s", name, seed, r.X, r.Stop)
			}
			design := hs71()
			exact := design.HF.(optim.VectorFunc)
			design.HF, design.Outputs.Tolerance = optim.VectorFunc(func(x []float64) []float64 { return fault(exact(x)) }), 1e-3
			if r = minimize(t, design, settings); !r.Feasible || math.Abs(r.Value-hs71Optimum) > 0.01 {
				t.Errorf("%s, seed %d: the design ended with %v as %s, violation %v", name, seed, r.Value, r.Stop, r.Violation)
			}
		}
	}
}

// The optima are SciPy's.
func TestTrustUsesATwinAndSurvivesAWrongOne(t *testing.T) {
	for _, c := range []struct {
		simulators.Simulator
		optimum, near, cost float64
	}{{simulators.Kinetics(), 0.00242974, 0.0099, 8}, {simulators.Truss(), 36.198186, 36.56, 20}} {
		costTo := func(p optim.Problem) float64 {
			return minimize(t, p, optim.Settings{Budget: 2000, StopAt: &c.near}).Cost
		}
		if cost := costTo(c.Problem(0.005)); cost > c.cost {
			t.Errorf("%s: cost %v with its twin", c.Name, cost)
		}
		alone := costTo(c.Problem(0))
		for i, s := range append(c.Misleading(), c.Simulator) {
			if cost := costTo(s.Problem(0.005)); cost > 1.5*alone {
				t.Errorf("%s: cost %v with twin %d, and %v without", c.Name, cost, i, alone)
			}
			r := minimize(t, s.Problem(0.005), optim.Settings{Budget: 3000})
			if r.Stop != optim.StopConverged || math.Abs(r.Value/c.optimum-1) > 1e-4 {
				t.Errorf("%s: %s at %v with twin %d", c.Name, r.Stop, r.Value, i)
			}
		}
	}
}

func TestTrustRefusesWhatWouldNotFitInMemory(t *testing.T) {
	p := vector(make([]float64, 5000), squares, func(x []float64) []float64 { return []float64{x[0] - 1, x[1]} })
	if r, err := optim.Minimize(t.Context(), p, optim.Settings{Method: optim.Trust, Budget: 1e6}); err == nil || !strings.Contains(err.Error(), "at most 4000 variables") || r.HFEvals > 1 {
		t.Errorf("%d evaluations, error %v", r.HFEvals, err)
	}
}

func TestTrustShrinksPositiveSizesFarBelowTheirStart(t *testing.T) {
	// The cheapest stepped beam, whose cost follows from Lagrange's rule.
	const n = 15
	prices, roots := floats.LogSpan(make([]float64, n), 0.1, 10), 0.0
	for _, price := range prices {
		roots += math.Pow(price, 0.75)
	}
	problem := vector(slices.Repeat([]float64{100}, n), optim.Outputs{Constraints: 1}, func(x []float64) []float64 {
		deflection := 0.0
		for _, height := range x {
			deflection += 1 / (height * height * height)
		}
		return []float64{floats.Dot(prices, x), deflection - 1}
	})
	problem.Lower = slices.Repeat([]float64{0.01}, n)
	result, err := optim.Minimize(t.Context(), problem, optim.Settings{Budget: 40 * n})
	if want := math.Pow(roots, 4.0/3); err != nil || math.Abs(result.Value-want) > 1e-4*want {
		t.Errorf("%s at %v, with error %v; want %v", result.Stop, result.Value, err, want)
	}
}
