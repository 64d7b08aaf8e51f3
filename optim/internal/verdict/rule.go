// Package verdict decides whether more is worth its price, which point to return, and what to say of it.
package verdict

import (
	"fmt"
	"math"

	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Wishes are the user's rules for stopping. A zero is no rule.
type Wishes struct {
	Within, FTol, XTol float64
	// FirstValue is the one that gains are counted from.
	FirstValue float64
	// Freedom is a fit's degrees of freedom. KnownErrors is set if 1 is the error of each of its terms.
	Freedom     int
	KnownErrors bool
	Notice      func(string)
}

// Rule turns the wishes into gains, and remembers how close the run has come.
type Rule struct {
	Wishes
	h *history.History
	// closest is the last estimate that was enough, and enoughAt the cost of the first; 0 before any.
	closest  estimate
	enoughAt float64
}

// estimate is the gain left at a point with some value.
type estimate struct{ value, left float64 }

// NewRule has seen no estimate yet.
func NewRule(h *history.History, wishes Wishes) *Rule { return &Rule{Wishes: wishes, h: h} }

func (r *Rule) isSquares() bool { return r.h.Combine == history.Squares }

// IsLoose reports whether the user has said how close is close enough.
func (r *Rule) IsLoose() bool { return r.FTol > 0 || r.XTol > 0 || r.Within > 0 && r.isSquares() }

// LeastMove is the move left, in units, at which the run may end, or 0.
func (r *Rule) LeastMove() float64 { return r.XTol }

// Target is the gain left at which the run may end. By default that is 0, unless HF
// is dear enough to have an LF with many outputs: then digits that nobody can see are not polished.
func (r *Rule) Target(value float64) float64 {
	switch {
	case r.IsLoose():
		return max(r.gainWithin(r.Within, value), r.gainShare(r.FTol, value))
	case r.h.Price[history.LF] == 0 || r.h.IsOneNumber():
		return 0
	case r.isSquares():
		return r.gainWithin(tuned.DefaultWithin, value)
	}
	return min(r.gainShare(tuned.DefaultFTol, value), tuned.DefaultFTol*math.Abs(value))
}

// Enough is the gain left that most users would call nothing. It is at least Target.
func (r *Rule) Enough(value float64) float64 {
	if r.isSquares() {
		return max(r.Target(value), r.gainWithin(tuned.UsualWithin, value))
	}
	return max(r.Target(value), r.gainShare(tuned.UsualFTol, value))
}

// gainWithin is the χ² between the optimum and a point whose variables are so many standard errors from it, in the root mean square.
func (r *Rule) gainWithin(errors, value float64) float64 {
	if !r.isSquares() {
		return 0
	}
	if r.Freedom < 1 && !r.KnownErrors {
		// Such a fit has no standard errors.
		return r.gainShare(tuned.UsualFTol*errors*errors/(tuned.UsualWithin*tuned.UsualWithin), value)
	}
	variance := value / float64(max(r.Freedom, r.h.Dim/4, 1))
	if r.KnownErrors {
		variance = min(variance, 1)
	}
	// With hardly any freedom the scatter says little, and the value itself may be all that is left to gain.
	return min(errors*errors*float64(r.h.Dim)*variance, errors*value)
}

// gainShare is a share of the gain so far. A fit's first guess may be wild, so its gain counts only up to its value, until that is tiny too.
func (r *Rule) gainShare(share, value float64) float64 {
	gained := math.Abs(r.FirstValue - value)
	if r.h.IsFit() {
		gained = max(min(gained, value), share*gained)
	}
	return share * gained
}

// Note is told each estimate of the gain left. It tells the user when a run that goes on is good enough.
func (r *Rule) Note(value, left float64) {
	if !(left <= r.Enough(value)) || r.enoughAt > 0 && value > r.closest.value+r.Enough(value) {
		return
	}
	isNews := r.enoughAt == 0 || value < r.closest.value-10*r.Enough(value)
	r.closest = estimate{value, max(left, 0)}
	if !isNews {
		return
	}
	if r.enoughAt == 0 && !r.IsLoose() && r.Notice != nil {
		r.Notice(fmt.Sprintf("good enough at a cost of %.4g: %s. The run goes on for more digits; %s would end it here", r.h.Cost(), r.closeness(), r.usualFlag()))
	}
	r.enoughAt = r.h.Cost()
}

// isEnough reports whether a point with this value has been shown to be good enough.
func (r *Rule) isEnough(value float64) bool {
	return r.enoughAt > 0 && math.Abs(value-r.closest.value) <= 10*r.Enough(value)
}

func (r *Rule) closeness() string {
	c := r.closest
	if r.isSquares() && (r.Freedom > 0 || r.KnownErrors) {
		errors := tuned.UsualWithin * math.Sqrt(c.left/r.gainWithin(tuned.UsualWithin, c.value))
		return fmt.Sprintf("the fit is within about %.1g standard errors of its optimum", max(errors, tuned.DefaultWithin))
	}
	return fmt.Sprintf("the gain left is judged to be under %.1g of the gain so far", max(c.left/math.Abs(r.FirstValue-c.value), tuned.DefaultFTol))
}

func (r *Rule) usualFlag() string {
	if r.isSquares() {
		return fmt.Sprint("within=", tuned.UsualWithin)
	}
	return fmt.Sprint("ftol=", tuned.UsualFTol)
}
