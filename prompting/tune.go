package prompting

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/bfml/bfml/optim"
)

// Tuning is the outcome of [Task.Tune].
type Tuning struct {
	// Result is the optimizer's, and Elapsed its time. After scores its best point.
	Result  optim.Result
	Elapsed time.Duration
	After   Score
	// Kept is the best prompt.
	Kept Choice
	// Candidates are no prompt, the kept one and, with [Options.Best], the linear head. Use is the place of the one to use.
	Candidates []Candidate
	Use        int
}

// Choice is a prompt that the validation texts chose.
type Choice struct {
	// X is a point of the problem, or nil for no prompt. Cost is what the run had spent on reaching it.
	X     []float64
	Cost  float64
	Score Score
	// GainError is the standard error of its held-out accuracy less that of no prompt, on the same texts.
	GainError float64
	// The figures on the validation texts are NaN if there are none.
	ValidationLoss, ValidationAccuracy, UnpromptedValidationAccuracy float64
}

// Tune minimizes the task's problem, with any method of optim or with [Subsets]. A few samples overfit, so it
// then lets the validation texts choose among no prompt and the best prompts at five stages of the run.
// Held-out texts only score. With an error the result is what there is, and the scores are NaN.
func (t *Task) Tune(ctx context.Context, settings optim.Settings) (Tuning, error) {
	if head, ok := t.classifier.(*embeddingClassifier); ok {
		return head.tuning(t), nil
	}
	nan := math.NaN()
	unknown := Score{nan, nan, nan, nan}
	tuning := Tuning{After: unknown, Kept: Choice{nil, nan, unknown, nan, nan, nan, nan}}
	problem, path := t.Problem(), path{budget: settings.Budget, next: settings.Observe}
	settings.Observe = path.observe
	if settings.Method == Subsets {
		solver, err := t.newSubsetSolver(settings.Budget)
		if err != nil {
			return tuning, err
		}
		settings.Solver, problem.LF = solver, solver
	}
	start := time.Now()
	var err error
	tuning.Result, err = optim.Minimize(ctx, problem, settings)
	if tuning.Elapsed = time.Since(start); err != nil {
		return tuning, err
	}
	kept, err := t.choose(ctx, path.stages(&tuning.Result))
	if err != nil {
		return tuning, err
	}

	prompts, err := t.prompts([][]float64{kept.X})
	if err != nil {
		return tuning, err
	}
	candidates, use, err := t.candidates(ctx, prompts[0])
	if err != nil {
		return tuning, err
	}
	c := candidates[min(len(kept.X), 1)]
	kept.Score, kept.GainError = Score{c.Samples.Loss, c.Samples.Accuracy, c.Heldout.Loss, c.Heldout.Accuracy}, c.GainError
	after := kept.Score
	if !slices.Equal(kept.X, tuning.Result.X) {
		if after, err = t.Score(ctx, tuning.Result.X); err != nil {
			return tuning, err
		}
	}
	tuning.After, tuning.Kept, tuning.Candidates, tuning.Use = after, kept, candidates, use
	return tuning, nil
}

func (t *Task) prompts(points [][]float64) (prompts [][]float32, err error) {
	prompts = make([][]float32, len(points))
	for i, x := range points {
		if x == nil {
			continue
		}
		if prompts[i], err = t.Prompt(x); err != nil {
			return nil, err
		}
	}
	return prompts, nil
}

// choose returns the stage, or no prompt, with the lowest validation loss among those that can be trusted.
//
// Soft tokens move a trained head off what it was trained on, and mostly do harm. They are trusted where they
// raise the validation metric by two standard errors. A template's prompt starts as none, and mostly helps. It is
// trusted unless it lowers that metric by one, and is kept only if its loss is also below that of no prompt.
func (t *Task) choose(ctx context.Context, stages []Choice) (Choice, error) {
	candidates := append([]Choice{{}}, stages...)
	points := make([][]float64, len(candidates))
	for i, c := range candidates {
		points[i] = c.X
	}
	prompts, err := t.prompts(points)
	if err != nil {
		return Choice{}, err
	}
	outcomes, err := t.outcomes(ctx, t.validation, prompts, func(int) {})
	if err != nil {
		return Choice{}, err
	}
	_, hasTemplate := t.classifier.(*templateClassifier)
	best := pick(outcomes, hasTemplate, t.Setup.Metric)
	kept := candidates[best]
	kept.ValidationLoss, kept.ValidationAccuracy, kept.UnpromptedValidationAccuracy = outcomes[best].loss, outcomes[best].accuracy(), outcomes[0].accuracy()
	return kept, nil
}

// pick is the rule of choose. The first outcome is that of no prompt.
func pick(outcomes []outcome, hasTemplate bool, metric Metric) (best int) {
	if hasTemplate && len(outcomes[0].classes) == 0 {
		return len(outcomes) - 1
	}
	for i, o := range outcomes {
		gain, standardError := o.gainOver(outcomes[0], metric)
		trusted := gain > 2*standardError
		if hasTemplate {
			trusted = gain >= -standardError
		}
		if trusted && (o.loss < outcomes[best].loss || best == 0 && !hasTemplate) {
			best = i
		}
	}
	return best
}

// A path remembers the best point so far, at most once for each of pathParts parts of the budget.
type path struct {
	budget float64
	bests  []Choice
	next   func(optim.Evaluation) error // the caller's observer
}

const pathParts = 256

func (p *path) observe(e optim.Evaluation) error {
	if e.Best {
		part := func(cost float64) float64 { return math.Ceil(cost / p.budget * pathParts) }
		if last := len(p.bests) - 1; last >= 0 && part(p.bests[last].Cost) == part(e.Cost) {
			p.bests = p.bests[:last]
		}
		p.bests = append(p.bests, Choice{X: slices.Clone(e.X), Cost: e.Cost})
	}
	if p.next != nil {
		return p.next(e)
	}
	return nil
}

// stages returns the best points within some shares of the run's cost, without repeats or the start.
func (p *path) stages(result *optim.Result) (stages []Choice) {
	for _, share := range []float64{0.125, 0.25, 0.5, 0.75, 1} {
		n, found := slices.BinarySearchFunc(p.bests, share*result.Cost, func(c Choice, cost float64) int { return cmp.Compare(c.Cost, cost) })
		if found {
			n++
		}
		if n > 0 && p.bests[n-1].Cost > 1 {
			stages = append(stages, p.bests[n-1])
		}
	}
	return slices.CompactFunc(stages, func(a, b Choice) bool { return a.Cost == b.Cost })
}
