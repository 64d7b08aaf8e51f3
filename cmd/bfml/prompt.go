package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bfml/bfml/datasets"
	"github.com/bfml/bfml/internal/run/experiment"
	"github.com/bfml/bfml/internal/run/progress"
	"github.com/bfml/bfml/internal/run/results"
	"github.com/bfml/bfml/optim"
	"github.com/bfml/bfml/prompting"
)

func init() { register(newPromptCommand) }

// The default budgets take a few minutes with a full-size model on two cores, and seconds with a small one.
const promptBudget, smallModelBudget, smallModelWidth = 600, 5000, 128

type promptCommand struct {
	app     *app
	cmd     *cobra.Command
	flags   *runFlags
	options prompting.Options
	columns *datasets.TextOptions

	modelName, dataName string

	model textModel
	task  *prompting.Task
}

func newPromptCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prompt",
		Short: "Tune a soft prompt for a text classifier, without its gradients",
		Long: `Tune soft tokens that go before the text in a DistilBERT or BERT classifier.
HF is the mean cross-entropy on --samples texts, and LF the same on --lf of them.
A few samples overfit, so the prompt is also scored on held-out texts.
--out saves it as a PEFT adapter, which "bfml classify --prompt" applies.`,
		Example: `  bfml prompt --samples 10 --lf 2
  bfml prompt --model mini --data reviews --method auto,bf-ssd --out run
  bfml prompt --model ./my-model --data tickets.csv --samples 64 --lf 8 --max-tokens 128
  bfml prompt --init-words "this review is" --prompt-tokens 20 --projection 200`,
		Args: cobra.NoArgs,
	}
	c := &promptCommand{app: a, cmd: cmd}
	o, flags := &c.options, cmd.Flags()
	flags.IntVar(&o.Samples, "samples", 10, "texts in HF, balanced over the labels")
	flags.IntVar(&o.LFSamples, "lf", 0, "how many of them are in LF (default 2, or --samples if less)")
	flags.IntVar(&o.Heldout, "heldout", 200, "other texts to score the prompt on, or 0 for none")
	flags.StringVar(&c.modelName, "model", "", "a Hugging Face folder, a Hub name, or mini (default: DistilBERT tuned on SST-2, or else mini)")
	flags.StringVar(&c.dataName, "data", "", "labelled texts: CSV, TSV, JSON Lines, an aclImdb folder or archive, imdb or reviews (default: imdb, or else reviews)")
	c.columns = addTextColumnFlags(cmd)
	flags.IntVar(&o.MaxTokens, "max-tokens", 32, "cut texts to this length, counting [CLS] and [SEP] but not the prompt")
	flags.IntVar(&o.PromptTokens, "prompt-tokens", 0, "the prompt's length (default 1, or the length of --init-words)")
	flags.StringVar(&o.InitialWords, "init-words", "", "start the prompt from these words, not from zero")
	flags.IntVar(&o.Projection, "projection", 0, "tune in a random subspace of this many dimensions")
	flags.StringVar((*string)(&o.Head), "head", "", "the classifier head: checkpoint, fit or random (default: the checkpoint's if it has one, or else fit)")
	flags.IntVar(&o.HeadTexts, "head-texts", 500, "the most texts that --head fit learns from")
	flags.Uint64Var(&o.Seed, "sample-seed", 1, "chooses the texts, the projection and a random head, for all trials")
	completeFrom(cmd, "head", string(prompting.CheckpointHead), string(prompting.FittedHead), string(prompting.RandomHead))
	c.flags = addRunFlags(cmd, optim.Settings{Budget: promptBudget, Subspace: 50, Shrink: 0.99, StepScale: optim.Unit})
	flags.Lookup("budget").Usage += fmt.Sprintf("; small models such as mini default to %d", smallModelBudget)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return c.run(cmd.Context()) }
	return cmd
}

func (c *promptCommand) validate() error {
	o := &c.options
	for _, f := range []struct {
		name         string
		value, least int
	}{
		{"samples", o.Samples, 1}, {"lf", o.LFSamples, 1}, {"heldout", o.Heldout, 0}, {"max-tokens", o.MaxTokens, 3},
		{"prompt-tokens", o.PromptTokens, 1}, {"projection", o.Projection, 0}, {"head-texts", o.HeadTexts, 2},
	} {
		if c.cmd.Flags().Changed(f.name) && f.value < f.least {
			return fmt.Errorf("--%s must be at least %d, not %d", f.name, f.least, f.value)
		}
	}
	if o.LFSamples > o.Samples {
		return fmt.Errorf("--lf %d is above --samples %d: LF's texts are some of HF's", o.LFSamples, o.Samples)
	}
	_, methodErr := c.flags.options(c.app)
	return cmp.Or(o.Validate(), methodErr)
}

func (c *promptCommand) run(ctx context.Context) error {
	if err := c.validate(); err != nil {
		return usageError{err}
	}
	// The model comes first, since the default budget follows its size.
	var err error
	if c.model, err = openTextModel(ctx, c.app, c.modelName); err != nil {
		return err
	}
	if c.model.Width() <= smallModelWidth && !c.cmd.Flags().Changed("budget") {
		c.flags.settings.Budget = smallModelBudget
	}
	runner, err := c.flags.open(c.app, promptOutputs...)
	if err != nil {
		return err
	}
	defer runner.close()
	data, err := openTextData(ctx, c.app, c.dataName, *c.columns)
	if err != nil {
		return err
	}
	if err := c.newTask(ctx, data); err != nil {
		return err
	}
	setup, problem := &c.task.Setup, c.task.Problem()
	return runner.run(ctx, experiment.Task{
		Problem: results.Problem{
			Name: "prompt", Dim: len(problem.X0), LFCost: problem.LFCost,
			Data: results.Name(data.name), Model: results.Name(c.model.name), StandIns: slices.Concat(c.model.standIns, data.standIns),
			PromptProblem: &results.PromptProblem{
				Samples: len(setup.Samples), LFSamples: setup.LFSamples, HeldoutTexts: setup.Heldout,
				PromptTokens: setup.PromptTokens, MaxTokens: setup.MaxTokens, TruncatedTexts: setup.Truncated,
				Head: string(setup.Head), HeadTexts: setup.HeadTexts,
				LossNoPrompt:            results.Number(setup.Unprompted.Loss),
				HeldoutLossNoPrompt:     results.Number(setup.Unprompted.HeldoutLoss),
				HeldoutAccuracyNoPrompt: results.Number(setup.Unprompted.HeldoutAccuracy),
			},
		},
		Fingerprint: setup.Fingerprint,
		Run:         c.tune,
	}, output{
		print: printPromptResult, save: c.save,
		lineSearchProblem: func(*results.Run) (optim.Problem, error) { return problem, nil },
	})
}

func (c *promptCommand) newTask(ctx context.Context, data textData) (err error) {
	meter := progress.New(c.app.stderr, "preparing", 1)
	c.options.Progress = func(done float64) { meter.Set(done, "") }
	c.task, err = prompting.New(ctx, c.model.TextClassifier, data.Texts, c.options)
	meter.Close()
	if err != nil {
		return fmt.Errorf("%s with %s: %w", c.model.name, data.name, err)
	}
	setup := &c.task.Setup
	if setup.Heldout < c.options.Heldout && c.cmd.Flags().Changed("heldout") {
		return fmt.Errorf("too few texts: %s has %d left for --heldout, not %d", data.name, setup.Heldout, c.options.Heldout)
	}
	if setup.MaxTokens < c.options.MaxTokens {
		c.app.notice(fmt.Sprintf("--max-tokens is lowered to %d: the model takes %d tokens with the prompt", setup.MaxTokens, c.model.MaxTokens()))
	}
	if len(setup.Samples) > 1 && len(datasets.Classes(setup.Samples)) == 1 {
		c.app.notice("Every sample has the same label, so the prompt will learn to always answer with it.")
	}
	return nil
}

// tune makes one run and scores its best prompt.
func (c *promptCommand) tune(ctx context.Context, job experiment.Job) (results.Run, error) {
	run, err := experiment.Minimize(ctx, c.task.Problem(), job)
	before, missing := c.task.Setup.Initial, results.Number(math.NaN())
	run.PromptRun = &results.PromptRun{
		LossBefore: results.Number(before.Loss), LossAfter: run.Best,
		HeldoutLossBefore: results.Number(before.HeldoutLoss), HeldoutLossAfter: missing,
		HeldoutAccuracyBefore: results.Number(before.HeldoutAccuracy), HeldoutAccuracyAfter: missing,
	}
	if err != nil || c.task.Setup.Heldout == 0 {
		return run, err
	}
	after, err := c.task.Score(ctx, run.Point)
	if err == nil {
		run.HeldoutLossAfter, run.HeldoutAccuracyAfter = results.Number(after.HeldoutLoss), results.Number(after.HeldoutAccuracy)
	}
	return run, err
}
