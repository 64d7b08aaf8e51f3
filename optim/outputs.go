package optim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/bfml/bfml/optim/internal/dense"
)

// Combine says how the terms of an objective make its value.
type Combine string

// The ways to combine terms r.
const (
	Squares Combine = "squares" // Σr²
	Abs     Combine = "abs"     // Σ|r|
	Max     Combine = "max"     // max r
	Sum     Combine = "sum"     // Σr
)

// Outputs says what the numbers of a [VectorObjective] mean: first come the objective's
// terms, then the constraints, then the equalities. The zero value means one number.
type Outputs struct {
	// Combine is needed where there is more than one term. With Observed it defaults to [Squares].
	Combine Combine
	// Observed is subtracted from the terms, which are then divided by Sigma. Either may be nil.
	// An infinite sigma leaves its term out of the fit.
	Observed, Sigma []float64
	// AbsoluteSigma says whether Sigma, or 1 without it, is the size of the errors and not only a weight.
	// By default it is where Sigma is given. With priors it always is.
	AbsoluteSigma *bool
	// Loss replaces each square of a fit. LossScale, 1 by default, is the residual at which outliers begin.
	Loss      Loss
	LossScale float64
	// Constraints is how many numbers must be at most 0, and Equalities how many must be 0.
	Constraints, Equalities int
	// Tolerance is how far any constraint may be missed at a feasible point. By default it is 1e-6, and [Auto] and [Trust]
	// lower that to 1e-4 of a constraint whose own size is tiny. They never ask for less than float64 can compute.
	Tolerance float64
}

// LinearConstraint is Lower ≤ Coefficients·x ≤ Upper. It costs no evaluation. An infinity leaves a side open.
type LinearConstraint struct {
	Coefficients []float64
	Lower, Upper float64
}

// Answer is what an evaluation tells a method. Lower values are better, also where the user maximizes.
type Answer struct {
	// Value is NaN where the evaluation failed or was not made. The other fields are then empty.
	Value float64
	// Violation is the most by which a constraint is missed, linear ones included.
	Violation float64
	// Terms make Value, as [Evaluator.Outputs] says. Observed, Sigma and Loss are applied, and each prior adds one.
	Terms []float64
	// Constraints holds the numbers that must be at most 0, then those that must be 0.
	Constraints []float64

	// misses says how far each of those is missed, and then each linear constraint.
	misses []float64
}

func (c Combine) of(terms []float64) float64 {
	switch c {
	case Squares:
		return floats.Dot(terms, terms)
	case Abs:
		return floats.Norm(terms, 1)
	case Max:
		return floats.Max(terms)
	}
	if len(terms) == 1 {
		return terms[0]
	}
	return floats.Sum(terms)
}

func (o Outputs) withDefaults() Outputs {
	if o.Observed != nil || o.Sigma != nil {
		o.Combine = cmp.Or(o.Combine, Squares)
	}
	o.Tolerance = cmp.Or(o.Tolerance, 1e-6)
	return o
}

func (o Outputs) validate() error {
	switch {
	case !slices.Contains([]Combine{"", Squares, Abs, Max, Sum}, o.Combine):
		return fmt.Errorf("terms are combined by %s, %s, %s or %s, not %q", Squares, Abs, Max, Sum, o.Combine)
	case o.Constraints < 0 || o.Equalities < 0:
		return errors.New("the numbers of constraints and equalities cannot be negative")
	case !isZeroOrPositive(o.Tolerance):
		return fmt.Errorf("the tolerance must be positive, not %v", o.Tolerance)
	case o.Observed != nil && o.Sigma != nil && len(o.Observed) != len(o.Sigma):
		return fmt.Errorf("there are %d sigmas for %d observed values", len(o.Sigma), len(o.Observed))
	}
	if i := slices.IndexFunc(o.Observed, dense.Failed); i >= 0 {
		return fmt.Errorf("observed value %d is %v", i+1, o.Observed[i])
	}
	if i := slices.IndexFunc(o.Sigma, func(sigma float64) bool { return !(sigma > 0) }); i >= 0 {
		return fmt.Errorf("sigma %d must be positive, not %v", i+1, o.Sigma[i])
	}
	return nil
}

// checkCount says why an objective cannot have returned this many numbers.
func (o Outputs) checkCount(count int) error {
	constraints, observed := o.Constraints+o.Equalities, max(len(o.Observed), len(o.Sigma))
	switch terms := count - constraints; {
	case terms < 1:
		return fmt.Errorf("but the objective's value and its constraints need at least %d", constraints+1)
	case observed > 0 && terms != observed && constraints > 0:
		return fmt.Errorf("but %d observed values and %d constraints need %d", observed, constraints, observed+constraints)
	case observed > 0 && terms != observed:
		return fmt.Errorf("but there are %d observed values", observed)
	case o.Combine == "" && terms > 1:
		return fmt.Errorf("but %d were expected: say how to combine them, or how many are constraints", constraints+1)
	}
	return nil
}

// answer turns an objective's numbers, none of them failed, into the answer for a method. It overwrites them.
func (e *Evaluator) answer(x, numbers []float64) Answer {
	o := &e.problem.Outputs
	count := len(numbers) - o.Constraints - o.Equalities
	a := Answer{Terms: e.problem.AppendTerms(numbers[:0:count], x, numbers[:count]), Constraints: numbers[count:]}
	if a.Value = o.Combine.of(a.Terms); e.problem.Maximize {
		a.Value, a.Terms = -a.Value, a.Terms[:1]
		a.Terms[0] = a.Value
	}
	for i, c := range a.Constraints {
		if i >= o.Constraints {
			c = math.Abs(c)
		}
		a.misses = append(a.misses, max(c, 0))
	}
	for _, c := range e.problem.Linear {
		sum := floats.Dot(c.Coefficients, x)
		a.misses = append(a.misses, max(0, c.Lower-sum, sum-c.Upper))
	}
	a.Violation = dense.Largest(a.misses)
	return a
}

func (a Answer) clone() Answer {
	a.Terms, a.Constraints = slices.Clone(a.Terms), slices.Clone(a.Constraints)
	return a
}

// Outputs says how the terms of an [Answer] combine, how many constraints follow, and their tolerance.
// Combine is empty where the only term is the value.
func (e *Evaluator) Outputs() Outputs {
	o := e.problem.Outputs
	if o.Observed, o.Sigma, o.Loss = nil, nil, ""; e.problem.Maximize {
		o.Combine = ""
	}
	return o
}

// Linear returns the linear constraints on the variables that a method moves.
func (e *Evaluator) Linear() []LinearConstraint {
	fixed := e.expand(make([]float64, e.dim), e.x0)
	constraints := make([]LinearConstraint, len(e.problem.Linear))
	for i, c := range e.problem.Linear {
		offset := floats.Dot(c.Coefficients, fixed)
		constraints[i] = LinearConstraint{e.reduce(c.Coefficients), c.Lower - offset, c.Upper - offset}
	}
	return constraints
}

func (p *Problem) constrained() bool {
	return p.Outputs.Constraints+p.Outputs.Equalities+len(p.Linear) > 0
}

func (p *Problem) validateLinear() error {
	for k, c := range p.Linear {
		switch {
		case len(c.Coefficients) != len(p.X0):
			return fmt.Errorf("linear constraint %d has %d coefficients for %d variables", k+1, len(c.Coefficients), len(p.X0))
		case slices.ContainsFunc(c.Coefficients, dense.Failed):
			return fmt.Errorf("linear constraint %d has a coefficient that is not finite", k+1)
		case !(c.Lower <= c.Upper) || math.IsInf(c.Lower, 1) || math.IsInf(c.Upper, -1):
			return fmt.Errorf("the range [%v, %v] of linear constraint %d holds no value", c.Lower, c.Upper, k+1)
		}
		for i, v := range p.Variables {
			if v.Log && c.Coefficients[i] != 0 {
				return fmt.Errorf("linear constraint %d involves %s, which has a log scale: return it as one of the objective's constraints", k+1, p.nameOf(i))
			}
		}
	}
	return nil
}
