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

// Loss makes a fit of squares robust against outliers, as in SciPy's least_squares. A residual r adds
// s²ρ(z) to the value in place of r², where s is Outputs.LossScale and z = (r/s)².
type Loss string

// The losses ρ.
const (
	Linear Loss = "linear"  // z
	SoftL1 Loss = "soft_l1" // 2(√(1 + z) − 1)
	Huber  Loss = "huber"   // z up to 1, then 2√z − 1
	Cauchy Loss = "cauchy"  // ln(1 + z)
	Arctan Loss = "arctan"  // arctan z
)

func (l Loss) robust() bool { return l != "" && l != Linear }

func (l Loss) of(z float64) float64 {
	switch {
	case l == SoftL1:
		return 2 * z / (math.Sqrt(1+z) + 1)
	case l == Huber && z > 1:
		return 2*math.Sqrt(z) - 1
	case l == Cauchy:
		return math.Log1p(z)
	case l == Arctan:
		return math.Atan(z)
	}
	return z
}

// slopesWhere returns z, ρ′ and ρ″ where the loss is rho. Methods keep terms, from which only rho can be had.
func (l Loss) slopesWhere(rho float64) (z, first, second float64) {
	switch {
	case l == SoftL1:
		root := rho/2 + 1
		return rho * (rho/4 + 1), 1 / root, -0.5 / (root * root * root)
	case l == Huber && rho > 1:
		root := (rho + 1) / 2
		return root * root, 1 / root, -0.5 / (root * root * root)
	case l == Cauchy:
		return math.Expm1(rho), math.Exp(-rho), -math.Exp(-2 * rho)
	case l == Arctan:
		z = math.Tan(min(rho, math.Pi/2))
		return z, 1 / (1 + z*z), -2 * z / ((1 + z*z) * (1 + z*z))
	}
	return rho, 1, 0
}

// residual is the i-th of an objective's numbers, less what was observed and over its sigma.
func (o *Outputs) residual(i int, number float64) float64 {
	if o.Observed != nil {
		number -= o.Observed[i]
	}
	if o.Sigma != nil {
		number /= o.Sigma[i]
	}
	return number
}

// soften turns a residual into the term whose square is its loss, so that methods see a plain sum of squares.
func (o *Outputs) soften(residual float64) float64 {
	if !o.Loss.robust() {
		return residual
	}
	scale := cmp.Or(o.LossScale, 1)
	size := residual / scale
	return math.Copysign(scale*math.Sqrt(o.Loss.of(size*size)), residual)
}

// softening returns the slope of a term in its residual, and the curvature of half its square.
func (o *Outputs) softening(term float64) (slope, curvature float64) {
	rho := math.Pow(term/cmp.Or(o.LossScale, 1), 2)
	if !o.Loss.robust() || rho == 0 {
		return 1, 1
	}
	z, first, second := o.Loss.slopesWhere(rho)
	return first * math.Sqrt(z/rho), first + 2*z*second
}

// AppendTerms appends the terms that make the value at x, given the objective's numbers there without its constraints:
// each residual under the loss, and then each prior's distance in units of its deviation. Terms may be numbers[:0].
func (p *Problem) AppendTerms(terms, x, numbers []float64) []float64 {
	for i, number := range numbers {
		terms = append(terms, p.Outputs.soften(p.Outputs.residual(i, number)))
	}
	for j, v := range p.Variables {
		if v.PriorSD > 0 {
			terms = append(terms, (x[j]-v.Prior)/v.PriorSD)
		}
	}
	return terms
}

// priors counts the variables that have one.
func (p *Problem) priors() (count int) {
	for _, v := range p.Variables {
		if v.PriorSD > 0 {
			count++
		}
	}
	return count
}

// absoluteErrors reports whether a term's error is known to be 1. Otherwise the residuals' scatter must tell it.
// A prior can only be weighed against errors that are known.
func (p *Problem) absoluteErrors() bool {
	return p.priors() > 0 || *cmp.Or(p.Outputs.AbsoluteSigma, new(p.Outputs.Sigma != nil))
}

// freedom is the degrees of freedom of a fit with so many terms and free variables.
func (p *Problem) freedom(terms, free int) int {
	for _, sigma := range p.Outputs.Sigma {
		if math.IsInf(sigma, 1) {
			terms--
		}
	}
	return terms - free
}

// slopesOfAnswer turns the rows of a [Jacobian] at the user's point into those of the answer with these terms
// and its constraints. It overwrites them. The columns stay the user's.
func (e *Evaluator) slopesOfAnswer(terms []float64, rows [][]float64) [][]float64 {
	p, o := &e.problem, &e.problem.Outputs
	count := len(rows) - o.Constraints - o.Equalities
	if p.Maximize {
		// Only the value is left of the terms, and only a sum has slopes that need none of them.
		for _, row := range rows[1:count] {
			floats.Add(rows[0], row)
		}
		if floats.Scale(-1, rows[0]); o.Combine != "" && (o.Combine != Sum || o.Sigma != nil) {
			floats.Scale(math.NaN(), rows[0])
		}
		return slices.Delete(rows, 1, count)
	}
	for i, row := range rows[:count] {
		slope, _ := o.softening(terms[i])
		if o.Sigma != nil {
			slope /= o.Sigma[i]
		}
		floats.Scale(slope, row)
	}
	var ofPriors [][]float64
	for j, v := range p.Variables {
		if v.PriorSD > 0 {
			row := make([]float64, len(p.X0))
			row[j] = 1 / v.PriorSD
			ofPriors = append(ofPriors, row)
		}
	}
	return slices.Insert(rows, count, ofPriors...)
}

// sparsityOfAnswer is Sparsity for an answer with so many terms, followed by its constraints.
func (p *Problem) sparsityOfAnswer(terms int) [][]int {
	if p.Sparsity == nil || p.Maximize {
		return nil
	}
	priors := p.priors()
	own, nextPrior := terms-priors, terms-priors
	sparsity := make([][]int, len(p.Sparsity))
	for j, numbers := range p.Sparsity {
		for _, i := range numbers {
			if i >= own {
				i += priors
			}
			sparsity[j] = append(sparsity[j], i)
		}
		if p.variable(j).PriorSD > 0 {
			sparsity[j] = append(sparsity[j], nextPrior)
			nextPrior++
		}
	}
	return sparsity
}

func (p *Problem) validateLikelihood() error {
	o := p.Outputs.withDefaults()
	squares := o.Combine == Squares && !p.Maximize
	switch {
	case !slices.Contains([]Loss{"", Linear, SoftL1, Huber, Cauchy, Arctan}, o.Loss):
		return fmt.Errorf("the loss is %s, %s, %s, %s or %s, not %q", Linear, SoftL1, Huber, Cauchy, Arctan, o.Loss)
	case !isZeroOrPositive(o.LossScale):
		return fmt.Errorf("the scale of the loss must be positive, not %v", o.LossScale)
	case o.Loss.robust() && !squares:
		return errors.New("a loss needs a sum of squares to minimize: give observed values, or combine the terms by squares")
	case p.priors() > 0 && !squares:
		return errors.New("a prior needs a sum of squares to minimize: give observed values, or combine the terms by squares")
	case o.Sigma != nil && p.freedom(len(o.Sigma), 0) == 0:
		return errors.New("every sigma is infinite, so there is nothing to fit")
	}
	for j, v := range p.Variables {
		if !isZeroOrPositive(v.PriorSD) || dense.Failed(v.Prior) || v.Prior != 0 && v.PriorSD == 0 {
			return fmt.Errorf("the prior of %s needs a finite mean and a positive deviation, not %v and %v", p.nameOf(j), v.Prior, v.PriorSD)
		}
	}
	return nil
}
