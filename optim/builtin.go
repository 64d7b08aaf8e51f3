package optim

import (
	"fmt"
	"math"
	"slices"

	"github.com/bfml/bfml/optim/internal/auto"
	"github.com/bfml/bfml/optim/internal/dense"
	"github.com/bfml/bfml/optim/internal/paper"
	"github.com/bfml/bfml/optim/internal/step"
	"github.com/bfml/bfml/optim/internal/tuned"
	"github.com/bfml/bfml/optim/internal/verdict"
)

// Auto chooses among the other methods by what it sees. It ignores the paper's tuning fields of [Settings].
const Auto Method = "auto"

// The methods that [Auto] chooses among. Each also runs alone.
const (
	// Trust is a trust-region method that reads all of an objective's numbers and heeds constraints. It steps
	// on the LF plus a correction learnt from HF, and measures HF's own slopes once the learnt ones are the limit.
	Trust Method = "trust"
	// LBFGS is L-BFGS on finite differences whose step follows the measured noise and curvature.
	LBFGS Method = "l-bfgs"
	// Sweep descends along a few random directions at a time. It suits many variables with few stiff directions.
	Sweep Method = "sweep"
	// Quadratic is a trust-region method on a quadratic model of the nearest values. A step takes
	// one evaluation where a gradient takes one for each variable, and the fit averages noise away.
	Quadratic Method = "quadratic"
	// Compass is a direct search along the coordinates. It compares values and nothing else,
	// so kinks, jumps, walls and rounded variables do not mislead it.
	Compass Method = "compass"
	// CMAES samples from a normal distribution whose covariance adapts to the best samples. It only ranks
	// values, so it follows kinks and walls, and a wide start sees past plateaus and small wells.
	CMAES Method = "cma-es"
)

// The paper's methods.
const (
	BFSSD Method = "bf-ssd" // random subspaces, line search on a bi-fidelity surrogate
	HFSSD Method = "hf-ssd" // random subspaces, line search on HF
	FSSSD Method = "fs-ssd" // random subspaces, fixed step
	VRSSD Method = "vr-ssd" // random subspaces, running gradient estimate, fixed step
	GS    Method = "gs"     // Gaussian smoothing: one random direction, fixed step
	SPSA  Method = "spsa"   // simultaneous perturbation stochastic approximation
	GD    Method = "gd"     // gradient descent, fixed step
	GDLS  Method = "gd-ls"  // gradient descent with backtracking
	NAG   Method = "nag"    // Nesterov's accelerated gradient, fixed step
	CD    Method = "cd"     // cyclic coordinate descent, fixed step
	CDLS  Method = "cd-ls"  // cyclic coordinate descent with backtracking
)

// PaperMethods lists the methods that the paper compares.
func PaperMethods() []Method { return namesOf(paperSolvers()) }

func builtInSolvers() []Solver {
	return slices.Concat([]Solver{engineSolver(Auto, 3)}, paperSolvers(), []Solver{
		aloneSolver(CMAES, tuned.MostDenseVariables, sampleEverLarger),
		aloneSolver(Compass, math.MaxInt, func(s *step.Search) step.Outcome { return step.Compass(s, dense.Span(0, s.Dim), true) }),
		aloneSolver(LBFGS, math.MaxInt, func(s *step.Search) step.Outcome { return step.Descend(s, step.Lines{Guided: true}) }),
		aloneSolver(Quadratic, tuned.MostDenseVariables, step.Quadratic),
		aloneSolver(Sweep, math.MaxInt, func(s *step.Search) step.Outcome {
			return step.Descend(s, step.Lines{Guided: true, Sweeps: true, OnlySweeps: true})
		}),
		engineSolver(Trust, 2),
	})
}

// sampleEverLarger starts CMA-ES again with twice the population after each stall.
func sampleEverLarger(s *step.Search) step.Outcome {
	for growth := 1; growth <= 64 && s.Running(); growth *= 2 {
		s.Adopt(step.CMAES(s, step.Sampling{Reach: 1, Growth: growth, Enough: math.Inf(-1)}))
	}
	return step.Outcome{End: step.Slowed}
}

// SQP keeps about six tables of slopes, and six of variables by variables.
const maxTrustVariables, maxTrustSlopes = 4000, 50_000_000

func engineSolver(name Method, revision int) Solver {
	return solver{SolverInfo{Name: name, Revision: revision, UsesLF: true, Constraints: true}, func(e *Evaluator) Verdict {
		l := newLayout(e, false)
		if (name == Trust || !l.IsOneNumber()) && (e.dim > maxTrustVariables || e.dim*l.Width() > maxTrustSlopes) {
			e.fail(fmt.Errorf("%d variables with %d outputs are too many for %s: it takes at most %d variables, and %d variables times outputs",
				e.dim, l.Width(), Trust, maxTrustVariables, maxTrustSlopes))
			return Verdict{}
		}
		s, rule := l.newSearch()
		findings := auto.Solve(s, rule, auto.Options{
			OnlySQP: name == Trust, Restarts: e.settings.Restarts, OnStage: e.recordStage, OnSurvey: e.recordSurvey,
			IsUndetermined: func(slopes *step.Slopes) bool { return l.fit(slopes).Undetermined != nil },
		})
		v := verdict.Judge(s, rule, findings, e.namesOf)
		l.report(s, v.Result)
		if e.result.Stop == StopTarget {
			return Verdict{}
		}
		e.result.Success = v.Success && e.err == nil
		stops := map[verdict.Stop]Stop{verdict.Converged: StopConverged, verdict.Flat: StopFlat, verdict.Unbounded: StopUnbounded}
		return Verdict{stops[v.Stop], v.Message}
	}}
}

func (e *Evaluator) recordStage(name string, spent step.Account, end string) {
	stage := Stage{Name: name, Cost: spent.Cost, Gain: spent.Gain, End: end}
	e.result.Stages = append(e.result.Stages, stage)
	if e.settings.OnStage != nil {
		e.settings.OnStage(stage)
	}
}

func (e *Evaluator) recordSurvey(found auto.Survey) {
	if found.Importance == nil {
		return
	}
	sign := e.problem.signed(1)
	survey := &Survey{Importance: e.expand(found.Importance, make([]float64, len(e.x0))), Values: dense.Scaled(sign, found.Values)}
	if found.Twin != nil && dense.IsFinite(found.Twin) {
		survey.Twin = dense.Scaled(sign, found.Twin)
	}
	for i := range e.x0 {
		survey.Variables = append(survey.Variables, e.problem.variable(i))
	}
	for _, x := range found.Points {
		survey.Points = append(survey.Points, slices.Clone(e.toUser(x)))
	}
	e.result.Survey = survey
}

// aloneSolver makes one of Auto's methods on values available by itself.
func aloneSolver(name Method, maxDim int, method func(*step.Search) step.Outcome) Solver {
	return solver{SolverInfo{Name: name, Revision: 2, UsesLF: name == LBFGS || name == Sweep}, func(e *Evaluator) Verdict {
		if e.dim > maxDim {
			e.fail(fmt.Errorf("%s takes at most %d variables, not %d; %s takes any number", name, maxDim, e.dim, Auto))
			return Verdict{}
		}
		l := newLayout(e, true)
		s, _ := l.newSearch()
		outcome := method(s)
		l.report(s, nil)
		switch {
		case outcome.End == step.Unbounded:
			return Verdict{Stop: StopUnbounded}
		case !e.Running():
			return Verdict{}
		}
		return Verdict{StopStalled, fmt.Sprintf("%s found no way on. %s would check this point by other means.", name, Auto)}
	}}
}

func paperSolvers() (solvers []Solver) {
	for _, method := range paper.Methods {
		info := SolverInfo{Name: Method(method.Name), Revision: 1, UsesLF: method.NeedsLF, NeedsLF: method.NeedsLF}
		solvers = append(solvers, solver{info, func(e *Evaluator) Verdict {
			s := e.settings
			search := method.Run(newLayout(e, true).newHistory(), paper.Settings{
				Subspace: s.Subspace, Backtracks: s.Backtracks, Knots: s.Knots, MaxStep: s.MaxStep, Shrink: s.Shrink, Step: s.Step,
				DifferenceStep: s.DifferenceStep, Lipschitz: e.problem.Lipschitz, AdaptiveKnots: s.AdaptiveKnots,
				UnitSteps: s.StepScale == Unit, CentralDifferences: s.CentralDifferences, OnFlat: func() { e.stop(StopFlat) },
			})
			if search != nil {
				e.result.LineSearch = &LineSearch{
					From: e.toUser(search.From), Direction: e.expand(search.Direction, make([]float64, len(e.x0))),
					Knots: search.Knots, Step: search.Step, rho: search.Rho, corrections: search.Corrections,
				}
			}
			return Verdict{}
		}})
	}
	return solvers
}

// LineSearch describes a search of BFSSD along the points From − step·Direction.
type LineSearch struct {
	From, Direction []float64
	// Knots are the steps at which the surrogate was made to equal HF, from 0 upwards.
	Knots []float64
	// Step is the step taken.
	Step float64

	rho         float64
	corrections []float64
}

// Surrogate returns the search's estimate of HF at a step where LF has the value lf.
func (s *LineSearch) Surrogate(step, lf float64) float64 {
	return (&paper.Surrogate{Knots: s.Knots, Rho: s.rho, Corrections: s.corrections}).At(step, lf)
}
