package attacks

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/optim"
)

// Square is Square Attack (Andriushchenko et al. 2020). It needs [Settings.Eps] and uses no surrogate.
const Square optim.Method = "square"

// RayS is the search for labels only of Chen and Gu (2020). It uses no surrogate.
const RayS optim.Method = "rays"

// Norm measures a perturbation.
type Norm string

// The norms.
const (
	L2   Norm = "l2"
	Linf Norm = "linf"
)

// Loss is the function of the logits that an attack minimizes.
type Loss string

const (
	// CrossEntropy is minus the cross-entropy of the label, or the cross-entropy of the target.
	CrossEntropy Loss = "ce"
	// Margin is the lead of the logit that must fall over the one that must rise.
	Margin Loss = "margin"
)

// Settings say what counts as a success and how to search. Only Search.Budget is required.
type Settings struct {
	// Eps is the radius of the ball that holds every query, for pixels in [0, 1]; the run stops at its
	// first success. With zero there is no ball, and the whole budget goes to finding the smallest success.
	Eps float64
	// SmallerEps are further radii, under Eps. After a success the run goes on in the next smaller ball, on the same
	// budget, and stops at a success in the smallest, or once it gains far too little for another.
	// The result has the smallest success, and its trace the others.
	SmallerEps []float64
	// Norm defaults to Linf with Eps and to L2 without.
	Norm Norm
	// Target is the class to reach. With nil, any class but the label will do.
	Target *int
	// Loss defaults to Margin with Eps, but to CrossEntropy for a targeted Square. Without Eps it defaults to
	// CrossEntropy, but to Margin where the classifier is so sure that the cross-entropy has next to no slope.
	Loss Loss
	// SquareShare is Square's p, the share of the pixels in its first squares: 0.3 by default.
	SquareShare float64

	// LabelsOnly hides all of an answer but its top class. The method is then optim.Auto or RayS, and the norm
	// defaults to Linf. They close in on the ball from outside, so only a success is sure to lie within it.
	LabelsOnly bool
	// Repeats is for a classifier whose answers vary: a flip is a success only if that many more queries of it flip too.
	Repeats int

	// Search holds the budget, in queries, and the seed, journal, progress and method. The method is Square, RayS or
	// any of optim's; with Eps, optim.Auto is this package's own search. It defaults to optim.Auto with Eps and
	// to optim.BFSSD without. Subspace, MaxStep, StepScale and DifferenceStep default to 50, 2, optim.Unit and 0.01.
	// A Solver runs in place of the method, up to the first success.
	Search optim.Settings
}

// Validate reports the first setting that makes no sense. [Run] calls it.
func (s Settings) Validate() error {
	for _, eps := range s.SmallerEps {
		if !(eps > 0 && eps < s.Eps) {
			return fmt.Errorf("a smaller radius must lie between 0 and eps = %v, and %v does not", s.Eps, eps)
		}
		if err := (Settings{Eps: eps, Norm: s.Norm, Search: optim.Settings{Budget: 1}}).Validate(); err != nil {
			return err
		}
	}
	switch {
	case !(s.Eps >= 0) || math.IsInf(s.Eps, 0):
		return fmt.Errorf("eps must be positive and finite, not %v", s.Eps)
	case s.Norm != "" && s.Norm != L2 && s.Norm != Linf:
		return fmt.Errorf("the norm must be %s or %s, not %q", Linf, L2, s.Norm)
	case s.Norm != L2 && s.Eps > 1:
		return fmt.Errorf("eps is %v, but pixels lie in [0, 1]; %v levels of 255 are %v/255", s.Eps, s.Eps, s.Eps)
	case s.Eps > 0 && s.Eps*white < 1-levelSlack:
		return fmt.Errorf("eps is %v, which is less than one level of an 8-bit image, 1/255", s.Eps)
	case s.Loss != "" && s.Loss != CrossEntropy && s.Loss != Margin:
		return fmt.Errorf("the loss must be %s or %s, not %q", CrossEntropy, Margin, s.Loss)
	case s.Target != nil && *s.Target < 0:
		return fmt.Errorf("the target must be a class, counted from 0, not %d", *s.Target)
	case !(s.SquareShare >= 0 && s.SquareShare <= 1):
		return fmt.Errorf("the share of pixels in a square must lie between 0 and 1, not %v", s.SquareShare)
	case s.Search.Method == Square && s.Eps == 0:
		return errors.New("square searches a ball, so it needs eps")
	case s.LabelsOnly && !slices.Contains([]optim.Method{"", optim.Auto, RayS}, s.Search.Method):
		return fmt.Errorf("%s needs scores; %s and %s work with labels alone", s.Search.Method, optim.Auto, RayS)
	case s.Search.Solver != nil && s.withDefaults().LabelsOnly:
		return fmt.Errorf("the solver %s needs scores; %s and %s work with labels alone", s.Search.Solver.Info().Name, optim.Auto, RayS)
	case s.Repeats < 0:
		return fmt.Errorf("the number of repeats must be 0 or more, not %d", s.Repeats)
	}
	if s.Search.Method == Square || s.Search.Method == RayS {
		s.Search.Method = optim.Auto
	}
	return s.Search.Validate()
}

// UsesSurrogate reports whether the method would make use of [Problem.Surrogate] or [Problem.Pretrained].
func (s Settings) UsesSurrogate() bool {
	return s.Search.Solver != nil || slices.Contains([]optim.Method{optim.Auto, optim.BFSSD}, s.withDefaults().Search.Method)
}

func (s Settings) withDefaults() Settings {
	search := &s.Search
	s.LabelsOnly = s.LabelsOnly || search.Method == RayS
	if s.Eps == 0 && !s.LabelsOnly {
		s.Norm, search.Method = cmp.Or(s.Norm, L2), cmp.Or(search.Method, optim.BFSSD)
	}
	s.Norm = cmp.Or(s.Norm, Linf)
	s.SquareShare = cmp.Or(s.SquareShare, 0.3)
	search.Method = cmp.Or(search.Method, optim.Auto)
	search.Subspace = cmp.Or(search.Subspace, 50)
	search.MaxStep = cmp.Or(search.MaxStep, 2)
	search.StepScale = cmp.Or(search.StepScale, optim.Unit)
	search.DifferenceStep = cmp.Or(search.DifferenceStep, 0.01)
	return s
}

// lossFor settles the default loss, given the cross-entropy of the label at the image itself.
func (s Settings) lossFor(cleanEntropy float64) Loss {
	switch {
	case s.LabelsOnly:
		return Margin
	case s.Loss != "":
		return s.Loss
	case s.Target != nil && (s.Eps == 0 || s.Search.Method == Square):
		return CrossEntropy
	case s.Eps == 0 && cleanEntropy >= minEntropy:
		return CrossEntropy
	}
	return Margin
}
