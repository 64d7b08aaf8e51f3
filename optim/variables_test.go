package optim_test

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bfml/bfml/optim"
)

func TestObjectivesSeeTheUsersUnits(t *testing.T) {
	forEveryMethod(t, func(t *testing.T, settings optim.Settings) {
		var seen witness
		f := optim.Func(func(x []float64) float64 { return -gentle(1)([]float64{math.Log(x[0] / 1e-12), x[1], x[2]}) })
		problem := optim.Problem{
			HF: seen.watch(f), LF: seen.watch(f), LFCost: 0.1, Lipschitz: 1, Maximize: true,
			X0: []float64{3e-14, 0.31, 7}, Lower: []float64{1e-15, 0.05, 7}, Upper: []float64{1e-9, 0.75, 7},
			Variables: []optim.Variable{{Log: true}, {Step: 0.1}, {}},
		}
		settings.Budget = 300
		got := minimize(t, problem, settings)
		for _, x := range seen.points {
			if x[0] < 1e-15 || x[0] > 1e-9 || !slices.Contains([]float64{0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7}, x[1]) || x[2] != 7 {
				t.Fatalf("evaluated %v", x)
			}
		}
		if !slices.Equal(seen.points[0], []float64{3e-14, 0.3, 7}) || got.Value != f(got.X) || got.Value < seen.values[0]+2 || got.BestAt(got.Cost) != got.Value {
			t.Errorf("from %g at %v to %g at %v", seen.values[0], seen.points[0], got.Value, got.X)
		}
	})
}

func TestTermsCombine(t *testing.T) {
	for combine, want := range map[optim.Combine]float64{"": 13, optim.Squares: 13, optim.Abs: 5, optim.Max: 2, optim.Sum: -1} {
		problem := optim.Problem{
			HF: optim.VectorFunc(func([]float64) []float64 { return []float64{5, -1} }), X0: []float64{0},
			Outputs: optim.Outputs{Combine: combine, Observed: []float64{1, 2}, Sigma: []float64{2, 1}},
		}
		if got := minimize(t, problem, optim.Settings{Method: optim.GD, Budget: 1}); got.Value != want || !slices.Equal(got.Outputs, []float64{5, -1}) {
			t.Errorf("%q: %g from %v, want %g", combine, got.Value, got.Outputs, want)
		}
	}
}

func TestStopAtEndsARun(t *testing.T) {
	got := minimize(t, gentleProblem(3), optim.Settings{Method: optim.GD, Budget: 1000, StopAt: new(1e-3)})
	if got.Stop != optim.StopTarget || got.Value > 1e-3 || got.BestAt(got.Cost-1) <= 1e-3 {
		t.Errorf("%+v", got)
	}
}

func TestChangedCountIsNamedAndLosesNothing(t *testing.T) {
	calls, broken := 0, true
	problem := optim.Problem{X0: []float64{0, 0}, Outputs: optim.Outputs{Combine: optim.Squares}}
	problem.HF = optim.VectorFunc(func(x []float64) []float64 {
		if calls++; calls > 10 && broken {
			return x[:1]
		}
		return []float64{x[0] - 1, x[1] - 2, 0}
	})
	settings := optim.Settings{Method: optim.GDLS, Budget: 40, Journal: filepath.Join(t.TempDir(), "journal"), Resume: true}
	if got, err := optim.Minimize(t.Context(), problem, settings); !strings.Contains(fmt.Sprint(err), "1 number after returning 3") || got.HFEvals != 10 {
		t.Fatalf("%v after %d evaluations", err, got.HFEvals)
	}
	broken = false
	if got := minimize(t, problem, settings); calls != got.HFEvals+1 || got.Value > 1e-9 {
		t.Errorf("resumed to %g with %d calls for %d evaluations", got.Value, calls, got.HFEvals)
	}
}

func TestSenselessVariablesAndOutputsNameTheirCause(t *testing.T) {
	three := optim.VectorFunc(func(x []float64) []float64 { return []float64{x[0], 2, 3} })
	for cause, spoil := range map[string]func(*optim.Problem){
		`"r" has a log scale`: func(p *optim.Problem) { p.Variables = []optim.Variable{{Name: "r", Log: true}} },
		"no multiple of its step": func(p *optim.Problem) {
			p.Variables, p.X0, p.Lower, p.Upper = []optim.Variable{{Step: 1}}, []float64{0.5}, []float64{0.2}, []float64{0.8}
		},
		"cannot take constraints": func(p *optim.Problem) { p.Outputs.Constraints = 1 },
		"how to combine":          func(p *optim.Problem) { p.HF = three },
		"2 observed values":       func(p *optim.Problem) { p.HF, p.Outputs.Observed = three, []float64{1, 2} },
		"1 number and HF 3":       func(p *optim.Problem) { p.HF, p.Outputs.Combine = three, optim.Sum },
		"sigma 1":                 func(p *optim.Problem) { p.Outputs.Sigma = []float64{0} },
	} {
		problem := gentleProblem(1)
		spoil(&problem)
		if _, err := optim.Minimize(t.Context(), problem, optim.Settings{Method: optim.BFSSD, Budget: 10}); !strings.Contains(fmt.Sprint(err), cause) {
			t.Errorf("wanted an error about %q, got %v", cause, err)
		}
	}
}
