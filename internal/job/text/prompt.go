package text

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
	"github.com/bfml/bfml/prompting"
)

// The default budgets take about a minute with a full-size model on two cores, and seconds with a small one.
const (
	PromptBudget, SmallModelBudget = 600, 5000
	smallModelWidth                = 128
	// TemplateBudget is for up to fullBudgetSamples. More samples make it fall in proportion, to a quarter at most.
	TemplateBudget    = 1000
	fullBudgetSamples = 256
)

// MaskedModel is the default model for a template.
const MaskedModel = "distilbert/distilbert-base-uncased"

// Tuning is what Prompt takes beside the common options. Zero fields take their defaults.
type Tuning struct {
	Model, Data string
	Columns     datasets.TextOptions
	// Task's counts of held-out and validation texts are ignored. Those below are demands where they are not nil.
	Task                prompting.Options
	Heldout, Validation *int
	// DefaultBudget replaces the methods' budget by one that suits the model and the samples.
	DefaultBudget bool
}

// Methods returns what "all" means for the prompt, and the default.
func (t *Tuning) Methods() (all []optim.Method, usual optim.Method) {
	if t.Task.Template == "" {
		return job.AllMethods(), optim.BFSSD
	}
	return append(job.AllMethods(), prompting.Subsets), prompting.Subsets
}

type tuner struct {
	Tuning
	console Console
	model   namedModel
	data    namedData
	task    *prompting.Task
}

// Prompt tunes a soft prompt.
func Prompt(ctx context.Context, options job.Options, tuning Tuning) (*job.Result, error) {
	t := &tuner{Tuning: tuning, console: Console{options.Notify, cmp.Or(options.Progress, io.Discard)}}
	if o := &t.Task; o.Samples > 0 && o.LFSamples > o.Samples {
		return nil, job.Usagef("--lf %d is above --samples %d: LF's texts are some of HF's", o.LFSamples, o.Samples)
	}
	if err := cmp.Or(options.Validate(), t.Task.Validate()); err != nil {
		return nil, job.UsageError{Err: err}
	}
	// The model and the data come before the folder, since the default budget follows their sizes.
	var err error
	if t.model, err = openModel(ctx, t.console, modelFor(t.Model, t.Task.Template)); err != nil {
		return nil, err
	}
	if t.data, err = openData(ctx, t.console, t.Data, t.Columns); err != nil {
		return nil, err
	}
	if err := t.data.settle(t.console, t.fixedLabels()); err != nil {
		return nil, err
	}
	t.countTexts()
	options.Methods = slices.Clone(options.Methods)
	for i := 0; i < len(options.Methods) && t.DefaultBudget; i++ {
		options.Methods[i].Budget = t.budget()
	}
	runner, err := job.Open(options, promptOutputs...)
	if err != nil {
		return nil, err
	}
	defer runner.Close()
	if err := t.newTask(ctx); err != nil {
		return nil, err
	}
	return runner.Run(ctx, experiment.Task{Problem: t.describe(), Fingerprint: t.task.Setup.Fingerprint, Run: t.tune}, job.Output{
		Print: func(w io.Writer, d *results.Document) { printTuning(w, d, options.Out) }, Save: t.save,
		LineSearchProblem: func(*results.Run) (optim.Problem, error) { return t.task.Problem(), nil },
	})
}

func modelFor(name, template string) string {
	if template != "" {
		return cmp.Or(name, MaskedModel)
	}
	return name
}

// fixedLabels are the model's where its own head is used. Otherwise the data decides.
func (t *tuner) fixedLabels() []string {
	if labels := t.model.Labels(); len(labels) > 1 && t.Task.Template == "" && cmp.Or(t.Task.Head, prompting.CheckpointHead) == prompting.CheckpointHead {
		return labels
	}
	return nil
}

func (t *tuner) countTexts() {
	o := &t.Task
	heldout, validation := 200, 100
	if o.Template != "" {
		const least, perLabel = 32, 8
		o.Samples = cmp.Or(o.Samples, max(least, perLabel*len(datasets.Classes(t.data.Train))))
		heldout, validation = 400, min(max(o.Samples, 32), 128)
	}
	o.Heldout, o.Validation = *cmp.Or(t.Heldout, &heldout), *cmp.Or(t.Validation, &validation)
	// Unasked-for validation texts take nothing from the paper's experiment, or from held-out texts that were asked for.
	o.ReserveValidation = t.Validation != nil || o.Template != "" && t.Heldout == nil
}

func (t *tuner) budget() float64 {
	switch {
	case t.Task.Template != "":
		return float64(TemplateBudget * fullBudgetSamples / min(max(t.Task.Samples, fullBudgetSamples), 4*fullBudgetSamples))
	case t.model.Width() <= smallModelWidth:
		return SmallModelBudget
	}
	return PromptBudget
}

func (t *tuner) newTask(ctx context.Context) (err error) {
	meter := progress.New(t.console.Progress, "preparing", 1)
	t.Task.Progress = func(done float64) { meter.Set(done, "") }
	t.task, err = prompting.New(ctx, t.model.TextClassifier, t.data.Texts, t.Task)
	meter.Close()
	if err != nil {
		return fmt.Errorf("%s with %s: %w", t.model.name, t.data.name, err)
	}
	setup := &t.task.Setup
	if t.Validation != nil && len(setup.ValidationSet) < *t.Validation {
		return fmt.Errorf("too few texts: %s has %d left for --validation, not %d", t.data.name, len(setup.ValidationSet), *t.Validation)
	}
	if t.Heldout != nil && setup.Heldout < *t.Heldout {
		return fmt.Errorf("too few texts: %s has %d left for --heldout, not %d", t.data.name, setup.Heldout, *t.Heldout)
	}
	if setup.MaxTokens < t.Task.MaxTokens {
		t.console.Notice(fmt.Sprintf("--max-tokens is lowered to %d: the model takes %d tokens with the prompt", setup.MaxTokens, t.model.MaxTokens()))
	}
	if len(setup.Samples) > 1 && len(datasets.Classes(setup.Samples)) == 1 {
		t.console.Notice("Every sample has the same label, so the prompt will learn to always answer with it.")
	}
	return nil
}

func (t *tuner) describe() results.Problem {
	setup, problem := &t.task.Setup, t.task.Problem()
	return results.Problem{
		Name: "prompt", Dim: len(problem.X0), LFCost: problem.LFCost,
		Data: results.Name(t.data.name), Model: results.Name(t.model.name), StandIns: slices.Concat(t.model.standIns, t.data.standIns),
		PromptProblem: &results.PromptProblem{
			Samples: len(setup.Samples), LFSamples: setup.LFSamples, HeldoutTexts: setup.Heldout,
			LabelCounts: &results.LabelCounts{
				ValidationTexts: len(setup.ValidationSet), LabelledTexts: len(setup.Samples) + len(setup.ValidationSet) + setup.HeadTexts,
			},
			PromptTokens: setup.PromptTokens, MaxTokens: setup.MaxTokens, TruncatedTexts: setup.Truncated,
			Head: string(setup.Head), HeadTexts: setup.HeadTexts, Template: t.Task.Template, Labels: setup.Labels, Words: setup.Words,
			LossNoPrompt:            results.Number(setup.Unprompted.Loss),
			HeldoutLossNoPrompt:     results.Number(setup.Unprompted.HeldoutLoss),
			HeldoutAccuracyNoPrompt: results.Number(setup.Unprompted.HeldoutAccuracy),
		},
	}
}

// tune makes one run.
func (t *tuner) tune(ctx context.Context, one experiment.Job) (results.Run, error) {
	tuning, err := t.task.Tune(ctx, one.Settings)
	run, before, kept := results.NewRun(tuning.Result), t.task.Setup.Initial, tuning.Kept
	run.Seconds = tuning.Elapsed.Seconds()
	run.PromptRun = &results.PromptRun{
		LossBefore: results.Number(before.Loss), LossAfter: run.Best,
		HeldoutLossBefore: results.Number(before.HeldoutLoss), HeldoutLossAfter: results.Number(tuning.After.HeldoutLoss),
		HeldoutAccuracyBefore: results.Number(before.HeldoutAccuracy), HeldoutAccuracyAfter: results.Number(tuning.After.HeldoutAccuracy),
		KeptPrompt: &results.KeptPrompt{
			Tuned: kept.X != nil, KeptPoint: kept.X, KeptCost: results.Number(kept.Cost), LossKept: results.Number(kept.Score.Loss),
			HeldoutLossKept: results.Number(kept.Score.HeldoutLoss), HeldoutAccuracyKept: results.Number(kept.Score.HeldoutAccuracy),
			HeldoutGainError: results.Number(kept.GainError), ValidationLossKept: results.Number(kept.ValidationLoss),
			ValidationAccuracyKept: results.Number(kept.ValidationAccuracy), ValidationAccuracyNoPrompt: results.Number(kept.UnpromptedValidationAccuracy),
		},
	}
	return run, err
}
