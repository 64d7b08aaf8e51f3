package auto

import (
	"math"

	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/step"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// stage is a method with the question of when to use it.
type stage struct {
	name  string
	suits func(*run) bool
	run   func(*run) step.Outcome
}

// Each opening that suits runs once, before the first descent. One that ends as Level takes the descent's place.
var openings = []stage{
	{"gaussian process", (*run).processLeads, (*run).searchBox},
	{"twin", (*run).twinLeads, (*run).followTwin},
	{"gaussian process", (*run).processFollows, (*run).searchBox},
}

// The first descent that suits runs, from the start and after each check or restart that has moved the point.
var descents = []stage{
	{"paired probes", (*run).seedsPair, func(r *run) step.Outcome { return step.Paired(r.Search) }},
	{"sqp", (*run).outputsSayMore, func(r *run) step.Outcome { return step.SQP(r.Search, r.cautious) }},
	{"quadratic", (*run).quadraticPays, func(r *run) step.Outcome { return step.Quadratic(r.Search) }},
	{"l-bfgs", func(*run) bool { return true }, (*run).descendAlongLines},
}

// Each check that suits runs at the end of a descent.
var checks = []stage{
	{"choices", (*run).hasChoices, (*run).tryOtherChoices},
	{"compass", (*run).compassCanTell, (*run).compass},
	{"cma-es", (*run).needsSampling, (*run).sampleNearby},
}

// seedsPair reports whether probes can share their noise. Other seeded problems keep one seed, and so have none.
func (r *run) seedsPair() bool {
	return r.Seeded && r.IsOneNumber() && !r.OnlySQP && len(r.Stepped()) == 0
}

// twinLeads reports whether a model of all outputs suits the problem. For one number of many variables, the LF guides L-BFGS instead.
func (r *run) twinLeads() bool {
	return r.WhyLFCannotPay() == "" && (r.OnlySQP || !r.IsOneNumber() || r.Dim <= tuned.FewVariables) && !r.Random
}

func (r *run) followTwin() step.Outcome {
	outcome := step.FollowTwin(r.Search)
	r.found.WhyNoLF = outcome.Why
	return outcome
}

// outputsSayMore reports whether the outputs say more than the value does. Under random noise
// their slopes are poor, so where no constraint binds one term is better minimized by its values.
func (r *run) outputsSayMore() bool {
	isNoisyAndFree := r.Random && r.HasOneTerm() && !r.found.Binds && r.descents > 0 && r.Dim <= 2*tuned.FewVariables
	return r.OnlySQP || !r.IsOneNumber() && !isNoisyAndFree
}

// quadraticPays reports whether there are so few variables that a quadratic repays its points. It takes them one at a time.
func (r *run) quadraticPays() bool {
	isSerial := r.Batch == 1 && r.OwnSlopesPrice[history.HF] == 0
	return r.Dim <= tuned.FewVariables && isSerial || r.Dim <= 2*tuned.FewVariables && (r.IsLoud() || !r.IsOneNumber())
}

func (r *run) descendAlongLines() step.Outcome {
	isFirst := r.descents == 0
	return step.Descend(r.Search, step.Lines{Guided: isFirst && r.Dim > tuned.FewVariables, Sweeps: isFirst, Units: !isFirst})
}

// valuesCanCheck reports whether comparing values alone can find a way on. Along a constraint that binds it cannot.
func (r *run) valuesCanCheck() bool {
	return !r.OnlySQP && !r.found.Binds && r.found.End != step.Infeasible && (r.IsOneNumber() || r.Dim <= tuned.SomeVariables)
}

// doubted lists the variables along which the descent has not shown the point to be a minimum.
func (r *run) doubted() []int {
	trustsSlopes := !r.HasOneTerm() || r.rule.IsLoose() || r.OwnSlopesPrice[history.HF] > 0
	if r.found.End == step.Level && trustsSlopes {
		return r.found.Idle
	}
	return dense.Span(0, r.Dim)
}

// compassCanTell reports whether single values are telling. A quadratic that met a kink or a wall has seen what a compass would.
func (r *run) compassCanTell() bool {
	return r.valuesCanCheck() && !r.Random && len(r.doubted()) > 0 && r.found.End != step.Wall && (r.found.End != step.Kink || !r.IsOneNumber())
}

func (r *run) compass() step.Outcome {
	// Where it keeps gaining more than a descent does, it is not cut short for one.
	outcome := step.Compass(r.Search, r.doubted(), r.outdone > 1)
	if outcome.End == step.Level && !r.HasOneTerm() && r.found.End != step.Flat {
		// It sees less of a fit or a maximum than the slopes did.
		outcome.End = r.found.End
	}
	return outcome
}

func (r *run) needsSampling() bool {
	return r.valuesCanCheck() && r.HasOneTerm() && (r.found.IsRough() || r.Random) && r.Dim <= tuned.SomeVariables
}

func (r *run) sampleNearby() step.Outcome {
	r.Adopt(step.CMAES(r.Search, step.Sampling{Reach: tuned.NearbyReach, Growth: 1, Narrow: 1e-6, Enough: math.Inf(-1)}))
	outcome := r.found.Outcome
	if outcome.End == step.Slowed || outcome.End == step.Noisy {
		outcome.End = step.Level
	}
	return outcome
}
