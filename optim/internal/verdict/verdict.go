package verdict

import (
	"fmt"
	"strings"

	"github.com/bfml/bfml/optim/internal/history"
	"github.com/bfml/bfml/optim/internal/step"
	"github.com/bfml/bfml/optim/internal/tuned"
)

// Stop says why a search ended by itself.
type Stop int

// The reasons.
const (
	Stalled Stop = iota
	Converged
	Flat
	Unbounded
)

// Findings are what the stages saw.
type Findings struct {
	// Outcome is that of the last stage at the best point. Checked is set if that point passed every check.
	step.Outcome
	Checked bool
	// OtherWells is set once a restart has ended above the best point.
	OtherWells bool
	// WhyNoLF completes "the LF was set aside, because".
	WhyNoLF string
	// Result is the last measurement under random noise.
	Result *Measurement
}

// Verdict is how a search ends.
type Verdict struct {
	Stop Stop
	// Success is set if the point is a checked minimum, even if the budget ended afterwards.
	Success bool
	Message string
	// Result, if not nil, replaces the luckiest evaluation.
	Result *Measurement
}

// Judge says how a search ended and what was seen. Name lists some variables.
func Judge(s *step.Search, rule *Rule, f Findings, name func(variables []int) string) Verdict {
	best := s.Best()
	if f.Result != nil {
		best = f.Result.Point
	}
	v, said := judgeEnd(s, rule, f, best), []string(nil)
	say := func(applies bool, format string, values ...any) {
		if applies {
			said = append(said, fmt.Sprintf(format, values...))
		}
	}
	say(v.Message != "", "%s", v.Message)
	if v.Stop != Flat {
		if v.Success && rule.isEnough(best.Value) {
			closeness := rule.closeness()
			say(rule.IsLoose() || !s.Running() && !f.Checked, "%s.", strings.ToUpper(closeness[:1])+closeness[1:])
			isSaving := !rule.IsLoose() && s.Price[history.LF] > 0 && rule.enoughAt < tuned.NotableSaving*s.Cost()
			say(isSaving, "It was good enough at a cost of %.4g, so %s would have saved about %.0f%%.", rule.enoughAt, rule.usualFlag(), 100*(1-rule.enoughAt/s.Cost()))
		}
		if f.Result != nil {
			said = append(said, f.Result.describe(s.Seeded))
		}
		say(f.End == step.Wall, "The objective fails or is huge right beside the point. State that limit as a bound or a constraint, so that the search can follow it.")
		say(len(f.Idle) > 0 && f.Checked, "Near the point the value does not depend on %s.", name(f.Idle))
		say(f.OtherWells, "Restarts ended at other, worse points, so a better well may exist: try other seeds, or narrower bounds.")
	}
	say(f.WhyNoLF != "", "The LF was set aside, because %s.", f.WhyNoLF)
	v.Message, v.Result = strings.Join(said, " "), f.Result
	return v
}

func judgeEnd(s *step.Search, rule *Rule, f Findings, best history.Point) Verdict {
	isFeasible := f.Result != nil && f.Result.Feasible || f.Result == nil && s.Feasible(best.Y)
	// Noise that is a notable share of the fall leaves the minimum open. A fit is judged against its standard errors instead.
	isCoarse := s.Noise() > tuned.CoarseNoise*s.Fall() && s.IsOneNumber() && !s.HF.Exact || s.Random && !(s.IsFit() && rule.isEnough(best.Value)) && s.Noise() > tuned.CoarseNoise*s.Fall()
	// Comparing values confirms a kink in few variables, but terms and constraints have a better way to state one.
	isMinimum := f.Checked && isFeasible && !isCoarse && (f.End == step.Level || f.End == step.Kink && s.HasOneTerm() && !f.Binds && !f.Cusp && s.Dim <= tuned.SomeVariables)
	switch {
	case f.End == step.Unbounded:
		return Verdict{Stop: Unbounded, Message: "The value kept falling as the variables grew. Give them bounds."}
	case !isFeasible && !s.Running():
		return Verdict{Message: "The run ended before any point was feasible. Raise the budget or the tolerance, or start nearer to a feasible point."}
	case !isFeasible:
		return Verdict{Message: fmt.Sprintf("No point was feasible, and no step nearby lowers the least violation of %.3g. "+
			"The constraints may contradict each other or the bounds: relax them, raise the tolerance, or start elsewhere.", s.Violation(best.Y))}
	case (f.End == step.Flat || len(f.Idle) == s.Dim) && best.Value == s.Start.Value && s.Running():
		return Verdict{Stop: Flat, Message: flatMessage(s)}
	case isMinimum && s.Running():
		return Verdict{Stop: Converged, Success: true}
	case isMinimum:
		return Verdict{Success: true, Message: "The point is a checked minimum, and the budget ended while looking further afield."}
	case !s.Running() && s.Combine == history.Squares && rule.isEnough(best.Value):
		return Verdict{Success: true, Message: "The budget ended before the last digits."}
	case !s.Running() && s.Seeded && s.Random:
		return Verdict{Message: "A descent on seeds spreads its steps over the budget, and cannot confirm a minimum."}
	case !s.Running() && s.Slopes != nil && s.Slopes.FromLF && !s.IsOneNumber():
		return Verdict{Message: "The budget ended before HF's own slopes could confirm the point. Raise it to go on."}
	case !s.Running():
		return Verdict{Message: "The budget ended before the point was confirmed as a minimum. Raise it to go on."}
	case f.End == step.Infeasible:
		return Verdict{Message: "The search left the feasible region and found no way back. Raise the tolerance if the constraints are noisy, or start again from this point."}
	case !s.Random && (isCoarse || f.End == step.Noisy):
		return Verdict{Message: fmt.Sprintf("Values are uncertain by about %.2g, and that noise hides any further gain. Print more digits, or tighten the objective's own tolerances.", s.Noise())}
	case f.End == step.Kink:
		return Verdict{Message: "The objective has a kink or a jump here, so the point is not confirmed as a minimum. Return the smooth parts as separate outputs, or start elsewhere."}
	}
	return Verdict{}
}

func flatMessage(s *step.Search) string {
	if s.IsOneNumber() {
		return "The value was the same at every point tried. Check that the objective reads its point and prints enough digits, or give bounds that hold a better region."
	}
	return "No output changed with any variable. Check that the objective reads its point, and that it prints enough digits."
}
