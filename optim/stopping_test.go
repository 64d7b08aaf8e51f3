package optim_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/testkit/simulators"
	"github.com/bfml/bfml/optim"
)

func TestWithinEndsAFitCloseToItsOptimumForLessThanItsSlopes(t *testing.T) {
	p := simulators.Kinetics().Problem(0.05)
	var notices []string
	exact := minimize(t, simulators.Kinetics().Problem(0), optim.Settings{Budget: 1000})
	full := minimize(t, p, optim.Settings{Budget: 1000, Notice: func(notice string) { notices = append(notices, notice) }})
	if len(notices) != 1 || !strings.HasPrefix(notices[0], "good enough") || !strings.Contains(full.Message, "within=0.2 would have saved") {
		t.Errorf("a default run noticed %q and said %q", notices, full.Message)
	}
	for seed := range uint64(3) {
		got := minimize(t, p, optim.Settings{Budget: 1000, Within: 0.2, Seed: seed})
		variance := exact.Value / float64(exact.Fit.Freedom)
		errors := math.Sqrt((got.Value - exact.Value) / variance / float64(len(p.X0)))
		if got.Stop != optim.StopConverged || errors > 0.2 || got.HFEvals >= len(p.X0) || !strings.Contains(got.Message, "standard errors") {
			t.Errorf("seed %d: %s, %.2g standard errors away after %d of HF: %s", seed, got.Stop, errors, got.HFEvals, got.Message)
		}
		if got.Fit.Slopes != "the corrected LF" || !(got.Fit.SlopeError > 0) {
			t.Errorf("seed %d: slopes from %s, off by %g", seed, got.Fit.Slopes, got.Fit.SlopeError)
		}
		for j, want := range exact.Fit.StandardErrors {
			if math.Abs(got.Fit.StandardErrors[j]/want-1) > 0.3 {
				t.Errorf("seed %d: variable %d has the error %g, want %g", seed, j, got.Fit.StandardErrors[j], want)
			}
		}
	}
	if cut := minimize(t, p, optim.Settings{Budget: full.Cost - 15}); cut.Stop != optim.StopBudget || !cut.Success {
		t.Errorf("a budget that ends a close fit: %s, success %v", cut.Stop, cut.Success)
	}
}

func TestFTolEndsEveryKindOfRunSooner(t *testing.T) {
	for name, p := range map[string]optim.Problem{
		"few variables": {HF: bowl(3), X0: make([]float64, 4)}, "many variables": {HF: bowl(3), X0: make([]float64, 30)},
		"with a twin": {HF: bowl(3), LF: bowl(2.5), LFCost: 0.05, X0: make([]float64, 4)}, "a design": simulators.Truss().Problem(0.05),
	} {
		full, got := minimize(t, p, optim.Settings{Budget: 3000}), minimize(t, p, optim.Settings{Budget: 3000, FTol: 1e-3})
		if left := (got.Value - full.Value) / (got.Trace[0].Best - full.Value); !got.Success || left > 1e-2 || got.Cost > 0.8*full.Cost {
			t.Errorf("%s: %s with %.2g left after %g, against %g", name, got.Stop, left, got.Cost, full.Cost)
		}
		cost := 1.0
		for _, stage := range got.Stages {
			cost += stage.Cost
		}
		if math.Abs(cost-got.Cost) > 1e-6 {
			t.Errorf("%s: the stages %v do not add up to %g", name, got.Stages, got.Cost)
		}
	}
}

func TestATwinThatCannotHelpIsSetAsideWithItsCause(t *testing.T) {
	plain := decay(func(_, y []float64) []float64 { return y })
	alone := minimize(t, plain, optim.Settings{Budget: 400})
	for cause, c := range map[string]struct {
		lf    optim.VectorFunc
		price float64
	}{
		"costs nearly as much": {plain.HF.(optim.VectorFunc), 0.9},
		"fails at the start":   {func([]float64) []float64 { return nil }, 0.1},
		"does not change":      {func([]float64) []float64 { return plain.Outputs.Observed }, 0.1},
		"too unlike":           {func(x []float64) []float64 { return plain.HF.(optim.VectorFunc)([]float64{2 - x[0], 8 - x[1], -x[2]}) }, 0.02},
	} {
		p := plain
		p.LF, p.LFCost = c.lf, c.price
		if got := minimize(t, p, optim.Settings{Budget: 400}); !got.Success || !strings.Contains(got.Message, cause) || got.Cost > 1.25*alone.Cost {
			t.Errorf("%s: cost %g against %g, %s: %s", cause, got.Cost, alone.Cost, got.Stop, got.Message)
		}
	}
}

func TestAVariableThatTheTwinIgnoresGetsHFsSlope(t *testing.T) {
	p := simulators.Kinetics().Problem(0.005)
	lf := p.LF.(optim.VectorFunc)
	p.LF = optim.VectorFunc(func(x []float64) []float64 { return lf(append([]float64{p.X0[0]}, x[1:]...)) })
	if got := minimize(t, p, optim.Settings{Budget: 1000, StopAt: new(0.0099)}); got.HFEvals > len(p.X0)/2 {
		t.Errorf("%d evaluations of HF: %s", got.HFEvals, got.Message)
	}
}

func TestOwnSlopesReplaceDifferences(t *testing.T) {
	jacobian := func(_ context.Context, x, slopes []float64) error {
		for k := range 30 {
			t := float64(k) / 8
			copy(slopes[3*k:], []float64{math.Exp(-x[1] * t), -t * x[0] * math.Exp(-x[1]*t), 1})
		}
		return nil
	}
	ofHF := decay(func(_, y []float64) []float64 { return y })
	ofLF := ofHF
	ofHF.HFJacobian, ofLF.LF, ofLF.LFCost, ofLF.LFJacobian = jacobian, ofHF.HF, 0.1, jacobian
	for name, p := range map[string]optim.Problem{"HF": ofHF, "LF": ofLF} {
		got := minimize(t, p, optim.Settings{Budget: 400, FTol: 1e-6})
		if !got.Success || !floats.EqualApprox(got.X, []float64{2, 1.5, 0.5}, 1e-4) || got.HFJacobians+got.LFGradients == 0 || got.HFEvals > 15 {
			t.Errorf("%s's: %s at %v after %d evaluations and %d + %d Jacobians", name, got.Stop, got.X, got.HFEvals, got.HFJacobians, got.LFGradients)
		}
	}
}

// The rows are separable, so a loss of 0 and no errors are within reach. A seed chooses 8 of them.
func TestSeedsLetAutoDescendOnMinibatches(t *testing.T) {
	const dim, count = 40, 64
	rng, rows := rand.New(rand.NewPCG(1, 2)), make([][]float64, count)
	for i := range rows {
		for range dim {
			rows[i] = append(rows[i], rng.NormFloat64())
		}
		floats.Scale(math.Copysign(1, floats.Sum(rows[i])), rows[i])
	}
	start := make([]float64, dim)
	start[0] = 1
	for name, ofMargin := range map[string]func(float64) float64{
		"loss":   func(margin float64) float64 { return math.Log1p(math.Exp(-margin)) },
		"errors": func(margin float64) float64 { return (1 - math.Copysign(1, margin)) / 2 },
	} {
		mean := func(x []float64, which []int) (sum float64) {
			for _, i := range which {
				sum += ofMargin(floats.Dot(rows[i], x)) / float64(len(which))
			}
			return sum
		}
		largest := 0.0
		hf := optim.Func(func(x []float64) float64 {
			largest = max(largest, floats.Norm(x[:dim], math.Inf(1)))
			return mean(x[:dim], rand.New(rand.NewPCG(uint64(x[dim]), 0)).Perm(count)[:8])
		})
		got := minimize(t, optim.Problem{HF: hf, X0: slices.Clone(start), Seeded: true}, optim.Settings{Budget: 3000})
		if all := rng.Perm(count); mean(got.X, all) > mean(start, all)/2 || largest > 100 {
			t.Errorf("%s: from %.3g to %.3g, with probes up to %.3g", name, mean(start, all), mean(got.X, all), largest)
		}
	}
}
