package optim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"github.com/bfml/bfml/internal/ledger"
	"github.com/bfml/bfml/internal/ledger/format1"
	"github.com/bfml/bfml/internal/ledger/journal"
)

// openLedger starts or resumes the run's account. Problem is as the user gave it.
func (e *Evaluator) openLedger(problem Problem, revision int) (err error) {
	s := e.settings
	terms := ledger.Terms{
		Budget: s.Budget, LFCost: e.problem.LFCost, GradientCost: e.slopesCost(),
		Journal: s.Journal, Resume: s.Resume, Method: string(s.Method), Revision: revision, Notice: s.Notice, WaitsOutOutages: s.Patience != 0,
	}
	if s.Within+s.FTol+s.XTol > 0 || s.Restarts != nil {
		terms.Stopping = fmt.Sprint(s.Within, s.FTol, s.XTol, *cmp.Or(s.Restarts, new(-1)), problem.absoluteErrors())
	}
	if s.Journal != "" {
		terms.Settings = journalSettings(problem, s)
	}
	if s.CompactJournal {
		terms.BestSize = 8 * len(e.x0)
	}
	e.ledger, err = ledger.Open(terms, func(old *ledger.Ledger[float64]) {
		s.Progress, s.Observe, s.Notice, s.StopAt = nil, nil, nil, nil
		replay := newEvaluator(e.ctx, problem, s)
		replay.ledger = old
		if s.Method == Auto {
			s.Solver = formatOneAuto
		}
		replay.solve(s.Solver)
	})
	if err == nil && e.ledger.Replaying() {
		e.rememberShown()
	}
	return err
}

// rememberShown counts the points that the observer is shown, which it must not see again if the run starts anew.
func (e *Evaluator) rememberShown() {
	e.shown = map[uint64]int{}
	if observe := e.settings.Observe; observe != nil {
		e.settings.Observe = func(seen Evaluation) error {
			e.shown[journal.Key(seen.X)]++
			return observe(seen)
		}
	}
}

// leftTheJournal reports whether a replay asked for other points than were stored, or ended before they did.
// Another processor, another rule for stopping or a noisy twin does that.
func (e *Evaluator) leftTheJournal() bool {
	return e.shown != nil && (errors.Is(e.err, journal.ErrDiverged) || e.err == nil && e.ledger.Replaying())
}

// startAnew runs the method from the journal's best point, with all that was paid for.
func (e *Evaluator) startAnew(problem Problem, settings Settings) (Result, error) {
	if err := errors.Join(e.ledger.StartAnew(), e.ledger.Close()); err != nil {
		e.result.Stop = StopError
		return e.finish(), err
	}
	e.notify("the replay of " + settings.Journal + " took another path than the run did: the run keeps its cost and goes on from its best point")
	if observe := settings.Observe; observe != nil {
		settings.Observe = func(seen Evaluation) error {
			if key := journal.Key(seen.X); e.shown[key] > 0 {
				e.shown[key]--
				return nil
			}
			return observe(seen)
		}
	}
	return Minimize(e.ctx, problem, settings)
}

var formatOneAuto = solver{SolverInfo{Name: format1.Auto, Revision: 1, UsesLF: true}, func(e *Evaluator) Verdict {
	fidelity := map[bool]Fidelity{false: High, true: Low}
	x, start := e.Best()
	format1.Replay(format1.Evaluator{
		Start: x, StartValue: start.Value, Lower: e.lower, Upper: e.upper, Seed: e.settings.Seed, Rand: e.rng, FirstBudget: e.ledger.Horizon(),
		LFCost: e.LFCost(), LFGradientCost: e.LFGradientCost(), Precision: e.problem.Precision,
		Values:     func(lf bool, points [][]float64, values []float64) { e.Values(fidelity[lf], points, values) },
		Rounding:   func(lf bool) float64 { return e.rounding[fidelity[lf]].Precision() },
		LFGradient: e.LFGradient, Cost: e.Cost, Running: e.Running,
	})
	return Verdict{}
}}

// journalSettings is all that decides which points a run asks for.
func journalSettings(p Problem, s Settings) map[string]string {
	number := func(v float64) string { return strconv.FormatFloat(v, 'g', -1, 64) }
	digest := func(v []float64) string { return strconv.FormatUint(journal.Key(v), 16) }
	settings := map[string]string{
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
	}
	// These are absent where they are not used, as in journals of format 1.
	for i, v := range p.Variables {
		if v.Choices > 0 {
			settings["choices"] = strconv.FormatUint(xxhash.Sum64String(fmt.Sprint(settings["choices"], i, v.Choices)), 16)
		}
		if v.Log || v.Step > 0 {
			settings["scales and steps"] = strconv.FormatUint(xxhash.Sum64String(fmt.Sprint(settings["scales and steps"], i, v.Log, v.Step)), 16)
		}
	}
	for _, c := range p.Linear {
		settings["linear constraints"] = strconv.FormatUint(xxhash.Sum64String(fmt.Sprint(settings["linear constraints"], c)), 16)
	}
	if o := p.Outputs.withDefaults(); o.Combine != "" || p.constrained() {
		settings["outputs"] = fmt.Sprintf("combine %s, %d constraints, %d equalities, tolerance %v", o.Combine, o.Constraints, o.Equalities, o.Tolerance)
		settings["observed values"] = digest(slices.Concat(o.Observed, o.Sigma))
	}
	if o := p.Outputs; o.Loss.robust() {
		settings["loss"] = fmt.Sprint(o.Loss, " ", cmp.Or(o.LossScale, 1))
	}
	for i, v := range p.Variables {
		if v.PriorSD > 0 {
			settings["priors"] = strconv.FormatUint(xxhash.Sum64String(fmt.Sprint(settings["priors"], i, v.Prior, v.PriorSD)), 16)
		}
	}
	if p.Seeded {
		settings["seeded"] = "true"
	}
	if p.Maximize {
		settings["maximize"] = "true"
	}
	if s.Batch > 1 {
		settings["batch"] = strconv.Itoa(s.Batch)
	}
	return settings
}
