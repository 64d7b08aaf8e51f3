package text

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/job"
	"github.com/bfml/bfml/internal/nn/transformer"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/internal/store/hub"
	"github.com/bfml/bfml/optim"
	"github.com/bfml/bfml/prompting"
)

// The default budgets take about a minute with a full-size model on two cores, and seconds with a small one.
const (
	PromptBudget, SmallModelBudget = 600, 5000
	paperSamples                   = 10
	smallModelWidth                = 128
	// TemplateBudget is for up to fullBudgetSamples. More samples make it fall in proportion, to a quarter at most.
	TemplateBudget    = 1000
	fullBudgetSamples = 256
)

// The default models for a given template, and for the best classifier.
const (
	MaskedModel = "distilbert/distilbert-base-uncased"
	BestModel   = "FacebookAI/roberta-base"
)

// headMethod names the run of a head that has no prompt to tune.
const headMethod optim.Method = "head"

// Tuning is what Prompt takes beside the common options. Zero fields take their defaults.
type Tuning struct {
	Model, Data string
	Columns     datasets.TextOptions
	// Task's counts of held-out and validation texts are ignored. Those below are demands where they are not nil.
	Task                prompting.Options
	Heldout, Validation *int
	// PaperSettings is set if the user gave a setting of the paper's methods.
	PaperSettings bool
	// DefaultMethod and DefaultBudget replace the method and its budget by what suits the model and the samples.
	DefaultMethod, DefaultBudget bool
}

// Methods returns those that the method flag may name beside optim's, which are also what "all" means.
func (t *Tuning) Methods(named string) []optim.Method {
	if t.Task.Template != "" || t.Data != "" && !t.PaperSettings && named == string(prompting.Subsets) {
		return append(job.AllMethods(), prompting.Subsets)
	}
	return job.AllMethods()
}

type tuner struct {
	Tuning
	console Console
	model   namedModel
	data    namedData
	task    *prompting.Task
}

// Prompt makes the best classifier that it can, or tunes soft tokens as in the paper.
func Prompt(ctx context.Context, options job.Options, tuning Tuning) (*job.Result, error) {
	t := &tuner{Tuning: tuning, console: Console{options.Notify, cmp.Or(options.Progress, io.Discard)}}
	if _, err := os.Stat(filepath.Join(options.Out, transformer.AdapterConfigFile)); err == nil && options.Resume {
		t.PaperSettings = true // what began with soft tokens goes on with them
	}
	t.Task.Best = t.Task.Template != "" || !t.namesSoftTokens() && t.Task.Head == "" && (t.Model != "" || t.Data != "" && !t.PaperSettings)
	if o, samples := &t.Task, cmp.Or(t.Task.Samples, paperSamples); (o.Samples > 0 || !o.Best) && o.LFSamples > samples {
		return nil, job.Usagef("--lf %d is above --samples %d: LF's texts are some of HF's", o.LFSamples, samples)
	}
	// Whether a classifier is the aim may depend on the model, so its demands are checked later.
	anyAim := t.Task
	anyAim.Best = anyAim.Best && (t.Model == "" || anyAim.Template != "" || anyAim.LFSamples != 1 && anyAim.Samples != 1)
	if err := cmp.Or(options.Validate(), anyAim.Validate()); err != nil {
		return nil, job.UsageError{Err: err}
	}
	// The model and the data come before the folder, since the default budget follows their sizes.
	var err error
	usual := hub.DefaultModel
	if t.Task.Best {
		usual = BestModel
	}
	if t.model, err = openModel(ctx, t.console, modelFor(t.Model, t.Task.Template), usual); err != nil {
		return nil, err
	}
	t.settleAim()
	if err := t.Task.Validate(); err != nil {
		return nil, job.UsageError{Err: err}
	}
	if t.data, err = openData(ctx, t.console, t.Data, t.Columns); err != nil {
		return nil, err
	}
	if err := t.data.settle(t.console, t.fixedLabels()); err != nil {
		return nil, fmt.Errorf("%w; bfml prompt with --data alone makes a classifier for labels of your own", err)
	}
	t.countTexts()
	options.Methods = slices.Clone(options.Methods)
	for i := range options.Methods {
		if t.DefaultBudget {
			options.Methods[i].Budget = t.budget()
		}
		if t.DefaultMethod && t.Task.Best {
			options.Methods[i].Method = prompting.Subsets
		}
	}
	runner, err := job.Open(options, promptOutputs...)
	if err != nil {
		return nil, err
	}
	defer runner.Close()
	if err := t.newTask(ctx); err != nil {
		return nil, err
	}
	if t.Task.Best && t.task.Setup.Template == "" {
		runner.Methods, runner.Trials = runner.Methods[:1], 1
		runner.Methods[0].Method = headMethod
	}
	return runner.Run(ctx, experiment.Task{Problem: t.describe(), Fingerprint: t.task.Setup.Fingerprint, Run: t.tune}, job.Output{
		Print: func(w io.Writer, d *results.Document) { t.print(w, d, options.Out) }, Save: t.save,
		LineSearchProblem: func(*results.Run) (optim.Problem, error) { return t.task.Problem(), nil },
	})
}

func modelFor(name, template string) string {
	if template != "" {
		return cmp.Or(name, MaskedModel)
	}
	return name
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
	for part, texts := range [][]datasets.Text{setup.ValidationSet, setup.HeldoutSet} {
		for _, label := range datasets.Classes(setup.Samples) {
			if len(texts) > 0 && !slices.ContainsFunc(texts, func(text datasets.Text) bool { return text.Label == label }) {
				t.console.Notice(fmt.Sprintf("The label %q has too few texts to be among the %d %s ones, whose figures say nothing of it.", label, len(texts), []string{"validation", "held-out"}[part]))
			}
		}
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
				ValidationTexts: len(setup.ValidationSet), LabelledTexts: len(setup.Samples) + len(setup.ValidationSet) + setup.HeadTexts + len(setup.Examples),
			},
			PromptTokens: setup.PromptTokens, MaxTokens: setup.MaxTokens, TruncatedTexts: setup.Truncated,
			Head: string(setup.Head), HeadTexts: setup.HeadTexts, Template: setup.Template, Labels: setup.Labels, Words: setup.Words,
			Examples: len(setup.Examples), Columns: setup.Columns,
			Yardsticks: &results.Yardsticks{
				Metric: string(setup.Metric), HeldoutAccuracyMajority: results.Number(setup.Majority.Accuracy), HeldoutF1Majority: results.Number(setup.Majority.MacroF1),
			},
			LossNoPrompt:            results.Number(setup.Unprompted.Loss),
			HeldoutLossNoPrompt:     results.Number(setup.Unprompted.HeldoutLoss),
			HeldoutAccuracyNoPrompt: results.Number(setup.Unprompted.HeldoutAccuracy),
		},
	}
}

// tune makes one run.
func (t *tuner) tune(ctx context.Context, one experiment.Job) (results.Run, error) {
	tuning, err := t.task.Tune(ctx, one.Settings)
	run, before := results.NewRun(tuning.Result), t.task.Setup.Initial
	run.Seconds = tuning.Elapsed.Seconds()
	run.PromptRun = &results.PromptRun{
		LossBefore: results.Number(before.Loss), LossAfter: run.Best,
		HeldoutLossBefore: results.Number(before.HeldoutLoss), HeldoutLossAfter: results.Number(tuning.After.HeldoutLoss),
		HeldoutAccuracyBefore: results.Number(before.HeldoutAccuracy), HeldoutAccuracyAfter: results.Number(tuning.After.HeldoutAccuracy),
		KeptPrompt: t.describeKept(&tuning),
	}
	return run, err
}

func (t *tuner) describeKept(tuning *prompting.Tuning) *results.KeptPrompt {
	type number = results.Number
	if len(tuning.Candidates) == 0 {
		nan := number(math.NaN())
		return &results.KeptPrompt{
			KeptCost: nan, LossKept: nan, HeldoutLossKept: nan, HeldoutAccuracyKept: nan, HeldoutGainError: nan,
			ValidationLossKept: nan, ValidationAccuracyKept: nan, ValidationAccuracyNoPrompt: nan,
		}
	}
	use := &tuning.Candidates[tuning.Use]
	kept := &results.KeptPrompt{
		Tuned: use.Kind == prompting.TunedPrompt || use.Kind == prompting.HeadAndPrompt, LossKept: number(use.Samples.Loss),
		HeldoutLossKept: number(use.Heldout.Loss), HeldoutAccuracyKept: number(use.Heldout.Accuracy), HeldoutGainError: number(use.GainError),
		ValidationLossKept: number(use.Validation.Loss), ValidationAccuracyKept: number(use.Validation.Accuracy),
		ValidationAccuracyNoPrompt: number(tuning.Kept.UnpromptedValidationAccuracy),
		KeptClassifier: &results.KeptClassifier{
			Kind: string(use.Kind), HeldoutF1Kept: number(use.Heldout.MacroF1), SaveKept: func(dir string) error { return use.Save(dir, t.model.reference) },
		},
	}
	if kept.Tuned {
		kept.KeptCost = number(tuning.Kept.Cost)
	}
	for _, recall := range use.Heldout.Recalls {
		kept.HeldoutRecallKept = append(kept.HeldoutRecallKept, number(recall))
	}
	for _, c := range tuning.Candidates {
		kept.Candidates = append(kept.Candidates, results.Candidate{
			Kind: string(c.Kind), ValidationAccuracy: number(c.Validation.Accuracy), ValidationF1: number(c.Validation.MacroF1),
			HeldoutAccuracy: number(c.Heldout.Accuracy), HeldoutF1: number(c.Heldout.MacroF1),
		})
	}
	return kept
}
