package optim

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/optimize"

	"github.com/bfml/bfml/optim/internal/dense"
)

// Problem is what to minimize. Only HF and X0 are required.
type Problem struct {
	// HF is the expensive objective.
	HF Objective
	// X0 is the starting point. Its length is the dimension.
	X0 []float64

	// LF is a cheap approximation of HF. It is never part of a result.
	LF Objective
	// LFCost is the price of one LF evaluation in HF evaluations. LF requires it.
	LFCost float64
	// LFGradient stores the gradient of LF at x in gradient. [Auto] uses it in
	// place of differences of LF. It must not change or keep x.
	LFGradient func(ctx context.Context, x, gradient []float64) error
	// LFGradientCost is the price of one LFGradient call in HF evaluations.
	// Zero means three times LFCost, which is usual for backpropagation.
	LFGradientCost float64
	// LFJacobian is LFGradient for an objective of many numbers, at the same price.
	LFJacobian Jacobian
	// HFJacobian gives [Auto] and [Trust] HF's own slopes, in place of differences. The LF's slopes are then not asked for.
	HFJacobian Jacobian
	// HFJacobianCost is the price of one HFJacobian call in HF evaluations: 1 by default.
	HFJacobianCost float64
	// HFFirst, if not nil, lets [Auto]'s Gaussian process keep Settings.Batch points pending. It gets those, and returns HF's numbers
	// for whichever is done first. The others come again in the next call, beside any new one.
	HFFirst func(ctx context.Context, points [][]float64) (i int, outputs []float64, err error)
	// Sparsity, if not nil, lists for each variable the objective's numbers that depend on it, counted from 0.
	// Variables that share none are then differenced in one evaluation.
	Sparsity [][]int

	// Seeded adds one number to the end of every point that HF and LF get: a whole number below 2³¹ that
	// decides the objective's noise, such as its minibatch. Points that are compared get the same one.
	Seeded bool
	// Known are evaluations that were made before. They cost nothing, and the run starts from the best within the bounds.
	Known []Known

	// Lower and Upper bound each coordinate. Either may be nil and may hold
	// infinities. Equal bounds fix a coordinate. X0 must lie within them.
	Lower, Upper []float64
	// Variables is nil, or describes each coordinate.
	Variables []Variable

	// Maximize seeks the highest value. Results and traces keep the user's sign.
	Maximize bool
	// Outputs says what the numbers of a [VectorObjective] mean. LF returns the same ones as HF.
	Outputs Outputs
	// Linear constraints hold at a feasible point, but not at every point that is evaluated.
	Linear []LinearConstraint

	// Precision is the relative error of HF's values, such as 1e-7 for
	// float32. The difference step follows from it. With zero it is inferred
	// from the values. [Auto] measures the noise in any case.
	Precision float64
	// Lipschitz is the Lipschitz constant of HF's gradient, or zero if unknown.
	// The methods with a fixed step derive their default step from it.
	Lipschitz float64
}

// Jacobian stores the slopes of an objective's numbers at x: a row for each number, with a column for
// each coordinate, one row after another. It must not change or keep x.
type Jacobian func(ctx context.Context, x, slopes []float64) error

// FromGonum returns the problem of minimizing p.Func from x0. Its derivatives
// are not used. If p.Status reports an error or any status but
// [optimize.NotTerminated], the run ends with an error.
func FromGonum(p optimize.Problem, x0 []float64) Problem {
	switch {
	case p.Func == nil:
		return Problem{X0: x0}
	case p.Status == nil:
		return Problem{HF: Func(p.Func), X0: x0}
	}
	return Problem{HF: gonumObjective{Func(p.Func), p.Status}, X0: x0}
}

type gonumObjective struct {
	Func
	status func() (optimize.Status, error)
}

func (g gonumObjective) Stream(ctx context.Context, points [][]float64, done func(int, float64) error) error {
	return g.Func.Stream(ctx, points, func(i int, value float64) error {
		if err := done(i, value); err != nil {
			return err
		}
		status, err := g.status()
		if err == nil && status != optimize.NotTerminated {
			return fmt.Errorf("the problem reported the status %v", status)
		}
		return err
	})
}

// Validate reports the first thing about the problem that makes no sense. [Minimize] calls it.
func (p Problem) Validate() error {
	switch {
	case p.HF == nil:
		return errors.New("the problem has no HF objective")
	case len(p.X0) == 0:
		return errors.New("the problem has no starting point")
	case p.Variables != nil && len(p.Variables) != len(p.X0):
		return fmt.Errorf("there are %d variables for %d coordinates", len(p.Variables), len(p.X0))
	case p.LF != nil && !dense.IsPositive(p.LFCost):
		return fmt.Errorf("the cost of an LF evaluation must be positive, not %v", p.LFCost)
	case !isZeroOrPositive(p.HFJacobianCost):
		return fmt.Errorf("the cost of HF's slopes must be positive, not %v", p.HFJacobianCost)
	case p.Sparsity != nil && len(p.Sparsity) != len(p.X0):
		return fmt.Errorf("the sparsity describes %d variables of %d", len(p.Sparsity), len(p.X0))
	case p.LF == nil && (p.LFGradient != nil || p.LFJacobian != nil):
		return errors.New("an LF gradient needs its LF objective")
	case !isZeroOrPositive(p.LFGradientCost):
		return fmt.Errorf("the cost of an LF gradient must be positive, not %v", p.LFGradientCost)
	case !isZeroOrPositive(p.Precision) || p.Precision >= 1:
		return fmt.Errorf("the precision must lie in [0, 1), not %v", p.Precision)
	case !isZeroOrPositive(p.Lipschitz):
		return fmt.Errorf("the Lipschitz constant must be positive, not %v", p.Lipschitz)
	}
	if i := slices.IndexFunc(p.X0, dense.Failed); i >= 0 {
		return fmt.Errorf("%s of the starting point is %v", p.nameOf(i), p.X0[i])
	}
	if !dense.IsFinite(p.X0) {
		return errors.New("the starting point is too large: its length must be below 1e154")
	}
	for _, bounds := range [][]float64{p.Lower, p.Upper} {
		if bounds != nil && len(bounds) != len(p.X0) {
			return fmt.Errorf("there are %d bounds for %d coordinates", len(bounds), len(p.X0))
		}
	}
	for i := range p.X0 {
		if err := p.validateVariable(i); err != nil {
			return err
		}
	}
	return errors.Join(p.Outputs.validate(), p.validateLikelihood(), p.validateLinear(), p.validateKnown())
}

// signed converts between the user's values and those that methods minimize.
func (p *Problem) signed(value float64) float64 {
	if p.Maximize {
		return -value
	}
	return value
}

func (p *Problem) boundsOf(i int) (lower, upper float64) {
	lower, upper = math.Inf(-1), math.Inf(1)
	if p.Lower != nil {
		lower = p.Lower[i]
	}
	if p.Upper != nil {
		upper = p.Upper[i]
	}
	if choices := p.variable(i).Choices; choices > 0 {
		return max(lower, 0), min(upper, float64(choices-1))
	}
	return lower, upper
}

// failed reports whether v is NaN or infinite.
func isZeroOrPositive(v float64) bool { return v == 0 || dense.IsPositive(v) }
