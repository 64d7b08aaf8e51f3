package optim_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/internal/testkit/simulators"
	"github.com/bfml/bfml/optim"
)

// A straight line through (0, 1), (1, 2), (2, 5), (3, 6) is 0.8 + 1.8t, with Σr² = 0.8 and (JᵀJ)⁻¹ = [0.7 −0.3; −0.3 0.2].
func line(intercept, slope func(x []float64) float64, x0 ...float64) optim.Problem {
	return vector(x0, optim.Outputs{Observed: []float64{1, 2, 5, 6}}, func(x []float64) []float64 {
		a, b := intercept(x), slope(x)
		return []float64{a, a + b, a + 2*b, a + 3*b}
	})
}

func coordinate(j int) func([]float64) float64 { return func(x []float64) float64 { return x[j] } }

func TestFitAgreesWithTheClosedForm(t *testing.T) {
	plain := line(coordinate(0), coordinate(1), 3, 3)
	for name, c := range map[string]struct {
		problem    optim.Problem
		covariance []float64
	}{
		"plain":     {plain, []float64{0.28, -0.12, -0.12, 0.08}},
		"log scale": {with(plain, func(p *optim.Problem) { p.Variables = []optim.Variable{{}, {Log: true}} }), []float64{0.28, -0.12, -0.12, 0.08}},
		"sigma":     {with(plain, func(p *optim.Problem) { p.Outputs.Sigma = []float64{2, 2, 2, 2} }), []float64{2.8, -1.2, -1.2, 0.8}},
		"fixed": {with(line(coordinate(0), coordinate(1), 0.8, 3), func(p *optim.Problem) {
			p.Lower, p.Upper = []float64{0.8, -9}, []float64{0.8, 9}
		}), []float64{0, 0, 0, 0.8 / 3 / 14}},
	} {
		fit := minimize(t, c.problem, optim.Settings{Budget: 100}).Fit
		if !floats.EqualApprox(slices.Concat(fit.Covariance...), c.covariance, 1e-5) || math.Abs(fit.StandardErrors[1]-math.Sqrt(c.covariance[3])) > 1e-5 || fit.Undetermined != nil {
			t.Errorf("%s: %+v", name, fit)
		}
		if name != "sigma" && (!floats.EqualApprox(fit.Residuals, []float64{-0.2, 0.6, -0.6, 0.2}, 1e-6) || math.Abs(fit.Jacobian[3][1]-3) > 1e-5) {
			t.Errorf("%s: residuals %v, slopes %v", name, fit.Residuals, fit.Jacobian)
		}
	}
}

func TestFitNamesWhatTheDataLeaveOpen(t *testing.T) {
	// Only the product of the first two matters, and the last has no effect.
	p := line(func(x []float64) float64 { return x[0] * x[1] }, coordinate(2), 2, 3, 1, 1)
	p.Outputs.Sigma = []float64{1, 1, 1, 1}
	r := minimize(t, p, optim.Settings{Budget: 300})
	if r.Stop != optim.StopConverged || !slices.Equal(r.Fit.Undetermined, []int{0, 1, 3}) || !math.IsInf(r.Fit.StandardErrors[0], 1) || math.Abs(r.Fit.StandardErrors[2]-math.Sqrt(0.2)) > 1e-3 {
		t.Errorf("%s at %v: %+v", r.Stop, r.X, r.Fit)
	}
}

func TestFitSaysWhereItsSlopesCameFrom(t *testing.T) {
	p := simulators.Kinetics().Problem(0.005)
	early, late := minimize(t, p, optim.Settings{Budget: 12}), minimize(t, p, optim.Settings{Budget: 1000})
	if early.Stop != optim.StopBudget || early.Fit.Slopes != "the corrected LF" || late.Stop != optim.StopConverged || late.Fit.Slopes != "differences of HF" {
		t.Fatalf("%s with %s, then %s with %s", early.Stop, early.Fit.Slopes, late.Stop, late.Fit.Slopes)
	}
	for j, want := range late.Fit.StandardErrors {
		if ratio := early.Fit.StandardErrors[j] / want; ratio < 0.5 || ratio > 2 {
			t.Errorf("variable %d: the standard error is %v of the true one", j, ratio)
		}
	}
}

// With errors of 1 and a prior of 1 ± 0.5 on the slope, the normal equations are [4 6; 6 18] x = [14 34].
func TestAPriorCountsInThePointAndTheCovariance(t *testing.T) {
	p := line(coordinate(0), coordinate(1), 3, 3)
	p.Variables = []optim.Variable{{}, {Prior: 1, PriorSD: 0.5}}
	r := minimize(t, p, optim.Settings{Budget: 100})
	if !floats.EqualApprox(r.X, []float64{48.0 / 36, 52.0 / 36}, 1e-5) || r.Fit.Freedom != 3 || len(r.Fit.Residuals) != 4 || len(r.Fit.Jacobian) != 4 ||
		!floats.EqualApprox(slices.Concat(r.Fit.Covariance...), []float64{18.0 / 36, -6.0 / 36, -6.0 / 36, 4.0 / 36}, 1e-5) {
		t.Errorf("%v, %+v", r.X, r.Fit)
	}
}

func TestRobustLossesMinimizeTheirSum(t *testing.T) {
	data := []float64{0.9, 1, 1.1, 1.3, 40}
	for loss, rho := range map[optim.Loss]func(z float64) float64{
		optim.SoftL1: func(z float64) float64 { return 2 * (math.Sqrt(1+z) - 1) },
		optim.Huber:  func(z float64) float64 { return z - math.Pow(max(math.Sqrt(z)-1, 0), 2) },
		optim.Cauchy: math.Log1p,
		optim.Arctan: math.Atan,
	} {
		sum := func(x float64) (sum float64) {
			for _, y := range data {
				sum += 0.25 * rho((x-y)*(x-y)/0.25)
			}
			return sum
		}
		outputs := optim.Outputs{Observed: data, Loss: loss, LossScale: 0.5, AbsoluteSigma: new(true)}
		r := minimize(t, vector([]float64{1.5}, outputs, func(x []float64) []float64 { return slices.Repeat(x, len(data)) }), optim.Settings{Budget: 200})
		x, h := r.X[0], 1e-3
		slope, curvature := (sum(x+h)-sum(x-h))/(2*h), (sum(x+h)-2*sum(x)+sum(x-h))/(h*h)
		if math.Abs(r.Value-sum(x)) > 1e-9 || math.Abs(slope) > 1e-3 || math.Abs(r.Fit.Covariance[0][0]*curvature/2-1) > 1e-2 || r.Fit.Residuals[4] != x-40 {
			t.Errorf("%s: %v at %v, with the slope %v and the curvature %v: %+v", loss, r.Value, x, slope, curvature, r.Fit)
		}
	}
}

// Without its last point the line is 2/3 + 2t, with Σr² = 2/3 and (JᵀJ)⁻¹ = [5/6 −1/2; −1/2 1/2].
func TestAnInfiniteSigmaLeavesItsPointOut(t *testing.T) {
	p := line(coordinate(0), coordinate(1), 3, 3)
	p.Outputs.Sigma, p.Outputs.AbsoluteSigma = []float64{7, 7, 7, math.Inf(1)}, new(false)
	r := minimize(t, p, optim.Settings{Budget: 100})
	if !floats.EqualApprox(r.X, []float64{2.0 / 3, 2}, 1e-5) || r.Fit.Freedom != 1 || math.Abs(r.Fit.Covariance[1][1]-1.0/3) > 1e-5 {
		t.Errorf("%v, %+v", r.X, r.Fit)
	}
}

func TestAnErrorBeyondTheBoundsLeavesAVariableUndetermined(t *testing.T) {
	p := line(coordinate(0), coordinate(1), 0.9, 3)
	p.Lower, p.Upper = []float64{0.6, -9}, []float64{1, 9}
	if fit := minimize(t, p, optim.Settings{Budget: 100}).Fit; !slices.Equal(fit.Undetermined, []int{0}) {
		t.Errorf("%+v", fit)
	}
}
