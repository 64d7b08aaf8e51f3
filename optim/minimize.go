package optim

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/bfml/bfml/internal/run/journal"
)

// Minimize searches for the lowest value of problem.HF within the budget.
//
// The result holds the best point so far even where the error is not nil:
// after a cancel, when the error is the context's, or after the objective
// returned an error or kept failing.
func Minimize(ctx context.Context, problem Problem, settings Settings) (Result, error) {
	notStarted := Result{X: slices.Clone(problem.X0), Value: math.Inf(1), Stop: StopError}
	if err := errors.Join(problem.validate(), settings.Validate()); err != nil {
		return notStarted, err
	}
	if settings.Method == BFSSD && problem.LF == nil {
		return notStarted, fmt.Errorf("%s needs an LF objective; %s and %s work without one", BFSSD, HFSSD, Auto)
	}
	e := newEvaluator(ctx, problem, settings)
	r := &run{
		evaluator: e,
		Settings:  settings.withDefaults(e.dim),
		rng:       rand.New(rand.NewPCG(settings.Seed, 0x62666d6c)),
		horizon:   settings.Budget,
	}
	if err := r.checkMemory(); err != nil {
		return notStarted, err
	}
	if settings.Journal != "" {
		var err error
		if e.journal, err = journal.Open(settings.Journal, journalHeader(problem, r.Settings), settings.Resume); err != nil {
			return notStarted, err
		}
		r.horizon = e.journal.FirstBudget()
	}

	r.start()
	if r.dim == 0 {
		r.stop(StopConverged)
	}
	if r.running() {
		methods[r.Method](r)
	}
	if err := e.journal.Close(); err != nil && e.err == nil {
		e.err, e.result.Stop = err, StopError
	}
	e.result.Cost = e.cost()
	return e.result, e.err
}

var methods = map[Method]func(*run){
	Auto:  auto,
	BFSSD: bifidelitySSD,
	HFSSD: highFidelitySSD,
	FSSSD: fixedStepSSD,
	VRSSD: varianceReducedSSD,
	GS:    gaussianSmoothing,
	SPSA:  spsa,
	GD:    gradientDescent,
	GDLS:  gradientDescentWithSearch,
	NAG:   nesterov,
	CD:    coordinateDescent,
	CDLS:  coordinateDescentWithSearch,
}

// maxSubspaceNumbers bounds a subspace and its probes to 2 GiB each.
const maxSubspaceNumbers = 1 << 28

func (r *run) checkMemory() error {
	usesSubspace := slices.Contains([]Method{BFSSD, HFSSD, FSSSD, VRSSD}, r.Method)
	if usesSubspace && r.Subspace*r.dim > maxSubspaceNumbers {
		return fmt.Errorf("a subspace of %d directions in %d dimensions is too large: their product may be at most %d", r.Subspace, r.dim, maxSubspaceNumbers)
	}
	return nil
}

func journalHeader(p Problem, s Settings) journal.Header {
	number := func(v float64) string { return strconv.FormatFloat(v, 'g', -1, 64) }
	digest := func(v []float64) string { return strconv.FormatUint(journal.Key(v), 16) }
	return journal.Header{Budget: s.Budget, Settings: map[string]string{
		"dimension":           strconv.Itoa(len(p.X0)),
		"starting point":      digest(p.X0),
		"lower bounds":        digest(p.Lower),
		"upper bounds":        digest(p.Upper),
		"LF":                  strconv.FormatBool(p.LF != nil),
		"LF cost":             number(p.LFCost),
		"LF gradient":         strconv.FormatBool(p.LFGradient != nil),
		"LF gradient cost":    number(p.LFGradientCost),
		"precision":           number(p.Precision),
		"Lipschitz constant":  number(p.Lipschitz),
		"method":              string(s.Method),
		"seed":                strconv.FormatUint(s.Seed, 10),
		"subspace":            strconv.Itoa(s.Subspace),
		"largest step":        number(s.MaxStep),
		"shrink":              number(s.Shrink),
		"backtracks":          strconv.Itoa(s.Backtracks),
		"knots":               strconv.Itoa(s.Knots),
		"adaptive knots":      strconv.FormatBool(s.AdaptiveKnots),
		"step scale":          string(s.StepScale),
		"step":                number(s.Step),
		"difference step":     number(s.DifferenceStep),
		"central differences": strconv.FormatBool(s.CentralDifferences),
	}}
}
