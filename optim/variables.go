package optim

import (
	"fmt"
	"math"
	"strconv"

	"github.com/bfml/bfml/optim/internal/dense"
)

// Variable describes one coordinate. Objectives, bounds and results are always in the user's units.
type Variable struct {
	// Name is for messages.
	Name string
	// Log makes methods work on the logarithm, which suits a positive quantity that spans decades.
	Log bool
	// Step, if not 0, allows only its multiples: 1 for whole numbers. The start moves to the nearest.
	Step float64
	// Choices, if not 0, makes the variable one of so many choices without an order, numbered from 0. It needs no bounds or step.
	Choices int
	// Scale, if not 0, is about how far the variable may have to move. Without it [Auto] and [Trust] find that out.
	Scale float64
	// Prior and PriorSD, if that is not 0, are the mean and the standard deviation of a Gaussian prior in a fit of squares.
	Prior, PriorSD float64
}

func (p *Problem) variable(i int) Variable {
	if p.Variables == nil {
		return Variable{}
	}
	v := p.Variables[i]
	if v.Choices > 0 {
		v.Step = 1
	}
	return v
}

func (p *Problem) nameOf(i int) string {
	if name := p.variable(i).Name; name != "" {
		return strconv.Quote(name)
	}
	return "coordinate " + strconv.Itoa(i+1)
}

func (p *Problem) validateVariable(i int) error {
	v, x := p.variable(i), p.X0[i]
	lower, upper := p.boundsOf(i)
	switch {
	case v.Choices < 0 || v.Choices > 0 && v.Log:
		return fmt.Errorf("%s cannot have %d choices and a log scale, or a negative number of choices", p.nameOf(i), v.Choices)
	case !(lower <= upper):
		return fmt.Errorf("the bounds [%v, %v] of %s hold no value", lower, upper, p.nameOf(i))
	case x < lower || x > upper:
		return fmt.Errorf("%s of the starting point, %v, lies outside its bounds [%v, %v]", p.nameOf(i), x, lower, upper)
	case !isZeroOrPositive(v.Scale):
		return fmt.Errorf("the scale of %s must be positive, not %v", p.nameOf(i), v.Scale)
	case !isZeroOrPositive(v.Step):
		return fmt.Errorf("the step of %s must be positive, not %v", p.nameOf(i), v.Step)
	case v.Log && (x <= 0 || lower <= 0 && !math.IsInf(lower, -1)):
		return fmt.Errorf("%s has a log scale, which cannot reach 0: its start and lower bound must be positive", p.nameOf(i))
	}
	if least, most := v.narrow(lower, upper); least > most {
		return fmt.Errorf("the bounds [%v, %v] of %s hold no multiple of its step %v", lower, upper, p.nameOf(i), v.Step)
	}
	return nil
}

// A log scale without bounds stops here, short of overflow.
const leastOnLogScale, mostOnLogScale = 1e-300, 1e300

// narrow returns the least and the most that the variable can be within bounds.
func (v Variable) narrow(lower, upper float64) (least, most float64) {
	if v.Log && math.IsInf(lower, -1) && v.Step > 0 {
		lower = v.Step
	}
	least, most = v.round(lower), v.round(upper)
	if least < lower {
		least = v.round(least + v.Step)
	}
	if most > upper {
		most = v.round(most - v.Step)
	}
	return least, most
}

// round returns the nearest multiple of the step, as a person would write it: 0.3, not 0.30000000000000004.
func (v Variable) round(x float64) float64 {
	if v.Step == 0 || dense.Failed(x/v.Step) {
		return x
	}
	multiple := math.Round(x/v.Step)*v.Step + 0 // adding 0 turns −0 into 0
	if v.Step == math.Trunc(v.Step) {
		return multiple
	}
	short, _ := strconv.ParseFloat(strconv.FormatFloat(multiple, 'g', 15, 64), 64)
	return short
}

// axis maps one variable between the user's units and those of a method.
type axis struct {
	Variable
	start, least, most float64 // in the user's units
}

func newAxis(p *Problem, i int) axis {
	a := axis{Variable: p.variable(i)}
	a.least, a.most = a.narrow(p.boundsOf(i))
	a.start = min(max(a.round(p.X0[i]), a.least), a.most)
	return a
}

func (a axis) toMethod(x float64) float64 {
	switch {
	case !a.Log:
		return x
	case x < 0:
		return math.Inf(-1)
	}
	return math.Log(x)
}

func (a axis) toUser(u float64) float64 {
	if a.Log {
		// exp(log(x)) is not always x, and users expect to see the numbers that they typed.
		for _, typed := range []float64{a.start, a.least, a.most} {
			if u == a.toMethod(typed) {
				return typed
			}
		}
		u = min(max(math.Exp(u), leastOnLogScale), mostOnLogScale)
	}
	return min(max(a.round(u), a.least), a.most)
}
