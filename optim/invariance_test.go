package optim_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/bfml/bfml/internal/testkit/property"
	"github.com/bfml/bfml/optim"
)

// plainCase is a problem in natural units, with its answer.
type plainCase struct {
	f        optim.VectorFunc
	outputs  optim.Outputs
	x0, want []float64
}

func plainCases() map[string]plainCase {
	return map[string]plainCase{
		"one number": {func(x []float64) []float64 {
			return []float64{math.Cosh(x[0]-1) + 3*sq(x[1]-x[0]/2)}
		}, optim.Outputs{}, []float64{2.2, -0.7}, []float64{1, 0.5}},
		"a fit": {func(x []float64) (residuals []float64) {
			for k := range 20 {
				t := float64(k) / 5
				residuals = append(residuals, x[0]*math.Exp(-x[1]*t)-2*math.Exp(-0.7*t))
			}
			return residuals
		}, squares, []float64{1.3, 1.1}, []float64{2, 0.7}},
		"a design": {func(x []float64) []float64 {
			return []float64{sq(x[0]-2) + sq(x[1]-1), floats.Dot(x, x) - 1}
		}, optim.Outputs{Constraints: 1}, []float64{0.3, -0.4}, []float64{2 / math.Sqrt(5), 1 / math.Sqrt(5)}},
	}
}

func TestUnitsAndOffsetsChangeNeitherAnswerNorVerdict(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		c := plainCases()[rapid.SampledFrom([]string{"one number", "a fit", "a design"}).Draw(t, "case")]
		power := func(label string, most int) float64 { return math.Pow10(rapid.IntRange(-most, most).Draw(t, label)) }
		scales := []float64{power("first scale", 9), power("second scale", 9)}
		offset := rapid.SampledFrom([]float64{0, 30, -1e3, 1e5})
		offsets := []float64{offset.Draw(t, "first offset"), offset.Draw(t, "second offset")}
		termScale, constraintScale := power("terms", 30), power("constraints", 10)
		termOffset := 0.0
		if c.outputs.Combine == "" {
			termOffset = offset.Draw(t, "value's offset") / 100
		}
		natural := func(x []float64) []float64 {
			return []float64{x[0]/scales[0] - offsets[0], x[1]/scales[1] - offsets[1]}
		}
		problem := vector([]float64{(c.x0[0] + offsets[0]) * scales[0], (c.x0[1] + offsets[1]) * scales[1]}, c.outputs, func(x []float64) []float64 {
			y := c.f(natural(x))
			terms := len(y) - c.outputs.Constraints
			floats.AddConst(termOffset, y[:terms])
			floats.Scale(termScale, y[:terms])
			floats.Scale(constraintScale, y[terms:])
			return y
		})
		if rapid.Bool().Draw(t, "an inactive constraint") {
			problem.Linear = []optim.LinearConstraint{{Coefficients: []float64{1 / scales[0], 0}, Lower: math.Inf(-1), Upper: 1e7}}
		}
		got, err := optim.Minimize(t.Context(), problem, optim.Settings{Budget: 600, Seed: rapid.Uint64().Draw(t, "seed"), Restarts: new(0)})
		if x := natural(got.X); err != nil || !got.Success || floats.Distance(x, c.want, 2) > 5e-3 {
			t.Fatalf("%s at %v after %g, want %v: %s %v", got.Stop, x, got.Cost, c.want, got.Message, err)
		}
	})
}

func TestANoisyRunReturnsNoPointWorseThanItsStart(t *testing.T) {
	toOne := sumOf(func(_ int, v float64) float64 { return sq(v - 1) })
	start, worse := slices.Repeat([]float64{1.01}, 6), 0
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 5))
		problem := optim.Problem{HF: optim.Func(func(x []float64) float64 { return toOne(x) + 0.1*rng.NormFloat64() }), X0: start}
		if seed%2 == 1 {
			problem.Linear = []optim.LinearConstraint{{Coefficients: start, Lower: math.Inf(-1), Upper: 1000}}
		}
		got := minimize(t, problem, optim.Settings{Budget: 100, Seed: seed})
		if got.Noise == nil || math.Abs(got.Value-toOne(got.X)) > 0.25 {
			t.Fatalf("seed %d: %g where the true value is %g, %+v", seed, got.Value, toOne(got.X), got.Noise)
		}
		if toOne(got.X) > toOne(start) {
			worse++
		}
	}
	if worse > 3 {
		t.Errorf("%d of 20 runs returned a worse point", worse)
	}
}
