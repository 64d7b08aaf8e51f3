package optim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/bfml/bfml/optim/internal/dense"
)

// Method names an optimization method.
type Method string

// StepScale says what a step of length 1 means in the line search of BFSSD and HFSSD.
type StepScale string

const (
	// Projected steps along the projected gradient itself.
	Projected StepScale = "projected"
	// Unit steps along the projected gradient scaled to length 1, for problems whose gradients can be tiny.
	Unit StepScale = "unit"
)

// Settings say how to minimize. Only Budget is required; a zero field takes its default.
type Settings struct {
	// Budget is the largest cost to spend, in HF evaluations.
	Budget float64
	// Method defaults to Auto.
	Method Method
	// Solver, if not nil, runs in place of Method, and need not be registered.
	Solver Solver
	// Seed decides every random choice.
	Seed uint64
	// StopAt, if not nil, ends the run once a feasible value is that good.
	StopAt *float64
	// Batch is how many evaluations can run at once. Above 1, a method may fill idle
	// places with points that it might not need, which saves time and costs evaluations.
	Batch int
	// Overlap lets a [Session] ask for a new point as soon as one of Batch is answered, where the method can.
	Overlap bool

	// Within ends a fit of squares once its variables are within about so many standard errors of the optimum,
	// in the root mean square. The errors' unit is the smaller of Outputs.Sigma and the residuals' scatter.
	Within float64
	// FTol ends a run once the gain left is judged to be under this share of the gain so far.
	FTol float64
	// XTol ends a run once the move left is judged to be under this share of each variable's size.
	XTol float64
	// Restarts, if not nil, is how many other wells [Auto] tries with HF after the first checked minimum.
	// By default it decides by what it sees, and tries none where Within, FTol or XTol is set.
	Restarts *int

	// Subspace is the number of random directions per iteration, ℓ: 20 by default, and at most the dimension.
	Subspace int
	// MaxStep is the step that a line search starts from, αmax: 1 by default.
	MaxStep float64
	// Shrink multiplies a rejected step, c: 0.9 by default, and 0.5 for GDLS and CDLS.
	Shrink float64
	// Backtracks is the most times that a step shrinks, M: 10 by default, and 30 for GDLS and CDLS.
	Backtracks int
	// Knots is the number of HF evaluations in BFSSD's surrogate, n: 1 by default.
	Knots int
	// AdaptiveKnots makes BFSSD add knots and search again where its surrogate was too optimistic.
	AdaptiveKnots bool
	// StepScale defaults to Projected.
	StepScale StepScale
	// Step is the step of the methods without a line search. It defaults to
	// the paper's multiple of 1/Lipschitz, or to 0.01 where the problem states
	// no constant. For SPSA it is the gain a, 0.16 by default.
	Step float64
	// DifferenceStep overrides the step of finite differences, which otherwise follows the problem's precision.
	DifferenceStep float64
	// CentralDifferences trades twice the evaluations for more accurate slopes.
	CentralDifferences bool

	// Patience is how long to wait for an objective that fails where it had worked, before the run ends with an error.
	// With zero it does not wait, and looks for an outage only after 32 failures in a row. See [DefaultPatience].
	Patience time.Duration

	// Journal is a file that receives each evaluation before it is used.
	Journal string
	// Resume continues the run in Journal, if that exists, without paying for
	// its evaluations again. Budget and the rules for stopping may differ; nothing else may.
	Resume bool
	// CompactJournal keeps only the answers and the best point, for objectives that are cheap beside storing their points.
	CompactJournal bool
	// Progress is called, never concurrently, as evaluations finish. Best is +Inf until one has succeeded.
	Progress func(Sample)
	// Observe is called for every HF evaluation in order, also for those that a resume replays. An error ends the run.
	Observe func(Evaluation) error
	// Notice is told what the user should know at once.
	Notice func(string)
	// OnStage is called as each stage of a method ends.
	OnStage func(Stage)
}

const (
	maxBatch      = 10_000
	maxKnots      = 10_000
	maxBacktracks = 100_000
)

// Validate reports the first setting that makes no sense. [Minimize] calls it.
func (s Settings) Validate() error {
	switch {
	case !(s.Budget >= 1) || dense.Failed(s.Budget):
		return fmt.Errorf("the budget must be finite and at least 1, not %v", s.Budget)
	case s.Solver == nil && s.Method != "" && s.Method.solver() == nil:
		return fmt.Errorf("there is no method %q; the methods are %v", s.Method, Methods())
	case s.StopAt != nil && math.IsNaN(*s.StopAt):
		return errors.New("the value to stop at is not a number")
	case s.Batch < 0 || s.Batch > maxBatch:
		return fmt.Errorf("the batch must be from 1 to %d, not %d", maxBatch, s.Batch)
	case !isZeroOrPositive(s.Within):
		return fmt.Errorf("the standard errors to end within must be positive, not %v", s.Within)
	case !(s.FTol >= 0 && s.FTol < 1):
		return fmt.Errorf("ftol is a share of the gain, so it must lie between 0 and 1, not %v", s.FTol)
	case !(s.XTol >= 0 && s.XTol < 1):
		return fmt.Errorf("xtol is a share of each variable, so it must lie between 0 and 1, not %v", s.XTol)
	case s.Restarts != nil && *s.Restarts < 0:
		return fmt.Errorf("the number of restarts cannot be negative, as %d is", *s.Restarts)
	case s.Subspace < 0:
		return fmt.Errorf("the subspace size must be positive, not %d", s.Subspace)
	case !isZeroOrPositive(s.MaxStep):
		return fmt.Errorf("the largest step must be positive, not %v", s.MaxStep)
	case !(s.Shrink >= 0 && s.Shrink < 1):
		return fmt.Errorf("the shrink factor must lie between 0 and 1, not %v", s.Shrink)
	case s.Backtracks < 0 || s.Backtracks > maxBacktracks:
		return fmt.Errorf("the number of backtracks must be from 1 to %d, not %d", maxBacktracks, s.Backtracks)
	case s.Knots < 0 || s.Knots > maxKnots:
		return fmt.Errorf("the number of knots must be from 1 to %d, not %d", maxKnots, s.Knots)
	case s.StepScale != "" && s.StepScale != Projected && s.StepScale != Unit:
		return fmt.Errorf("the step scale must be %s or %s, not %q", Projected, Unit, s.StepScale)
	case !isZeroOrPositive(s.Step):
		return fmt.Errorf("the step must be positive, not %v", s.Step)
	case !isZeroOrPositive(s.DifferenceStep):
		return fmt.Errorf("the difference step must be positive, not %v", s.DifferenceStep)
	case s.Resume && s.Journal == "":
		return errors.New("resuming needs a journal")
	}
	return nil
}

func (s Settings) withDefaults(dim int) Settings {
	if s.Solver == nil {
		s.Solver = cmp.Or(s.Method, Auto).solver()
	}
	s.Method = s.Solver.Info().Name
	if s.Method == GDLS || s.Method == CDLS {
		// Their steps must reach 1/L, which the narrow search of the subspace methods does not.
		s.Shrink = cmp.Or(s.Shrink, 0.5)
		s.Backtracks = cmp.Or(s.Backtracks, 30)
	}
	s.Batch = max(s.Batch, 1)
	s.Subspace = min(cmp.Or(s.Subspace, 20), dim)
	s.MaxStep = cmp.Or(s.MaxStep, 1)
	s.Shrink = cmp.Or(s.Shrink, 0.9)
	s.Backtracks = cmp.Or(s.Backtracks, 10)
	s.Knots = cmp.Or(s.Knots, 1)
	s.StepScale = cmp.Or(s.StepScale, Projected)
	return s
}
